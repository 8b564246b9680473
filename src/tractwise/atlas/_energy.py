"""How badly a bundle lies in the tensors, and how far it has left its own shape."""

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

_LENGTH, _STRETCH, _BEND, _WIDTH = 4.0, 0.7, 25.0, 2.0  # the guards' weights
_LESION = 1.0  # per mm within it


class Ground(NamedTuple):
    """Tensors, flat; and the mm within a lesion's margin, on a grid of its own."""

    tensors: Array
    grid: Lattice
    depths: Array
    depth_shape: tuple[int, ...]
    to_depths: Affine


class Shape(NamedTuple):
    """A bundle as it started. All but `offsets` have a row per point.

    `weights` sum to 1, and `seen` is 0 where the scan has nothing to say. `partners` is a point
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
def energy(ground: Ground, shape: Shape, points: Array) -> float:
    """Return the mean of ``-log(v' D v)``, with the guards and the lesion."""
    total, offsets, start = 0.0, shape.offsets, shape.points
    for line in range(len(offsets) - 1):
        length = former = weight = 0.0
        last_change = (0.0, 0.0, 0.0)
        for n in range(offsets[line], offsets[line + 1] - 1):
            point, was = get_row(points, n), get_row(start, n)
            way, old_way = (
                subtract(get_row(points, n + 1), point),
                subtract(get_row(start, n + 1), was),
            )
            step, old_step = norm(way) + 1e-9, norm(old_way) + 1e-9
            middle = add_scaled(point, way, 0.5)
            tensor = blend(ground.tensors, cell_at(ground.grid, middle))
            cost = (
                -math.log(dot(way, tensor_times(tensor, way)) / (step * step) + 1e-12)
                * shape.seen[n]
            )
            if len(ground.depths):
                at = transform_point(ground.to_depths, middle)
                cost += _LESION * value_at(ground.depths, ground.depth_shape, at)
            change = scaled(subtract(way, old_way), 1 / old_step)
            bend = subtract(change, last_change) if n > offsets[line] else (0.0, 0.0, 0.0)
            span = norm(subtract(get_row(points, shape.partners[n]), point)) + 1.0
            old_span = norm(subtract(get_row(start, shape.partners[n]), was)) + 1.0
            cost += shape.guard * (
                _STRETCH * (step - old_step) ** 2 / (step * old_step)
                + _BEND * dot(bend, bend) / (old_step * old_step)
                + _WIDTH * (span - old_span) ** 2 / (span * old_span)
                + shape.tether * dot(subtract(point, was), subtract(point, was))
            )
            total += shape.weights[n] * cost
            length, former, weight = length + step, former + old_step, weight + shape.weights[n]
            last_change = change
        if weight > 0:
            total += shape.guard * _LENGTH * weight * math.log(length / former) ** 2
    return total


def no_lesion() -> tuple[Array, tuple[int, ...], Affine]:
    """Return the last three fields of a `Ground` that has none."""
    return np.zeros(0, np.float32), (1, 1, 1), (0.0,) * 12
