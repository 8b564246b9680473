"""Keeping the Jacobian determinant of a displacement field positive."""

import numpy as np
from scipy import ndimage

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import cross, dot
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Affine, Array, Vector
from tractwise.core.grid import Grid

_MIN_DETERMINANT = 0.25  # a smaller Jacobian determinant is penalized


def folding_cost(field: Array, grid: Grid, weight: float, gradient: Array) -> float:
    """Penalize small Jacobian determinants of a field (3, x, y, z); add to `gradient`."""
    return weight * _determinant_penalty(
        field, affine_rows(grid.affine), weight, gradient, np.empty(grid.shape)
    )


def without_folds(field: Array, grid: Grid) -> Array:
    """Smooth a field wherever its Jacobian determinant is still near or below zero."""
    determinants, unused = np.ones(grid.shape), np.zeros_like(field)
    for _ in range(200):
        _determinant_penalty(field, affine_rows(grid.affine), 0.0, unused, determinants)
        if determinants.min() > 0.05:
            break
        weight = np.minimum(
            8 * ndimage.gaussian_filter((determinants <= 0.1).astype(np.float32), 2), 1
        )
        field = field + weight * (
            ndimage.gaussian_filter(field, (0, 1, 1, 1), mode="nearest") - field
        )
    return field


@inline
def _edge(
    field: Array, start: tuple[int, int, int], end: tuple[int, int, int], edge: Vector
) -> Vector:
    return (
        edge[0] + field[0, end[0], end[1], end[2]] - field[0, start[0], start[1], start[2]],
        edge[1] + field[1, end[0], end[1], end[2]] - field[1, start[0], start[1], start[2]],
        edge[2] + field[2, end[0], end[1], end[2]] - field[2, start[0], start[1], start[2]],
    )


@kernel
def _determinant_penalty(
    field: Array, m: Affine, weight: float, gradient: Array, determinants: Array
) -> float:
    first, second, third = (m[0], m[4], m[8]), (m[1], m[5], m[9]), (m[2], m[6], m[10])
    voxel_volume, total = dot(first, cross(second, third)), 0.0
    for i in range(field.shape[1] - 1):
        for j in range(field.shape[2] - 1):
            for k in range(field.shape[3] - 1):
                a = _edge(field, (i, j, k), (i + 1, j, k), first)
                b = _edge(field, (i, j, k), (i, j + 1, k), second)
                c = _edge(field, (i, j, k), (i, j, k + 1), third)
                determinants[i, j, k] = dot(a, cross(b, c)) / voxel_volume
                deficit = _MIN_DETERMINANT - determinants[i, j, k]
                if deficit > 0:
                    total += deficit * deficit
                    d_penalty = -2 * weight * deficit / voxel_volume
                    d_a, d_b, d_c = cross(b, c), cross(c, a), cross(a, b)
                    for n in range(3):
                        gradient[n, i + 1, j, k] += d_penalty * d_a[n]
                        gradient[n, i, j + 1, k] += d_penalty * d_b[n]
                        gradient[n, i, j, k + 1] += d_penalty * d_c[n]
                        gradient[n, i, j, k] -= d_penalty * (d_a[n] + d_b[n] + d_c[n])
    return total
