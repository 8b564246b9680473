"""The energy of a bundle: its misfit to the tensors, plus regularization of its shape."""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.eigen import tensor_times
from tractwise._numerics.interpolation.cells import Lattice, blend, cell_at
from tractwise._numerics.interpolation.trilinear import value_at
from tractwise._numerics.vectors import (
    add_scaled,
    dot,
    get_row,
    norm,
    scaled,
    subtract,
    transform_point,
)
from tractwise._runtime.jit import inline
from tractwise._runtime.types import Affine, Array

_LENGTH, _STRETCH, _BEND, _WIDTH = 4.0, 0.7, 25.0, 2.0  # the regularization weights
_LESION = 1.0  # per mm within it


class DataTerm(NamedTuple):
    """The flat tensors; and the depth in mm within a lesion's margin, on a grid of its own."""

    tensors: Array
    grid: Lattice
    depths: Array
    depth_shape: tuple[int, ...]
    to_depths: Affine


class RestShape(NamedTuple):
    """A bundle as it started. All but `offsets` have a row per point.

    `weights` sum to 1, and `seen` is 0 outside the scan's field of view. `partners` is a point
    across the bundle. `guard` is 0 or 1, and `tether` weighs the squared mm moved.
    """

    points: Array
    offsets: Array
    weights: Array
    seen: Array
    partners: Array
    guard: float
    tether: float


@inline
def energy(data_term: DataTerm, shape: RestShape, points: Array) -> float:
    """Return the mean of ``-log(v' D v)``, plus the regularization and lesion terms."""
    total, offsets, start = 0.0, shape.offsets, shape.points
    for line in range(len(offsets) - 1):
        length = old_length = weight = 0.0
        last_change = (0.0, 0.0, 0.0)
        for n in range(offsets[line], offsets[line + 1] - 1):
            point, old_point = get_row(points, n), get_row(start, n)
            segment, old_segment = (
                subtract(get_row(points, n + 1), point),
                subtract(get_row(start, n + 1), old_point),
            )
            step, old_step = norm(segment) + 1e-9, norm(old_segment) + 1e-9
            middle = add_scaled(point, segment, 0.5)
            tensor = blend(data_term.tensors, cell_at(data_term.grid, middle))
            cost = (
                -math.log(dot(segment, tensor_times(tensor, segment)) / (step * step) + 1e-12)
                * shape.seen[n]
            )
            if len(data_term.depths):
                voxel = transform_point(data_term.to_depths, middle)
                cost += _LESION * value_at(data_term.depths, data_term.depth_shape, voxel)
            change = scaled(subtract(segment, old_segment), 1 / old_step)
            bend = subtract(change, last_change) if n > offsets[line] else (0.0, 0.0, 0.0)
            span = norm(subtract(get_row(points, shape.partners[n]), point)) + 1.0
            old_span = norm(subtract(get_row(start, shape.partners[n]), old_point)) + 1.0
            cost += shape.guard * (
                _STRETCH * (step - old_step) ** 2 / (step * old_step)
                + _BEND * dot(bend, bend) / (old_step * old_step)
                + _WIDTH * (span - old_span) ** 2 / (span * old_span)
                + shape.tether * dot(subtract(point, old_point), subtract(point, old_point))
            )
            total += shape.weights[n] * cost
            length, old_length, weight = (
                length + step,
                old_length + old_step,
                weight + shape.weights[n],
            )
            last_change = change
        if weight > 0:
            total += shape.guard * _LENGTH * weight * math.log(length / old_length) ** 2
    return total


def no_lesion() -> tuple[Array, tuple[int, ...], Affine]:
    """Return the `depths`, `depth_shape` and `to_depths` of a `DataTerm` without a lesion."""
    return np.zeros(0, np.float32), (1, 1, 1), (0.0,) * 12
