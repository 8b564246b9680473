"""How kernels are compiled: `kernel` for entry points, `inline` and `Generic` for their parts.

Kernels allocate nothing, which lets Numba leave out reference counting. They hold no lock, so
`core._threads` runs them side by side.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, event
from numba.extending import intrinsic, overload

from tractwise.core._messages import log

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},  # NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written to
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    # Numba watches only the kernel's own file, and would run stale code after a change to a part
    # in another. Parts come from the kernel's package or from core, so watch both.
    package = Path(function.__code__.co_filename).parent
    compiled._cache._cache_file._source_stamp = (_stamp(package), _stamp(Path(__file__).parent))
    # Loading would first set up the whole compiler, which takes longer than fitting a brain.
    compiled._cache.load_overload = partial(_load, compiled._cache)
    compiled._cache.save_overload = partial(_save, compiled._cache)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a part of a kernel into each of its callers."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


@intrinsic
def scratch(context: Any) -> Any:
    """Within a kernel, ``scratch()`` points to 160 uninitialized float64 values on the stack."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, target.get_data_type(numba.float64), size=160)

    return numba.types.CPointer(numba.float64)(), generate


class Generic:
    """A part of a kernel that is chosen, when compiling, by the class of its first argument.

    That argument is a named tuple. One loop thus serves many methods with no call overhead,
    and, unlike a loop that is passed a function, it can be kept on disk.
    """

    def __init__(self, declaration: Callable[..., Any]) -> None:
        self._versions: dict[type, Callable[..., Any]] = {}
        options = {**_OPTIONS, "forceinline": True}

        @overload(declaration, strict=False, jit_options=options)
        def choose(*arguments: Any) -> Callable[..., Any]:
            return self._versions[arguments[0].instance_class]

    def of(self, owner: type) -> Callable[[Function], Function]:
        """Register the decorated function as the version for the named tuple `owner`."""

        def register(function: Function) -> Function:
            self._versions[owner] = function
            return function

        return register


def _load(stored: Any, signature: Any, context: Any) -> Any:
    try:
        return stored._load_overload(signature, context)
    except (OSError, EOFError, pickle.UnpicklingError):  # a damaged cache is only a missing one
        stored.flush()
        return None


def _save(stored: Any, signature: Any, compiled: Any) -> None:
    from filelock import FileLock

    # Two first runs would give two signatures one file, and later load the wrong code.
    with suppress(OSError), FileLock(Path(stored.cache_path) / "kernels.lock"):
        stored._save_overload(signature, compiled)


@cache
def _stamp(package: Path) -> str:
    sources = (path.read_bytes() for path in sorted(package.glob("*.py")))
    parts = (text for text in sources if b"core._jit" in text or b".of(" in text)
    return hashlib.sha256(b"".join(parts)).hexdigest()


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("tractwise"):
            self.said = True
            log.info("Compiling for this machine. This happens once; later runs start at once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
