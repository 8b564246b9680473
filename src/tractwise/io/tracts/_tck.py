"""MRtrix's .tck, read and written as one flat array."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.threads import blocks
from tractwise._runtime.types import Array
from tractwise._version import __version__
from tractwise.core.grid import Grid
from tractwise.core.tractogram import Tractogram
from tractwise.io._header_text import format_numbers
from tractwise.io._limits import check_streamline_count, truncated_tracts
from tractwise.io._mrtrix_header import Header, format_header
from tractwise.io.files import open_output
from tractwise.io.images.volume import Reading

KEEPS: tuple[str, ...] = ()
_POINT = np.dtype((np.void, 12))  # moves three float32 as one item


def read(path: Path, options: Reading) -> Tractogram:
    """Read streamlines."""
    return next(read_parts(path, None))


def read_parts(path: Path, rows: int | None) -> Iterator[Tractogram]:
    """Yield whole streamlines from about so many rows of the file at a time, or from all."""
    with path.open("rb") as stream:
        header = Header(stream, path, "mrtrix tracks")
        if header.dtype.kind != "f":
            raise FileError(f"{path} is damaged: its points are not floating-point numbers.")
        promised = int(header.text("count", "0"))
        check_streamline_count(path, promised, path.stat().st_size, 12)
        stream.seek(int(header.text("file").split()[1]))
        left = max(path.stat().st_size - stream.tell(), 0) // (3 * header.dtype.itemsize)
        begun, count, is_last = np.zeros((0, 3), np.float32), 0, False
        while not is_last:
            taken = min(rows or left, left)
            points, ends, is_closed = _read_points(stream, header.dtype, taken, begun)
            left, count, offsets = left - taken, count + len(ends), np.append(0, ends)
            begun, is_last = points[offsets[-1] :], is_closed or not left
            if is_last and (count < promised or not (is_closed or (promised and not len(begun)))):
                raise truncated_tracts(path, promised, count)
            yield Tractogram(points[: offsets[-1]], offsets, grid=read_grid(header))


def _read_points(
    stream: BinaryIO, stored: np.dtype, capacity: int, begun: Array
) -> tuple[Array, Array, bool]:
    """Return `begun` and further points, where each streamline ends, and if the file has ended."""
    points, ends = np.empty((len(begun) + capacity, 3), np.float32), [np.zeros(0, np.int64)]
    points[: len(begun)], used, is_closed = begun, len(begun), False
    for block in blocks(capacity, 1 << 16):
        rows = (
            np.fromfile(stream, stored, 3 * (block.stop - block.start))
            .astype(np.float32, copy=False)
            .reshape(-1, 3)
        )
        is_point = np.isfinite(rows[:, 0])
        marks = np.flatnonzero(~is_point)
        closing = marks[np.isinf(rows[marks, 0])]
        if is_closed := len(closing) > 0:
            is_point[closing[0] :], marks = False, marks[marks < closing[0]]
        kept = rows.view(_POINT)[:, 0][is_point]
        points.view(_POINT)[used : used + len(kept), 0] = kept
        ends.append(used + marks - np.arange(len(marks)))
        used += len(kept)
        if is_closed:
            break
    all_ends = np.concatenate(ends)
    if is_closed and used > all_ends.max(initial=0):  # the end mark also closes the last streamline
        all_ends = np.append(all_ends, used)
    return points[:used], all_ends, is_closed


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write streamlines, holding one part at a time."""
    count = 0
    with open_output(path) as stream:
        stream.write(_header(first.grid, count))
        for part in parts:
            rows = np.empty((len(part.points) + len(part), 3), dtype=np.float32)
            is_point, marks = (
                np.ones(len(rows), dtype=bool),
                part.offsets[1:] + np.arange(len(part)),
            )
            is_point[marks], rows[marks] = False, np.nan
            rows.view(_POINT)[:, 0][is_point] = part.points.view(_POINT)[:, 0]
            stream.write(rows.astype("<f4", copy=False).ravel().data)
            count += len(part)
        stream.write(np.full(3, np.inf, dtype="<f4").tobytes())
        stream.seek(0)
        stream.write(_header(first.grid, count))


def _header(grid: Grid | None, count: int) -> bytes:
    lines: list[tuple[str, object]] = [
        ("tractwise_version", __version__),
        ("datatype", "Float32LE"),
        ("count", f"{count:012d}"),
    ]
    return format_header("mrtrix tracks", [*lines, *grid_lines(grid)])


def grid_lines(grid: Grid | None) -> list[tuple[str, str]]:
    """Note the image's grid in a header, so that a later .trk needs no reference."""
    if grid is None:
        return []
    return [
        ("reference_dim", format_numbers(grid.shape)),
        ("reference_affine", format_numbers(grid.affine)),
    ]


def read_grid(header: Header) -> Grid | None:
    """Undo `grid_lines`."""
    if "reference_dim" not in header or "reference_affine" not in header:
        return None
    shape = tuple(int(n) for n in header.numbers("reference_dim")[0])
    return Grid(shape, header.numbers("reference_affine")[0].reshape(4, 4))
