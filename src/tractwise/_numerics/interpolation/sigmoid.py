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
    """Pack a field, with the kernel rescaled so that it passes through the samples."""
    check_range("sharpness", sharpness, 0, 100)
    slopes = np.zeros((*field.shape, 3), dtype=np.float32, order="F")
    inside = field.mask
    for axis, edge in enumerate(field.voxel_size):
        low, high = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        change = np.abs(field.data[high] - field.data[low]).mean(axis=3)
        slopes[..., axis][low] = change * (inside[low] & inside[high]) / edge
    changing = slopes[slopes > 0]
    steepness = sharpness * np.minimum(
        slopes / (np.quantile(changing, _STRONGEST) if len(changing) else 1), 1
    )
    return Sigmoid(
        *linear(field), np.ascontiguousarray(steepness.T.reshape(3, -1), dtype=np.float32), True
    )


def printed(field: MaskedTensors, *, sharpness: float) -> Sigmoid:
    """Pack a field, with the paper's kernel, which averages flat regions and jumps at faces."""
    return sigmoid(field, sharpness=sharpness)._replace(is_rescaled=False)


@TENSOR_AT.of(Sigmoid)
def _sigmoid_at(sampler: Sigmoid, point: Vector) -> Tensor:
    voxel, ways, (u, v, w) = cell_at(sampler.grid, point)
    shares = (
        _share(sampler, 0, (voxel, ways, (0.0, v, w)), u),
        _share(sampler, 1, (voxel, ways, (u, 0.0, w)), v),
        _share(sampler, 2, (voxel, ways, (u, v, 0.0)), w),
    )
    return blend(sampler.values, (voxel, ways, shares))


@inline
def _share(sampler: Sigmoid, axis: int, face: Cell, at: float) -> float:
    """Return the far sample's weight. The steepness is mixed over the cell's four like edges."""
    if not 1e-6 < at < 1.0 - 1e-6:  # on a face, where the printed kernel jumps, neither side wins
        return at
    a = 1e-6
    for number in range(8):
        voxel, weight = corner(face, number)
        a += weight * sampler.steepness[axis, voxel]
    rise = math.tanh(0.5 * a * (at - 0.5))
    return 0.5 + 0.5 * (rise / math.tanh(0.25 * a) if sampler.is_rescaled else rise)
