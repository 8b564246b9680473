"""Gradient tables in text files."""

from pathlib import Path

import numpy as np

from tractwise.core._errors import GradientError
from tractwise.core._grid import Grid, bvec_frame
from tractwise.io._text import read_numbers
from tractwise.io._volume import RawTable


def read_fsl(bval: Path, bvec: Path, grid: Grid, volumes: int, image: str) -> RawTable:
    """Read FSL's pair, whose vectors follow the axes of `grid`, in rows or in columns."""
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
            f"{volumes}. {hint if 1 in vectors.shape else 'A table with b-values goes to --grad.'}"
        )
    vectors = vectors.T if len(vectors) == 3 else vectors
    if not volumes == bvals.size == len(vectors):
        raise GradientError(
            f"The counts disagree: {image} has {count_volumes(volumes)}, {bval} has "
            f"{bvals.size} b-values and {bvec} has {len(vectors)} directions."
        )
    return RawTable(bvals.ravel(), from_bvec_frame(vectors, grid), str(bvec))


def write_fsl(bval: Path, bvec: Path, table: RawTable, grid: Grid) -> None:
    """Write FSL's pair for an image on `grid`."""
    vectors = _keep_lengths(table.vectors @ np.linalg.inv(bvec_frame(grid)).T, table.vectors)
    np.savetxt(bval, [table.bvals], fmt="%.10g")
    np.savetxt(bvec, vectors.T.round(10) + 0.0, fmt="%.10g")


def read_table(path: Path, grid: Grid, volumes: int, image: str) -> RawTable:
    """Read a table that has both directions and b-values."""
    rows = read_numbers(path)
    if rows.shape[1] != 4 and len(rows) == 4:
        rows = rows.T
    if rows.shape[1] != 4:
        raise GradientError(
            f"{path} has the shape {_shape(rows.shape)}, but an MRtrix table has {volumes} rows "
            "of x y z b. FSL's files go to --bval and --bvec."
        )
    if len(rows) != volumes:
        raise GradientError(
            f"The counts disagree: {image} has {count_volumes(volumes)} and {path} has "
            f"{len(rows)} gradients."
        )
    return RawTable(rows[:, 3], rows[:, :3], str(path))


def from_bvec_frame(vectors: np.ndarray, grid: Grid) -> np.ndarray:
    """Turn FSL's vectors into the world."""
    with np.errstate(invalid="ignore", over="ignore"):
        return _keep_lengths(vectors @ bvec_frame(grid).T, vectors)


def count_volumes(volumes: int) -> str:
    """Put a number of volumes into words."""
    return "1 volume (it is a 3D image)" if volumes == 1 else f"{volumes} volumes"


def _keep_lengths(turned: np.ndarray, original: np.ndarray) -> np.ndarray:
    """Undo the stretch of a sheared grid, since a vector's length can scale its b-value."""
    old, new = (np.linalg.norm(rows, axis=1, keepdims=True) for rows in (original, turned))
    return turned * old / np.where(new > 0, new, 1)


def _shape(shape: tuple[int, ...]) -> str:
    return f"{shape[0]} x {shape[1]}"
