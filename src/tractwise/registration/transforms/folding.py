"""Keeping a displacement from folding space."""

import numpy as np
from scipy import ndimage

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import cross, dot
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Affine, Array, Vector
from tractwise.core.grid import Grid

_LEAST = 0.25  # of its volume that a voxel may shrink to before it is pushed back


def folding_cost(field: Array, grid: Grid, weight: float, slope: Array) -> float:
    """Return a cost for squeezed voxels of a field (3, x, y, z), and add its slope to `slope`."""
    return weight * _squeezes(field, affine_rows(grid.affine), weight, slope, np.empty(grid.shape))


def without_folds(field: Array, grid: Grid) -> Array:
    """Smooth a field around any voxel that it still turns inside out."""
    volumes, unused = np.ones(grid.shape), np.zeros_like(field)
    for _ in range(200):
        _squeezes(field, affine_rows(grid.affine), 0.0, unused, volumes)
        if volumes.min() > 0.05:
            break
        share = np.minimum(8 * ndimage.gaussian_filter((volumes <= 0.1).astype(np.float32), 2), 1)
        field = field + share * (
            ndimage.gaussian_filter(field, (0, 1, 1, 1), mode="nearest") - field
        )
    return field


@inline
def _edge(field: Array, at: tuple[int, int, int], to: tuple[int, int, int], way: Vector) -> Vector:
    return (
        way[0] + field[0, to[0], to[1], to[2]] - field[0, at[0], at[1], at[2]],
        way[1] + field[1, to[0], to[1], to[2]] - field[1, at[0], at[1], at[2]],
        way[2] + field[2, to[0], to[1], to[2]] - field[2, at[0], at[1], at[2]],
    )


@kernel
def _squeezes(field: Array, m: Affine, weight: float, slope: Array, volumes: Array) -> float:
    first, second, third = (m[0], m[4], m[8]), (m[1], m[5], m[9]), (m[2], m[6], m[10])
    whole, total = dot(first, cross(second, third)), 0.0
    for i in range(field.shape[1] - 1):
        for j in range(field.shape[2] - 1):
            for k in range(field.shape[3] - 1):
                a = _edge(field, (i, j, k), (i + 1, j, k), first)
                b = _edge(field, (i, j, k), (i, j + 1, k), second)
                c = _edge(field, (i, j, k), (i, j, k + 1), third)
                volumes[i, j, k] = dot(a, cross(b, c)) / whole
                lack = _LEAST - volumes[i, j, k]
                if lack > 0:
                    total += lack * lack
                    push = -2 * weight * lack / whole
                    by_a, by_b, by_c = cross(b, c), cross(c, a), cross(a, b)
                    for n in range(3):
                        slope[n, i + 1, j, k] += push * by_a[n]
                        slope[n, i, j + 1, k] += push * by_b[n]
                        slope[n, i, j, k + 1] += push * by_c[n]
                        slope[n, i, j, k] -= push * (by_a[n] + by_b[n] + by_c[n])
    return total
