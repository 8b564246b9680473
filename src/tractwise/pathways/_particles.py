"""The survival of streamlines along a route, by a particle filter within a tube around it.

Lost particles are replaced by resampling the survivors. So each stretch is tried by streamlines
that came along the route, and a few hundred particles measure a fraction of one in a million.

The constants were chosen on the scans that docs/benchmarks.md lists for that.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.voxel_mask import VoxelMask, mask_contains
from tractwise._numerics.random import any_direction, uniform
from tractwise._numerics.vectors import add_scaled, dot, get_row, norm, set_row, subtract, unit
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Bools, Vector
from tractwise.pathways._fibers import Fibers, fibers_at, model_of

_TUBE_RADIUS = 4.0  # mm of radius
_MIN_SURVIVAL = 1e-3  # stands for zero, over one mm
_ARRIVAL = 8  # the last mm of a route, within which a streamline may enter the far region
_MAX_STEPS = 5  # to gain one mm along the route

# A step is 1 mm, and angles are in radians.
_GAIN = 0.8  # the fraction of the angle to the fibers that a step turns by
_SHARPEST_TURN = 0.18  # within one fiber population; a tenth of it where two cross evenly
_OTHER_BUNDLE = 0.7  # fibers at this angle do not turn a streamline; under 2/3 of it, fully
_ANGLE_NOISE = 0.1  # this and the next stand for the fibers' dispersion within a voxel
_SIDE_NOISE = 0.4, 0.2  # mm, on tensors and on peaks
_NO_FIBERS, _FULL_FIBERS = 0.6, 1.5  # presences

# The rates per mm at which streamlines are lost.
_DISAGREEING = 0.08, 0.16  # times 1 - agreement, on tensors and on peaks
_LAGGING = 0.5  # times the square of the angle to the fibers that is left after the step


class RoutePath(NamedTuple):
    """A route's points 1 mm apart, their unit tangents, which are on a bridge, and its regions."""

    points: Array
    tangents: Array
    bridged: Bools
    start: VoxelMask
    end: VoxelMask

    def reversed(self) -> "RoutePath":
        """Return the same route from its other end."""
        points, bridged = self.points[::-1].copy(), self.bridged[::-1].copy()
        return RoutePath(points, -self.tangents[::-1], bridged, self.end, self.start)


def survival(fibers: Fibers, route: RoutePath, count: int, seed: int) -> Array:
    """Return, per point, the log of the fraction of `count` particles that get past it.

    That is the mean of both directions, so it is least at a joint rather than to one side of it.
    """
    fractions = np.ones((2, len(route.points)))
    for row, oriented in zip(fractions, (route, route.reversed()), strict=True):
        stream = np.random.default_rng(seed).integers(2**64, size=1, dtype=np.uint64)
        _particle_filter(fibers, oriented, stream, np.empty((4, count, 3)), np.empty(count), row)
    return np.log(fractions[0] * fractions[1, ::-1]) / 2


@kernel
def _particle_filter(
    fibers: Fibers,
    route: RoutePath,
    stream: Array,
    states: Array,
    cumulative_weights: Array,
    fractions: Array,
) -> None:
    points, headings, next_points, next_headings = states[0], states[1], states[2], states[3]
    count, total = len(points), 0.0
    for index in range(len(fractions)):
        if total == 0.0:  # at the start, or anew after all were lost
            for n in range(count):
                set_row(points, n, _seed(route, index, stream))
                set_row(headings, n, get_row(route.tangents, index))
            total = 1.0
            continue
        total = 0.0
        for n in range(count):
            point, heading, weight = _advance(
                fibers, route, index, get_row(points, n), get_row(headings, n), stream
            )
            set_row(next_points, n, point)
            set_row(next_headings, n, heading)
            total += weight
            cumulative_weights[n] = total
        fractions[index] = max(total / count, _MIN_SURVIVAL)
        parent, shift = 0, uniform(stream, 0)
        for n in range(count):  # systematic resampling
            while parent < count - 1 and cumulative_weights[parent] < (n + shift) * total / count:
                parent += 1
            set_row(points, n, get_row(next_points, parent))
            set_row(headings, n, get_row(next_headings, parent))


@inline
def _seed(route: RoutePath, index: int, stream: Array) -> Vector:
    for _ in range(30):
        radius = 0.75 * _TUBE_RADIUS * uniform(stream, 0) ** 0.4
        point = add_scaled(get_row(route.points, index), any_direction(stream, 0), radius)
        if index > 0 or mask_contains(route.start, point):
            return point
    return get_row(route.points, index)


@inline
def _advance(
    fibers: Fibers, route: RoutePath, index: int, point: Vector, heading: Vector, stream: Array
) -> tuple[Vector, Vector, float]:
    """Advance a particle level with the route's point `index`; also return its weight."""
    center, tangent = get_row(route.points, index), get_row(route.tangents, index)
    remaining, weight = len(route.points) - 1 - index, 1.0
    if route.bridged[index]:  # with no fibers to follow, it keeps its place beside the route
        point = add_scaled(point, subtract(center, get_row(route.points, index - 1)), 1.0)
        return (
            point,
            unit(add_scaled(heading, subtract(tangent, get_row(route.tangents, index - 1)), 1.0)),
            1.0,
        )
    for _ in range(_MAX_STEPS + 1):
        if remaining < _ARRIVAL and mask_contains(route.end, point):
            return point, heading, weight
        if remaining and dot(subtract(point, center), tangent) >= 0.0:
            return point, heading, weight * (norm(subtract(point, center)) <= _TUBE_RADIUS)
        point, heading, probability = step(fibers, point, heading, stream)
        if probability == 0.0:
            break
        weight *= probability
    return point, heading, 0.0


@inline
def step(
    fibers: Fibers, point: Vector, heading: Vector, stream: Array
) -> tuple[Vector, Vector, float]:
    """Step a particle 1 mm; return its point, heading and survival probability."""
    heading, probability = _steer(fibers, add_scaled(point, heading, 0.5), heading)
    heading = unit(add_scaled(heading, any_direction(stream, 0), _ANGLE_NOISE))
    lateral_noise = _SIDE_NOISE[model_of(fibers)]
    return (
        add_scaled(add_scaled(point, heading, 1.0), any_direction(stream, 0), lateral_noise),
        heading,
        probability,
    )


@inline
def _steer(fibers: Fibers, point: Vector, heading: Vector) -> tuple[Vector, float]:
    """Return the next heading, and the survival probability.

    Fibers bend where they are alone and run straight where they cross. A plain streamline that
    turns in a crossing has most likely changed bundles.
    """
    direction, agreement, dominance, presence = fibers_at(fibers, point, heading)
    if not presence > _NO_FIBERS:
        return heading, 0.0
    cosine = min(dot(direction, heading), 1.0)
    angle = math.sqrt(2.0 * (1.0 - cosine))
    turn = min(_GAIN * angle, _SHARPEST_TURN * (0.1 + 0.9 * dominance))
    turn *= min(max(3.0 * (1.0 - angle / _OTHER_BUNDLE), 0.0), 1.0)
    rate = _DISAGREEING[model_of(fibers)] * (1.0 - agreement) + _LAGGING * (angle - turn) ** 2
    faintness = max(_FULL_FIBERS - presence, 0.0) / (_FULL_FIBERS - _NO_FIBERS)
    sideways = unit(add_scaled(direction, heading, -cosine))
    return add_scaled(heading, sideways, turn), math.exp(-rate) * (
        1.0 - 0.5 * faintness * faintness
    )
