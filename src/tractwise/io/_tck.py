"""MRtrix's .tck, read and written as one flat array."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tractwise._version import __version__
from tractwise.core._errors import FileError
from tractwise.core._grid import Grid
from tractwise.core._tractogram import Tractogram, offsets_from
from tractwise.io._mrtrix_header import Header, format_header, format_numbers

KEEPS: tuple[str, ...] = ()
_POINT = np.dtype((np.void, 12))  # moves three float32 as one item


def read(path: Path, reference: Grid | None) -> Tractogram:
    """Read streamlines."""
    with path.open("rb") as stream:
        header = Header(stream, path, "mrtrix tracks")
        if header.dtype.kind != "f":
            raise FileError(f"{path} is damaged: its points are not floating-point numbers.")
        stream.seek(int(header["file"][0].split()[1]))
        values = np.fromfile(stream, dtype=header.dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        rows = values[: len(values) // 3 * 3].astype(np.float32, copy=False).reshape(-1, 3)
    is_point = np.isfinite(rows[:, 0])
    marks = np.flatnonzero(~is_point)
    ends = np.flatnonzero(np.isinf(rows[marks, 0]))
    if len(ends):
        marks = marks[: ends[0] + 1]
    counts = np.diff(marks, prepend=-1) - 1
    if len(ends) and counts[-1] == 0:  # else the end mark also closes the last streamline
        counts = counts[:-1]
    promised = int(header.get("count", ["0"])[0])
    stop = marks[-1] + 1 if len(marks) else 0
    if len(counts) < promised or not (len(ends) or (promised and stop == len(rows))):
        raise FileError(
            f"{path} is truncated: its header promises {promised} streamlines, but it ends after "
            f"{len(counts)}."
        )
    points = rows[:stop].view(_POINT)[:, 0][is_point[:stop]].view(np.float32).reshape(-1, 3)
    return Tractogram(points, offsets_from(counts), grid=_grid(header))


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write streamlines, holding one part at a time."""
    count = 0
    with path.open("wb") as stream:
        stream.write(_header(first.grid, count))
        for part in parts:
            rows = np.full((len(part.points) + len(part), 3), np.nan, dtype=np.float32)
            is_point = np.ones(len(rows), dtype=bool)
            is_point[part.offsets[1:] + np.arange(len(part))] = False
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
    if grid is not None:  # so that a later .trk needs no reference image
        lines.append(("reference_dim", format_numbers(grid.shape)))
        lines.append(("reference_affine", format_numbers(grid.affine)))
    return format_header("mrtrix tracks", lines)


def _grid(header: Header) -> Grid | None:
    if "reference_dim" not in header or "reference_affine" not in header:
        return None
    shape = tuple(int(n) for n in header.numbers("reference_dim")[0])
    return Grid(shape, header.numbers("reference_affine")[0].reshape(4, 4))
