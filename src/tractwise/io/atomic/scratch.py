"""Hidden folders to work in, and what becomes of those whose process was killed.

Beside each lies a file that its process keeps locked. To replace several files, `output` moves
the earlier ones to a folder that ends in OLD, renames that to REPLACED, and moves the new ones in.
So the names alone tell how far it came, and which way leads to a whole set.
"""

import os
import platform
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import IO

OLD, REPLACED = ".old", ".replaced"
SIDECARS = (".bval", ".bvec", ".scheme", ".csv", ".json")
_LOCK_NAME = re.compile(r"\.tractwise-[0-9a-f]{12}\.lock")
# Some shared disks lock for one machine only, so there a free lock needs a long silence too.
_SILENT_AT_WORK, _SILENT_OTHERWISE = 7 * 24 * 3600, 60  # seconds

_open: set[Path] = set()


@contextmanager
def scratch_folder(home: Path) -> Iterator[Path]:
    """Give a hidden folder in `home`, which goes afterward, or after a kill with a later one."""
    # A folder that was new has been made from its parent.
    for other in (*_scratch_folders(home), *_scratch_folders(home.absolute().parent)):
        _clear_if_dead(other)
    scratch = home / f".tractwise-{secrets.token_hex(6)}"
    _open.add(scratch)
    try:
        with scratch.with_suffix(".lock").open("xb", buffering=0) as lock:
            if _take(lock, wait=True):
                lock.write(_machine())
            scratch.mkdir()
            try:
                yield scratch
            finally:
                try:
                    _end_move(scratch)
                except KeyboardInterrupt:  # a few renames are worth the wait
                    _end_move(scratch)
                    raise
    finally:
        _remove(scratch)
        _open.discard(scratch)


def recover(folder: Path) -> None:
    """Make a folder's outputs whole, if a process was killed while it moved them."""
    for other in filter(_is_moving, _scratch_folders(folder)):
        _clear_if_dead(other)


def abandon() -> None:
    """Clear this process's folders, from any thread, just before it exits without unwinding."""
    for scratch in list(_open):
        _remove(scratch)


def in_moving_order(names: Iterable[str]) -> list[str]:
    """Let no image appear before its sidecars, and no provenance before what it describes."""
    return sorted(names, key=lambda n: (n.endswith("provenance.json"), not n.endswith(SIDECARS), n))


def _scratch_folders(home: Path) -> list[Path]:
    with suppress(OSError):
        locks = filter(_LOCK_NAME.fullmatch, os.listdir(home))  # noqa: PTH208
        return [(home / name).with_suffix("") for name in locks]
    return []


def _is_moving(scratch: Path) -> bool:
    return any(os.path.lexists(scratch.with_suffix(ending)) for ending in (OLD, REPLACED))


def _clear_if_dead(scratch: Path) -> None:
    with suppress(OSError):
        parts = list(scratch.parent.glob(f"{scratch.name}*"))
        # Links, in a folder that came from someone else, would lead to files that are not ours.
        if any(part.is_symlink() for part in parts):
            return
        with scratch.with_suffix(".lock").open("r+b") as lock:
            if not _take(lock, wait=False):
                return
            if lock.read() != _machine():
                last = max((f.lstat().st_mtime for f in (*parts, *scratch.glob("*"))), default=0)
                is_at_work = scratch.exists() and not _is_moving(scratch)
                if time.time() - last < (_SILENT_AT_WORK if is_at_work else _SILENT_OTHERWISE):
                    return
            _end_move(scratch)
        _remove(scratch)


def _machine() -> bytes:
    return os.fsencode(platform.node())


def _take(lock: IO[bytes], wait: bool) -> bool:
    with suppress(OSError):
        (_lock_on_windows if sys.platform == "win32" else _lock_on_posix)(lock, wait)
        return True
    return False


def _lock_on_posix(lock: IO[bytes], wait: bool) -> None:
    fcntl = import_module("fcntl")
    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB * (not wait))


def _lock_on_windows(lock: IO[bytes], wait: bool) -> None:
    """Lock the file's first byte, which need not exist. Closing the file, or dying, frees it."""
    msvcrt = import_module("msvcrt")
    msvcrt.locking(lock.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)


def _end_move(scratch: Path) -> None:
    """Put the earlier files back if they had not all left, and else bring the new ones in."""
    old, replaced = scratch.with_suffix(OLD), scratch.with_suffix(REPLACED)
    with suppress(OSError):
        source, spent = (scratch, replaced) if replaced.exists() else (old, old)
        for name in in_moving_order(file.name for file in source.iterdir()):
            if not os.path.lexists(scratch.parent / name):
                (source / name).rename(scratch.parent / name)
        spent.rename(scratch.with_suffix(".spent"))


def _remove(scratch: Path) -> None:
    if _is_moving(scratch):  # it holds the only copy of some outputs
        return
    with suppress(OSError):
        scratch.rename(scratch.with_suffix(".dropped"))  # after Ctrl-C, threads may still add files
    for ending in "", ".dropped", ".spent":
        shutil.rmtree(scratch.with_suffix(ending), ignore_errors=True)
    with suppress(OSError):
        scratch.with_suffix(".lock").unlink()
