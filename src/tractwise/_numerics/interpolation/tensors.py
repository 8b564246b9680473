"""Tensor interpolation: the common interface, and the trilinear and nearest-neighbor methods."""

from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.interpolation.cells import (
    Lattice,
    add_scaled_tensor,
    blend,
    cell_at,
    lattice,
    tensor_from,
)
from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise._numerics.masked_tensors import MaskedTensors
from tractwise._numerics.vectors import get_row
from tractwise._runtime.jit import Generic, kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Tensor, Vector

ZERO = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def tensor_at(interpolator: Any, point: Vector) -> Tensor:
    """Return the tensor at a world point. Beyond the image, its border is extended."""
    raise NotImplementedError("This runs only within a kernel.")


TENSOR_AT = Generic(tensor_at)


def tensor_interpolator(
    field: MaskedTensors, interpolation: str, sharpness: float | None = None
) -> Any:
    """Build the named interpolator of a tensor field, for `tensor_at`."""
    options = {} if sharpness is None else {"sharpness": sharpness}
    return INTERPOLATORS.get(interpolation, **options)(field)


def sample_tensors(interpolator: Any, points: Array) -> Array:
    """Return the tensors, shape (n, 6), at points of shape (n, 3)."""
    points, tensors = np.ascontiguousarray(points, dtype=np.float64), np.empty((len(points), 6))
    run_all(lambda b: _sample(interpolator, points[b], tensors[b]), blocks(len(points), 16384))
    return tensors


@kernel
def _sample(interpolator: Any, points: Array, tensors: Array) -> None:
    for i in range(len(points)):
        for k, value in enumerate(tensor_at(interpolator, get_row(points, i))):
            tensors[i, k] = value


def flat_tensors(field: MaskedTensors) -> Array:
    """Return the tensors as one flat float32 array: six per voxel, first axis fastest."""
    values = np.zeros((np.prod(field.shape), 6), dtype=np.float32)
    values[field.voxels] = field.rows
    return values.ravel()


class Linear(NamedTuple):
    """Trilinear interpolation of the six elements."""

    values: Array
    grid: Lattice


def linear(field: MaskedTensors) -> Linear:
    """Build the trilinear interpolator of a tensor field."""
    return Linear(flat_tensors(field), lattice(field.shape, field.affine))


@TENSOR_AT.of(Linear)
def _linear_at(interpolator: Linear, point: Vector) -> Tensor:
    return blend(interpolator.values, cell_at(interpolator.grid, point))


class Nearest(NamedTuple):
    """The tensor of the voxel that holds the point."""

    values: Array
    grid: Lattice


def nearest(field: MaskedTensors) -> Nearest:
    """Build the nearest-neighbor interpolator of a tensor field."""
    return Nearest(*linear(field))


@TENSOR_AT.of(Nearest)
def _nearest_at(interpolator: Nearest, point: Vector) -> Tensor:
    voxel, strides, fractions = cell_at(interpolator.grid, point)
    for axis in range(3):
        voxel += strides[axis] * (fractions[axis] >= 0.5)
    return add_scaled_tensor(ZERO, tensor_from(interpolator.values, 6 * voxel), 1.0)
