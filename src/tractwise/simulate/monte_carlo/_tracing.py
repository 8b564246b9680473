"""Ray tracing of a walker's step among walls, in μm.

A walker knows its compartment, and meets a wall only from its own side. So no rounding can carry
it through: one that finds itself just beyond a wall is reflected where it stands.
"""

import math
from typing import NamedTuple

from tractwise._numerics.random import any_direction, uniform
from tractwise._numerics.vectors import (
    add_scaled,
    dot,
    get_row,
    norm,
    scaled,
    set_row,
    subtract,
    unit,
)
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector

ABSORBED = -1
_TOLERANCE = 1e-9
_MAX_SEGMENTS = 100_000  # in one step; only a walker that grazes a curved wall comes near


class WallIndex(NamedTuple):
    """A periodic box from the origin, cut into cells that list the walls which touch them."""

    walls: Array  # (n, 12): the quadrics, and then the triangles; see `substrate`
    quadrics: int
    sides: Array  # (n, 2): the compartment inside and outside each
    kinds: Array  # of each compartment
    cells: tuple[int, int, int]
    size: Vector  # of a cell
    starts: Array
    members: Array


class StepRules(NamedTuple):
    """Per compartment kind: the step length, and the transmission and absorption probability."""

    lengths: Array
    transmitted: Array  # from a kind, to a kind
    absorbed: Array


@inline
def _wall_vector(walls: Array, n: int, first: int) -> Vector:
    return walls[n, first], walls[n, first + 1], walls[n, first + 2]


@inline
def _to_unit_ball(walls: Array, n: int, a: Vector) -> Vector:
    return (
        dot(_wall_vector(walls, n, 3), a),
        dot(_wall_vector(walls, n, 6), a),
        dot(_wall_vector(walls, n, 9), a),
    )


@inline
def _to_quadric(walls: Array, n: int, point: Vector, step_direction: Vector, sign: float) -> float:
    p = _to_unit_ball(walls, n, subtract(point, _wall_vector(walls, n, 0)))
    h = _to_unit_ball(walls, n, step_direction)
    a, b = dot(h, h), dot(p, h)
    discriminant = b * b - a * (dot(p, p) - 1.0)
    distance = (sign * math.sqrt(abs(discriminant)) - b) / a
    return distance if (discriminant > 0.0) & (distance > -_TOLERANCE) else math.inf


@inline
def _to_triangle(walls: Array, n: int, point: Vector, step_direction: Vector, sign: float) -> float:
    offset, normal = subtract(point, _wall_vector(walls, n, 0)), _wall_vector(walls, n, 3)
    approach = dot(step_direction, normal)
    distance = -dot(offset, normal) / approach
    offset = add_scaled(offset, step_direction, distance)
    u, v = dot(offset, _wall_vector(walls, n, 6)), dot(offset, _wall_vector(walls, n, 9))
    is_within = (u > -_TOLERANCE) & (v > -_TOLERANCE) & (u + v < 1.0 + _TOLERANCE)
    return distance if is_within & (sign * approach > 0.0) & (distance > -_TOLERANCE) else math.inf


@inline
def _normal(space: WallIndex, n: int, point: Vector) -> Vector:
    walls = space.walls
    if n >= space.quadrics:
        return _wall_vector(walls, n, 3)
    x, y, z = _to_unit_ball(walls, n, subtract(point, _wall_vector(walls, n, 0)))
    partial = add_scaled(scaled(_wall_vector(walls, n, 3), x), _wall_vector(walls, n, 6), y)
    return unit(add_scaled(partial, _wall_vector(walls, n, 9), z))


@inline
def _next_cell(
    index: int, position: float, direction: float, count: int, size: float
) -> tuple[int, float]:
    index += 1 if direction >= 0.0 else -1
    wraps = (index >= count) - (index < 0)
    return index - wraps * count, position - wraps * count * size


@inline
def _to_face(index: int, position: float, direction: float, size: float) -> float:
    return abs((index + (direction >= 0.0)) * size - position) / (abs(direction) + 1e-300)


@inline
def _travel(
    space: WallIndex,
    rules: StepRules,
    streams: Array,
    walker: int,
    point: Vector,
    compartment: int,
    step_direction: Vector,
    remaining: float,
) -> tuple[Vector, int, Vector]:
    """Travel `remaining` μm. Return the position, the compartment and the displacement."""
    (nx, ny, nz), (sx, sy, sz), displacement = space.cells, space.size, (0.0, 0.0, 0.0)
    i = min(int(point[0] / sx), nx - 1)
    j = min(int(point[1] / sy), ny - 1)
    k = min(int(point[2] / sz), nz - 1)
    for _ in range(_MAX_SEGMENTS):
        tx = _to_face(i, point[0], step_direction[0], sx)
        ty = _to_face(j, point[1], step_direction[1], sy)
        tz = _to_face(k, point[2], step_direction[2], sz)
        reach, hit, cell = min(remaining, min(tx, min(ty, tz))), -1, (i * ny + j) * nz + k
        for member in range(space.starts[cell], space.starts[cell + 1]):
            n = space.members[member]
            if (space.sides[n, 0] == compartment) | (space.sides[n, 1] == compartment):
                sign = 1.0 if space.sides[n, 0] == compartment else -1.0
                if n < space.quadrics:
                    distance = _to_quadric(space.walls, n, point, step_direction, sign)
                else:
                    distance = _to_triangle(space.walls, n, point, step_direction, sign)
                hit = n if distance < reach else hit
                reach = min(distance, reach)
        is_transmitted, neighbor = False, compartment
        if hit >= 0:
            neighbor = space.sides[hit, 0] + space.sides[hit, 1] - compartment
            kind, draw = space.kinds[compartment], uniform(streams, walker)
            if draw < rules.absorbed[kind]:
                return point, ABSORBED, displacement
            is_transmitted = 1.0 - draw < rules.transmitted[kind, space.kinds[neighbor]]
            reach = max(reach, 0.0)
            if (
                neighbor == compartment
            ):  # an open surface has no sides, so the walker must stay off it
                reach += 100.0 * _TOLERANCE * (1.0 if is_transmitted else -1.0)
        point, displacement = (
            add_scaled(point, step_direction, reach),
            add_scaled(displacement, step_direction, reach),
        )
        remaining = max(remaining - reach, 0.0)
        if is_transmitted:
            remaining *= (
                rules.lengths[space.kinds[neighbor]] / rules.lengths[space.kinds[compartment]]
            )
            compartment = neighbor
        elif hit >= 0:
            normal = _normal(space, hit, point)
            step_direction = add_scaled(step_direction, normal, -2.0 * dot(step_direction, normal))
        elif remaining <= 0.0:
            break
        else:
            x, y, z = point
            if tx <= min(ty, tz):
                i, x = _next_cell(i, x, step_direction[0], nx, sx)
            elif ty <= tz:
                j, y = _next_cell(j, y, step_direction[1], ny, sy)
            else:
                k, z = _next_cell(k, z, step_direction[2], nz, sz)
            point = (x, y, z)
    return point, compartment, displacement


@kernel
def locate(
    space: WallIndex,
    open_rules: StepRules,
    streams: Array,
    anchor: Vector,
    home: int,
    points: Array,
    compartments: Array,
) -> None:
    """Find the compartments of points, by passing to each from an `anchor` that lies in `home`."""
    for n in range(len(points)):
        direction = subtract(get_row(points, n), anchor)
        traced = _travel(
            space, open_rules, streams, 0, anchor, home, unit(direction), norm(direction)
        )
        compartments[n] = traced[1]


@kernel
def advance(
    space: WallIndex,
    rules: StepRules,
    streams: Array,
    points: Array,
    compartments: Array,
    weights: Array,
    sums: Array,
) -> None:
    """Take a step per row of `weights`, and add it to a walker's `sums` by each weight there."""
    for n in range(len(points)):
        point, compartment = get_row(points, n), int(compartments[n])
        for step in range(len(weights)):
            if compartment == ABSORBED:
                break
            step_direction, length = (
                any_direction(streams, n),
                rules.lengths[space.kinds[compartment]],
            )
            point, compartment, displacement = _travel(
                space, rules, streams, n, point, compartment, step_direction, length
            )
            for column in range(weights.shape[1]):
                weight = weights[step, column]
                sums[n, column, 0] += weight * displacement[0]
                sums[n, column, 1] += weight * displacement[1]
                sums[n, column, 2] += weight * displacement[2]
        set_row(points, n, point)
        compartments[n] = compartment
