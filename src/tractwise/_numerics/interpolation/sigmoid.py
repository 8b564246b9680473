"""Mishra's interpolation, whose kernel is the sharper the more two neighbors differ."""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.interpolation.cells import Cell, Lattice, blend, cell_at, corner
from tractwise._numerics.interpolation.tensors import TENSOR_AT, linear
from tractwise._numerics.masked_tensors import MaskedTensors
from tractwise._runtime.errors import check_range
from tractwise._runtime.jit import inline
from tractwise._runtime.types import Array, Tensor, Vector

_STRONGEST = 0.995  # the quantile of gradients that counts as the greatest; one bad voxel does not


class Sigmoid(NamedTuple):
    """The tensors, and the kernel's steepness from each voxel to the next along each axis."""

    values: Array
    grid: Lattice
    steepness: Array
    is_rescaled: bool


def sigmoid(field: MaskedTensors, *, sharpness: float) -> Sigmoid:
    """Build the sigmoid interpolator, with its kernel rescaled to pass through the samples."""
    check_range("sharpness", sharpness, 0, 100)
    gradients = np.zeros((*field.shape, 3), dtype=np.float32, order="F")
    inside = field.mask
    for axis, edge in enumerate(field.voxel_size):
        low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        change = np.abs(field.data[high] - field.data[low]).mean(axis=3)
        gradients[..., axis][low] = change * (inside[low] & inside[high]) / edge
    changing = gradients[gradients > 0]
    steepness = sharpness * np.minimum(
        gradients / (np.quantile(changing, _STRONGEST) if len(changing) else 1), 1
    )
    return Sigmoid(
        *linear(field), np.ascontiguousarray(steepness.T.reshape(3, -1), dtype=np.float32), True
    )


def printed(field: MaskedTensors, *, sharpness: float) -> Sigmoid:
    """Use the kernel as Mishra et al. print it: it averages flat regions and jumps at faces."""
    return sigmoid(field, sharpness=sharpness)._replace(is_rescaled=False)


@TENSOR_AT.of(Sigmoid)
def _sigmoid_at(interpolator: Sigmoid, point: Vector) -> Tensor:
    voxel, strides, (u, v, w) = cell_at(interpolator.grid, point)
    weights = (
        _far_weight(interpolator, 0, (voxel, strides, (0.0, v, w)), u),
        _far_weight(interpolator, 1, (voxel, strides, (u, 0.0, w)), v),
        _far_weight(interpolator, 2, (voxel, strides, (u, v, 0.0)), w),
    )
    return blend(interpolator.values, (voxel, strides, weights))


@inline
def _far_weight(interpolator: Sigmoid, axis: int, face: Cell, fraction: float) -> float:
    """Return the far sample's weight. The steepness is mixed over the four parallel edges."""
    if (
        not 1e-6 < fraction < 1.0 - 1e-6
    ):  # on a face, where the printed kernel jumps, neither side wins
        return fraction
    a = 1e-6
    for number in range(8):
        voxel, weight = corner(face, number)
        a += weight * interpolator.steepness[axis, voxel]
    rise = math.tanh(0.5 * a * (fraction - 0.5))
    return 0.5 + 0.5 * (rise / math.tanh(0.25 * a) if interpolator.is_rescaled else rise)
