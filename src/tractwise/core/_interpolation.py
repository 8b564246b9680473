"""Tensors between voxel centers, for kernels."""

from typing import Any, NamedTuple

import numpy as np

from tractwise.core._grid import affine_rows
from tractwise.core._jit import Generic, inline
from tractwise.core._tensor_field import TensorField
from tractwise.core._types import Affine, Array, Tensor, Vector
from tractwise.core._vectors import mapped


def tensor_at(sampler: Any, point: Vector) -> Tensor:
    """Return the tensor at a world point. Beyond the image, its border goes on."""
    raise NotImplementedError("This runs only within a kernel.")


TENSOR_AT = Generic(tensor_at)


class Linear(NamedTuple):
    """Trilinear interpolation of the six elements."""

    values: Array  # flat: six per voxel, then the first axis fastest
    shape: tuple[int, ...]
    to_voxels: Affine


def linear(field: TensorField) -> Linear:
    """Pack a field for trilinear interpolation."""
    values = np.zeros((np.prod(field.grid.shape), 6), dtype=np.float32)
    values[field._voxels] = field._rows
    return Linear(values.ravel(), field.grid.shape, affine_rows(np.linalg.inv(field.affine)))


@TENSOR_AT.of(Linear)
def _linear_at(sampler: Linear, point: Vector) -> Tensor:
    x, y, z = mapped(sampler.to_voxels, point)
    nx, ny, nz = sampler.shape
    i, di, u = _cell(x, nx, 6)
    j, dj, v = _cell(y, ny, 6 * nx)
    k, dk, w = _cell(z, nz, 6 * nx * ny)
    a, at = sampler.values, i + j + k
    near = _mix(_edge(a, at, di, u), _edge(a, at + dj, di, u), v)
    far = _mix(_edge(a, at + dk, di, u), _edge(a, at + dj + dk, di, u), v)
    t = _mix(near, far, w)
    return t[0] * 1.0, t[1] * 1.0, t[2] * 1.0, t[3] * 1.0, t[4] * 1.0, t[5] * 1.0


@inline
def _cell(at: float, count: int, stride: int) -> tuple[int, int, Any]:
    """Return the place of the sample below `at`, the way to the one above, and its weight."""
    at = min(at, count - 1.0) if at > 0.0 else 0.0
    below = int(at)
    return below * stride, stride if below < count - 1 else 0, np.float32(at - below)


@inline
def _edge(values: Array, at: int, way: int, weight: float) -> Tensor:
    return _mix(_six(values, at), _six(values, at + way), weight)


@inline
def _six(values: Array, at: int) -> Tensor:
    i, u = np.uint64(at), np.uint64  # unsigned, so that no load tests for a negative index
    return (
        values[i],
        values[i + u(1)],
        values[i + u(2)],
        values[i + u(3)],
        values[i + u(4)],
        values[i + u(5)],
    )


@inline
def _mix(a: Tensor, b: Tensor, weight: float) -> Tensor:
    return (
        a[0] + weight * (b[0] - a[0]),
        a[1] + weight * (b[1] - a[1]),
        a[2] + weight * (b[2] - a[2]),
        a[3] + weight * (b[3] - a[3]),
        a[4] + weight * (b[4] - a[4]),
        a[5] + weight * (b[5] - a[5]),
    )
