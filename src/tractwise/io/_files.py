"""Opening input files, and naming what is wrong with them."""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
from isal import igzip, isal_zlib
from numpy.typing import DTypeLike

from tractwise.core._errors import DataError, FileError, TractwiseError
from tractwise.core._types import AnyPath, Array

_DEFLATE_BEST_RATIO = 1032
_DAMAGE: tuple[Any, ...] = (
    ValueError,
    LookupError,
    ArithmeticError,
    struct.error,
    zlib.error,
    isal_zlib.error,
)


def extension(path: Path) -> str:
    """Return the extension in lower case, with the one before ``.gz``."""
    last = path.suffix.lower()
    return path.with_suffix("").suffix.lower() + last if last == ".gz" else last


def stem(path: Path) -> str:
    """Return the file's name without its extension."""
    return path.name[: len(path.name) - len(extension(path))]


def existing(path: AnyPath) -> Path:
    """Return the path of an input, which must exist."""
    found = Path(path)
    with reading(found):
        found.stat()
    return found


def beside(path: Path, endings: Iterable[str]) -> Path | None:
    """Find the file of the same stem with the first of these endings, in any letter case."""
    near = sorted(other for other in path.parent.iterdir() if other.name.startswith(stem(path)))
    for ending in endings:
        for other in near:
            if other.name[len(stem(path)) :].lower() == ending:
                return other
    return None


@contextmanager
def reading(path: Path, *also: type[Exception]) -> Iterator[None]:
    """Turn what a damaged file raises, and the errors `also`, into one that names the file."""
    damage: tuple[type[Exception], ...] = (OSError, *_DAMAGE, *also)
    try:
        yield
    except DataError as error:
        raise FileError(f"{path}: {error}") from error
    except TractwiseError:
        raise
    except FileNotFoundError as error:
        raise FileError(f"{error.filename or path} does not exist.") from error
    except EOFError as error:
        raise FileError(f"{path} is truncated: it ends too early. Copy it again.") from error
    except MemoryError as error:
        raise FileError(f"{path} claims more data than fits in memory.") from error
    except damage as error:
        if isinstance(error, OSError) and error.strerror:
            raise FileError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
        raise FileError(f"{path} is damaged, or not in the format of its name: {error}") from error


def open_input(path: Path) -> BinaryIO:
    """Open a file for reading, through gzip if that is what it holds and is named as."""
    if path.suffix.lower() == ".gz":
        with path.open("rb") as start:
            if start.read(2) == b"\x1f\x8b":
                return cast(BinaryIO, igzip.open(path, "rb"))
    return path.open("rb")


def open_output(path: Path) -> BinaryIO:
    """Open a file for writing, through gzip if its name asks for it."""
    if path.suffix.lower() == ".gz":
        return cast(BinaryIO, igzip.IGzipFile(path, "wb", compresslevel=1, mtime=0))
    return path.open("wb")


def read_values(
    stream: BinaryIO,
    path: Path,
    shape: tuple[int, ...],
    stored: DTypeLike,
    scaling: tuple[float, float] = (1.0, 0.0),
    *,
    as_float: bool = False,
) -> Array:
    """Read an array, first axis fastest, a piece at a time so that it is held only once.

    It becomes float32 if `as_float`, or if `scaling` (slope and intercept) changes it.
    """
    stored = np.dtype(stored)
    count = math.prod(shape)
    if stored.kind not in "biuf":
        raise FileError(f"{path} holds values of the type {stored}; only real numbers are read.")
    if min(shape, default=0) < 1:
        raise FileError(f"{path} is damaged: its header gives the shape {shape}.")
    if count * stored.itemsize > path.stat().st_size * _DEFLATE_BEST_RATIO:
        raise _truncated(path, count * stored.itemsize, path.stat().st_size)
    scaled = scaling != (1.0, 0.0)
    values = np.empty(count, dtype=np.float32 if as_float or scaled else stored.newbyteorder("="))
    buffer = np.empty(min(count, 1 << 19), dtype=stored)
    for start in range(0, count, len(buffer)):
        piece = values[start : start + len(buffer)]
        wanted = buffer[: len(piece)].view(np.uint8)
        try:
            found = stream.readinto(wanted)  # type: ignore[attr-defined]
        except EOFError:
            found = 0
        if found < len(wanted):
            raise _truncated(path, count * stored.itemsize, start * stored.itemsize + found)
        with np.errstate(over="ignore", invalid="ignore"):
            piece[:] = buffer[: len(piece)]
            if scaled:
                piece *= scaling[0]
                piece += scaling[1]
    stream.read(1)  # at the end, gzip checks its checksum
    return values.reshape(shape, order="F")


def write_values(stream: BinaryIO, data: Array) -> None:
    """Write an array little-endian, first axis fastest, a volume at a time."""
    for part in data.T if data.ndim > 3 else [data.T]:
        little = np.ascontiguousarray(part, dtype=data.dtype.newbyteorder("<"))
        stream.write(little.reshape(-1).view(np.uint8).data)


def _truncated(path: Path, expected: int, found: int) -> FileError:
    return FileError(
        f"{path} is truncated: its header promises {expected:,} bytes of voxels, but it ends "
        f"after about {found:,}. Copy or convert it again."
    )
