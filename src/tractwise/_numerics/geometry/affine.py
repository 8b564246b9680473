"""4x4 matrices, for arrays and for kernels."""

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime.types import Affine, Array


def apply_affine(affine: Array, points: ArrayLike) -> Array:
    """Apply a 4x4 matrix to points of shape (..., 3)."""
    return np.asarray(points, dtype=np.float64) @ affine[:3, :3].T + affine[:3, 3]


def affine_rows(affine: Array) -> Affine:
    """Return the top three rows of a 4x4 matrix as a tuple, for kernels."""
    return tuple(affine[:3].ravel().tolist())
