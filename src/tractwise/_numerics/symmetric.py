"""Symmetric 3x3 matrices as rows of xx, yy, zz, xy, xz, yz."""

from tractwise._runtime.types import Array

_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def from_matrices(matrices: Array) -> Array:
    """Turn shape (..., 3, 3) into (..., 6)."""
    return matrices[..., _ROWS, _COLUMNS]


def to_matrices(rows: Array) -> Array:
    """Turn shape (..., 6) into (..., 3, 3)."""
    return rows[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def outer(vectors: Array) -> Array:
    """Return the rows of ``v v'``."""
    return vectors[..., _ROWS] * vectors[..., _COLUMNS]
