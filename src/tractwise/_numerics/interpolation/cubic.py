"""Cubic interpolation of the six elements. Where that is not positive definite, it is linear."""

from typing import NamedTuple

import numpy as np

from tractwise._numerics.eigen import adjugate
from tractwise._numerics.interpolation.cells import (
    Lattice,
    add_scaled_tensor,
    blend,
    cell_at,
    split,
    tensor_from,
)
from tractwise._numerics.interpolation.tensors import TENSOR_AT, ZERO, linear
from tractwise._numerics.masked_tensors import MaskedTensors
from tractwise._numerics.vectors import transform_point
from tractwise._runtime.jit import inline
from tractwise._runtime.types import Array, Tensor, Vector

# The weights of four samples, as polynomials in the fractional position between the middle two.
_CATMULL_ROM = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2
_B_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


class Cubic(NamedTuple):
    """A sum over 4x4x4 coefficients."""

    values: Array
    grid: Lattice
    coefficients: Array
    basis: Array


def cubic(field: MaskedTensors) -> Cubic:
    """Build the Catmull-Rom interpolator of a tensor field."""
    values, grid = linear(field)
    return Cubic(values, grid, values, _CATMULL_ROM)


def spline(field: MaskedTensors) -> Cubic:
    """Build the cubic B-spline interpolator of a tensor field."""
    from scipy import ndimage

    values, grid = linear(field)
    coefficients = values.reshape(*grid.shape[::-1], 6)
    for axis in range(3):
        coefficients = ndimage.spline_filter1d(coefficients, 3, axis, np.float32, "reflect")
    return Cubic(values, grid, coefficients.ravel(), _B_SPLINE)


@TENSOR_AT.of(Cubic)
def _cubic_at(interpolator: Cubic, point: Vector) -> Tensor:
    x, y, z = transform_point(interpolator.grid.to_voxels, point)
    nx, ny, nz = interpolator.grid.shape
    t = ZERO
    for c in range(4):
        k, w = _tap(interpolator.basis, z, nz, c)
        for b in range(4):
            j, v = _tap(interpolator.basis, y, ny, b)
            for a in range(4):
                i, u = _tap(interpolator.basis, x, nx, a)
                t = add_scaled_tensor(
                    t,
                    tensor_from(interpolator.coefficients, 6 * (i + nx * (j + ny * k))),
                    u * v * w,
                )
    minors = adjugate(t, 0.0)
    if (
        t[0] > 0.0
        and minors[2] > 0.0
        and t[0] * minors[0] + t[3] * minors[3] + t[4] * minors[4] > 0.0
    ):
        return t
    return blend(interpolator.values, cell_at(interpolator.grid, point))


@inline
def _tap(basis: Array, coordinate: float, count: int, number: int) -> tuple[int, float]:
    below, u = split(coordinate, count)
    weight = basis[number, 0] + u * (
        basis[number, 1] + u * (basis[number, 2] + u * basis[number, 3])
    )
    return min(max(below + number - 1, 0), count - 1), weight
