"""Compiled kernels on disk: a file for each kernel, set of argument types and kind of processor.

Numba's own cache watches only a kernel's own file, and sets up the whole compiler to load, which
takes longer than fitting a brain. It also writes an index before the code, so that a kill, a full
disk or a second process between the two leaves an index to the wrong code.
"""

import hashlib
import os
import pickle
import secrets
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from tractwise._runtime.messages import log
from tractwise._version import __version__

_CHANGED = AttributeError, TypeError  # what Numba's internals raise once they have changed
_ROOT = Path(__file__).parents[1]
_MARKS = (b"_runtime.jit", b".of(", b"numba.njit")  # of sources with parts of kernels


class KernelCache(NullCache):
    """The cache that Numba consults before it compiles a kernel, and fills afterward."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._name, self._package = f"{source.stem}.{function.__name__}", source.parent
        # Hash the sources now, while they are still what was imported.
        self._source_hash = b"".join(map(_source_hash, _sources_of_parts(source)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, unless it is missing, damaged or of other sources."""
        for file in self._files(signature, context.codegen()):
            with suppress(OSError, *_CHANGED):
                stored = file.read_bytes()
                if stored[:32] == self._seal(stored[32:]):
                    types, parts = pickle.loads(stored[32:])
                    if types == signature:  # two classes may share a name
                        return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the compiled kernel in the first folder that takes it."""
        try:
            holds_address = compiled.library.has_dynamic_globals
            content = b"" if holds_address else dumps((signature, compiled._reduce()))
            files = self._files(signature, compiled.codegen)
        except _CHANGED:
            _log_once("The compiled code cannot be kept with this Numba, so each run compiles.")
            return
        if holds_address:
            warnings.warn(f"{self._name} holds an address: not kept.", RuntimeWarning, stacklevel=1)
            return
        for file in files:
            part = file.with_suffix(f".{secrets.token_hex(6)}.part")
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                part.write_bytes(self._seal(content) + content)
                part.replace(file)
                return
            except OSError:
                continue
            finally:
                with suppress(OSError):
                    part.unlink()
        _log_once(
            "The compiled code cannot be kept, so the next run compiles again. Set "
            "NUMBA_CACHE_DIR to a folder that can be written."
        )

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source_hash + content).digest()

    def _files(self, signature: Any, codegen: Any) -> list[Path]:
        kind = _short_hash((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        return [folder / f"{self._name}.{kind}.nbc" for folder in _folders(self._package)]


@cache
def _folders(package: Path) -> list[Path]:
    subfolder = (
        f"{package.name}-{_short_hash(package)}"  # installs must not replace each other's kernels
    )
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, subfolder).absolute()]
    user_cache = Path(user_cache_dir("tractwise", appauthor=False), subfolder)
    if not user_cache.is_absolute():  # without a home it is "~"
        return [package / "__pycache__"]
    return [package / "__pycache__", user_cache]


def _sources_of_parts(source: Path) -> list[Path]:
    """Return the folders that a kernel's parts may come from: its package, and the shared ones."""
    package = (
        _ROOT / source.relative_to(_ROOT).parts[0]
        if source.is_relative_to(_ROOT)
        else source.parent
    )
    return [package, *_shared_folders()]


@cache
def _shared_folders() -> list[Path]:
    return [_ROOT / "core", *sorted(_ROOT.glob("_[!_]*/"))]


@cache
def _source_hash(package: Path) -> bytes:
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    parts = (text for text in sources if any(mark in text for mark in _MARKS))
    # A release may also change a constant that a kernel takes from a module without kernels.
    versions = f"{__version__} {numba.__version__}".encode()
    return hashlib.sha256(b"".join([versions, *parts])).digest()


def _short_hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


@cache
def _log_once(message: str) -> None:
    log.info(message)


class _CompileNotice(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].__module__.startswith("tractwise"):
            _log_once("Compiling for this machine. This happens once; later runs start at once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
