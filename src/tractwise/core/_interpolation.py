"""Tensors between voxel centers: what every kernel offers, and the two plainest."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tractwise.core._cells import Lattice, added, blend, cell_at, lattice, six
from tractwise.core._interpolators import INTERPOLATORS
from tractwise.core._jit import Generic, kernel
from tractwise.core._threads import blocks, run_all
from tractwise.core._types import Array, Tensor, Vector
from tractwise.core._vectors import row

if TYPE_CHECKING:
    from tractwise.core._tensor_field import TensorField

ZERO = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def tensor_at(sampler: Any, point: Vector) -> Tensor:
    """Return the tensor at a world point. Beyond the image, its border goes on."""
    raise NotImplementedError("This runs only within a kernel.")


TENSOR_AT = Generic(tensor_at)


def sampler(field: "TensorField", interpolation: str, sharpness: float | None = None) -> Any:
    """Pack a field for `tensor_at`."""
    options = {} if sharpness is None else {"sharpness": sharpness}
    return INTERPOLATORS.get(interpolation, **options)(field)


def sample_tensors(packed: Any, points: Array) -> Array:
    """Return the tensors, shape (n, 6), at points of shape (n, 3)."""
    points, tensors = np.ascontiguousarray(points, dtype=np.float64), np.empty((len(points), 6))
    run_all(lambda b: _sample(packed, points[b], tensors[b]), blocks(len(points), 16384))
    return tensors


@kernel
def _sample(packed: Any, points: Array, tensors: Array) -> None:
    for i in range(len(points)):
        for k, value in enumerate(tensor_at(packed, row(points, i))):
            tensors[i, k] = value


def flat_tensors(field: "TensorField") -> Array:
    """Lay out six float32 per voxel, then the first axis fastest."""
    values = np.zeros((np.prod(field.grid.shape), 6), dtype=np.float32)
    values[field._voxels] = field._rows
    return values.ravel()


class Linear(NamedTuple):
    """Trilinear interpolation of the six elements."""

    values: Array
    grid: Lattice


def linear(field: "TensorField") -> Linear:
    """Pack a field."""
    return Linear(flat_tensors(field), lattice(field.grid))


@TENSOR_AT.of(Linear)
def _linear_at(sampler: Linear, point: Vector) -> Tensor:
    return blend(sampler.values, cell_at(sampler.grid, point))


class Nearest(NamedTuple):
    """The tensor of the voxel that holds the point."""

    values: Array
    grid: Lattice


def nearest(field: "TensorField") -> Nearest:
    """Pack a field."""
    return Nearest(*linear(field))


@TENSOR_AT.of(Nearest)
def _nearest_at(sampler: Nearest, point: Vector) -> Tensor:
    voxel, ways, shares = cell_at(sampler.grid, point)
    for axis in range(3):
        voxel += ways[axis] * (shares[axis] >= 0.5)
    return added(ZERO, six(sampler.values, 6 * voxel), 1.0)
