"""Blocks of voxels in files, plain or compressed."""

import bz2
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from isal import igzip
from numpy.typing import DTypeLike

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import Array
from tractwise.io._limits import MAX_VALUES, MAX_VOLUMES, check_limit

_DEFLATE_BEST_RATIO = 1032
_PIECE = 1 << 19  # values


class Place(NamedTuple):
    """Where voxels are: `skip` bytes into what starts at `offset`; at its end if `skip` is -1."""

    path: Path
    skip: int = 0
    compression: str | None = None  # "gzip" or "bzip2"
    offset: int = 0


def read_values(
    places: list[Place],
    shape: tuple[int, ...],
    stored: DTypeLike,
    scaling: tuple[float, float] = (1.0, 0.0),
    *,
    as_float: bool = False,
) -> Array:
    """Read an array, first axis fastest, in equal parts from some files. It is held only once.

    It becomes float32 if `as_float`, or if `scaling` (slope and intercept) changes it.
    """
    stored, path = np.dtype(stored), places[0].path
    check_shape(path, shape)
    if stored.kind == "c":
        raise FileError(
            f"{path} holds complex values; only real numbers are read. Save their magnitude."
        )
    if stored.kind not in "biuf":
        raise FileError(f"{path} holds values of the type {stored}; only real numbers are read.")
    count, rest = divmod(math.prod(shape), len(places))
    if rest:
        raise FileError(f"{path}: the shape {shape} cannot be split over {len(places)} files.")
    places = [_checked(place, count * stored.itemsize) for place in places]
    is_float = as_float or scaling != (1.0, 0.0)
    values = np.empty((len(places), count), np.float32 if is_float else stored.newbyteorder("="))
    for place, part in zip(places, values, strict=True):
        _fill(part, place, stored, scaling)
    return values.reshape(-1).reshape(shape, order="F")


def check_shape(path: Path, shape: tuple[int, ...]) -> None:
    """Refuse a shape that is empty or over the limits."""
    if min(shape, default=0) < 1 or len(shape) > 16:
        raise FileError(f"{path} is damaged: its header gives the shape {shape}.")
    check_limit(path, math.prod(shape), MAX_VALUES, "values")
    check_limit(path, math.prod(sorted(shape)[:-3]), MAX_VOLUMES, "volumes")


def write_values(stream: BinaryIO, data: Array) -> None:
    """Write an array little-endian, first axis fastest, a part at a time."""
    for part in data.T if data.ndim > 3 else [data.T]:
        little = np.ascontiguousarray(part, dtype=data.dtype.newbyteorder("<"))
        stream.write(little.reshape(-1).view(np.uint8).data)


@contextmanager
def opened(place: Place) -> Iterator[Any]:
    """Open what starts at the place's offset, decompressed."""
    with place.path.open("rb") as stream:
        stream.seek(place.offset)
        if place.compression is None:
            yield stream
        else:
            with (igzip.open if place.compression == "gzip" else bz2.open)(stream, "rb") as inner:
                yield inner


def _checked(place: Place, needed: int) -> Place:
    """Make sure, before anything is allocated, that the file holds the bytes needed."""
    if place.skip < -1 or place.offset < 0:
        raise FileError(f"{place.path} is damaged: its header puts the voxels before its start.")
    size = place.path.stat().st_size - place.offset
    end = needed + max(place.skip, 0)
    if place.compression == "gzip" and end > size * _DEFLATE_BEST_RATIO:
        raise _truncated(place.path, needed, f"its {size:,} compressed bytes cannot hold them")
    if place.compression == "gzip" and place.skip >= 0 and _gzip_length(place.path) == end % 2**32:
        return place
    if place.compression:
        size = _decompressed_length(place, end + (1 << 26))
    if size < end:
        raise _truncated(place.path, needed, f"it ends after about {max(size - end + needed, 0):,}")
    return place if place.skip >= 0 else place._replace(skip=size - needed)


def _gzip_length(path: Path) -> int:
    with path.open("rb") as stream:
        stream.seek(-4, 2)
        return int.from_bytes(stream.read(), "little")


def _decompressed_length(place: Place, enough: int) -> int:
    length = 0
    with opened(place) as stream:
        try:
            while length < enough and (piece := stream.read(1 << 18)):
                length += len(piece)
        except EOFError:
            pass
    return length


def _fill(values: Array, place: Place, stored: np.dtype, scaling: tuple[float, float]) -> None:
    buffer = np.empty(min(len(values), _PIECE), dtype=stored)
    with opened(place) as stream, np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, place.skip, _PIECE):
            stream.read(min(_PIECE, place.skip - start))
        for start in range(0, len(values), len(buffer)):
            piece = values[start : start + len(buffer)]
            if stream.readinto(buffer[: len(piece)].view(np.uint8)) < len(piece) * stored.itemsize:
                raise EOFError
            piece[:] = buffer[: len(piece)]
            if scaling != (1.0, 0.0):
                piece *= scaling[0]
                piece += scaling[1]
        stream.read(1)  # at the end, gzip checks its checksum


def _truncated(path: Path, expected: int, found: str) -> FileError:
    return FileError(
        f"{path} is truncated: its header promises {expected:,} bytes of voxels, but {found}. "
        "Copy or convert it again."
    )
