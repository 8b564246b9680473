"""Gradient tables in text files."""

import re
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError, GradientError, OutputError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.types import Array
from tractwise.core.gradients import Gradients
from tractwise.core.grid import Grid, bvec_frame
from tractwise.io.gradients._camino import parse_scheme, write_timed
from tractwise.io.images.volume import RawTable
from tractwise.io.text import (
    Line,
    content_lines,
    is_heading,
    parse_numbers,
    read_numbers,
    read_text,
)

_NUMBERED = re.compile(r"[\"']?\d{1,9} *:", re.ASCII)


def read_fsl(bval: Path, bvec: Path, grid: Grid, volumes: int, image: str) -> RawTable:
    """Read FSL's bval and bvec, whose vectors follow the axes of `grid`, in rows or in columns."""
    bvals, vectors = read_numbers(bval), read_numbers(bvec)
    hint = "One file is given as both." if bval.samefile(bvec) else "Are the two files swapped?"
    if 1 not in bvals.shape:
        raise GradientError(
            f"{bval} has the shape {_shape(bvals.shape)}, but b-values are one row of "
            f"{volumes}. {hint}"
        )
    if 3 not in vectors.shape:
        raise GradientError(
            f"{bvec} has the shape {_shape(vectors.shape)}, but directions are 3 rows of "
            f"{volumes}. {hint if 1 in vectors.shape else 'A table with b-values goes to `grad`.'}"
        )
    vectors = vectors.T if len(vectors) == 3 else vectors
    if vectors.shape == (3, 3) and _are_directions(vectors.T) and not _are_directions(vectors):
        vectors = vectors.T
    if not volumes == bvals.size == len(vectors):
        raise GradientError(
            f"The counts disagree: {image} has {count_volumes(volumes)}, {bval} has "
            f"{bvals.size} b-values and {bvec} has {len(vectors)} directions."
        )
    if 1e6 <= bvals.max() < np.inf:
        raise GradientError(
            f"{bval}: Volume {bvals.argmax()} has b={bvals.max():g}, but b-values must be in "
            "s/mm². If these are in s/m², divide them by a million."
        )
    return RawTable(bvals.ravel(), change_frame(vectors, bvec_frame(grid)), str(bvec))


def write_fsl(bval: Path, bvec: Path, table: RawTable, grid: Grid) -> None:
    """Write FSL's bval and bvec for an image on `grid`."""
    vectors = change_frame(table.vectors, np.linalg.inv(bvec_frame(grid)))
    np.savetxt(bval, [table.bvals], fmt="%.10g")
    np.savetxt(bvec, vectors.T.round(10) + 0.0, fmt="%.10g")


def write_timing(path: Path, table: RawTable, grid: Grid) -> None:
    """Write a Camino scheme for an image on `grid`, if the table has its pulse timing."""
    if table.timing is not None:
        vectors = change_frame(table.vectors, np.linalg.inv(grid.axes))
        write_timed(path, table.bvals, vectors, table.timing, table.echo_times)


def write_scheme(path: Path, gradients: Gradients) -> None:
    """Write a scheme that belongs to no image yet."""
    rows = np.c_[gradients.directions.round(8) + 0.0, gradients.bvals]
    if path.suffix.lower() in (".bvec", ".bval"):
        np.savetxt(path.with_suffix(".bvec"), rows.T[:3], fmt="%.10g")
        np.savetxt(path.with_suffix(".bval"), rows.T[3:], fmt="%.10g")
    elif path.suffix.lower() in (".b", ".txt"):
        np.savetxt(path, rows, fmt="%.10g")
    elif path.suffix.lower() == ".scheme" and gradients.timing is not None:
        write_timed(
            path, gradients.bvals, gradients.directions, gradients.timing, gradients.echo_times
        )
    else:
        raise OutputError(f"Cannot write a scheme to {path.name}: end it in .b, .bvec or .txt")


def read_table(path: Path, grid: Grid, volumes: int, image: str, b_value: float | None) -> RawTable:
    """Read MRtrix's, Camino's or DtiStudio's table, whichever the content is."""
    lines = content_lines(read_text(path))
    scheme = parse_scheme(lines, path)
    entries = [line for line in lines if _NUMBERED.match(line.text)]
    if scheme is not None:
        if np.linalg.det(grid.affine) > 0:
            notice(
                "Gradient table",
                f"{path} is read along the image's axes, as Camino does; FSL would reverse its x.",
            )
        table = scheme._replace(vectors=change_frame(scheme.vectors, grid.axes))
    elif entries:
        table = dtistudio_table(
            [line for line in lines if not is_heading(line)], path, grid, b_value
        )
    else:
        table = _mrtrix_table(parse_numbers(lines, path), path, volumes)
    check_count(table, volumes, image)
    return table


def check_count(table: RawTable, volumes: int, image: str) -> None:
    """Refuse a table that has not one row for each volume."""
    if len(table.bvals) != volumes:
        raise GradientError(
            f"The counts disagree: {image} has {count_volumes(volumes)} and {table.source} has "
            f"{len(table.bvals)} gradients."
        )


def dtistudio_table(lines: list[Line], path: Path, grid: Grid, b_value: float | None) -> RawTable:
    """Read lines of ``index: x, y, z``, which follow the image's axes."""
    for line in lines:
        if not _NUMBERED.match(line.text):
            raise FileError(
                f"{path}, line {line.number}: {line.text[:40]!r} is not 'index: x, y, z'."
            )
    rows = parse_numbers([Line(n, text.partition(":")[2].lstrip('"')) for n, text in lines], path)
    indices = [int(line.text.partition(":")[0].strip("\"' ")) for line in lines]
    if rows.shape != (len(lines), 3) or sorted(indices) != list(
        range(min(indices), min(indices) + len(lines))
    ):
        raise GradientError(
            f"{path} must have one line 'index: x, y, z' for each volume, none twice."
        )
    if b_value is None:
        raise GradientError(
            f"{path} is a DtiStudio table, which has no b-value. Give it with `b_value`."
        )
    vectors = rows[np.argsort(indices)]
    bvals = np.where(vectors.any(axis=1), b_value, 0.0)
    vectors[(vectors == 100).all(axis=1)] = 0  # marks a volume to skip, such as a trace image
    norms = np.hypot.reduce(vectors, axis=1)
    known = norms[(norms > 0) & np.isfinite(norms)]
    if len(known) and known.min() < 0.98 * known.max():
        caution(
            "Gradient table",
            f"{path}: its vectors differ in length, but all get one b unless `scale_b` is given.",
        )
    longest = known.max() if len(known) else 1
    return RawTable(bvals, change_frame(vectors / longest, grid.axes), str(path), False)


def _mrtrix_table(rows: Array, path: Path, volumes: int) -> RawTable:
    rows = rows.T if rows.shape[1] != 4 and len(rows) == 4 else rows
    if rows.shape[1] != 4:
        raise GradientError(
            f"{path} has the shape {_shape(rows.shape)}, but an MRtrix table has {volumes} rows "
            "of x y z b. FSL's files go to `bval` and `bvec`."
        )
    if len(rows) == 4 and rows[3].max() > 2 > np.abs(rows[:3, 3]).max():
        rows = rows.T
    if len(rows) > 4 and (np.diff(rows[:, 0]) == 1).all():
        raise GradientError(
            f"{path} starts with a column of indices. Write each line as 'index: x, y, z'."
        )
    return RawTable(rows[:, 3], rows[:, :3], str(path))


def count_volumes(volumes: int) -> str:
    """Put a number of volumes into words."""
    return "1 volume (it is a 3D image)" if volumes == 1 else f"{volumes} volumes"


def change_frame(vectors: Array, frame: Array) -> Array:
    """Change frame without a sheared grid's stretch, since a vector's length can scale its b."""
    with np.errstate(invalid="ignore", over="ignore"):
        rotated = vectors @ frame.T
        old, new = (np.linalg.norm(rows, axis=1, keepdims=True) for rows in (vectors, rotated))
        return rotated * old / np.where(new > 0, new, 1)


def _are_directions(rows: Array) -> bool:
    norms = np.hypot.reduce(rows, axis=1)
    return bool(((norms == 0) | (np.abs(norms - 1) < 0.01)).all())


def _shape(shape: tuple[int, ...]) -> str:
    return f"{shape[0]} x {shape[1]}"
