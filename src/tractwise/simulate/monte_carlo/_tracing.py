"""A walker's straight path among walls, in μm.

A walker knows its compartment, and meets a wall only from its own side. So no rounding can carry
it through: one that finds itself just beyond a wall is turned back where it stands.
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
_SLACK = 1e-9
_MOST_LEGS = 100_000  # in one step; only a walker that grazes a curved wall comes near


class Space(NamedTuple):
    """A periodic box from the origin, cut into cells that list the walls which touch them."""

    walls: Array  # (n, 12): the quadrics, and then the triangles; see `_substrate`
    quadrics: int
    sides: Array  # (n, 2): the compartment inside and outside each
    kinds: Array  # of each compartment
    cells: tuple[int, int, int]
    size: Vector  # of a cell
    starts: Array
    members: Array


class Rules(NamedTuple):
    """By kind of compartment: a step's length, and the chance to pass or end at a wall."""

    lengths: Array
    passing: Array  # from a kind, to a kind
    ending: Array


@inline
def _part(walls: Array, n: int, first: int) -> Vector:
    return walls[n, first], walls[n, first + 1], walls[n, first + 2]


@inline
def _squeezed(walls: Array, n: int, a: Vector) -> Vector:
    return dot(_part(walls, n, 3), a), dot(_part(walls, n, 6), a), dot(_part(walls, n, 9), a)


@inline
def _to_quadric(walls: Array, n: int, point: Vector, heading: Vector, sign: float) -> float:
    p = _squeezed(walls, n, subtract(point, _part(walls, n, 0)))
    h = _squeezed(walls, n, heading)
    a, b = dot(h, h), dot(p, h)
    square = b * b - a * (dot(p, p) - 1.0)
    distance = (sign * math.sqrt(abs(square)) - b) / a
    return distance if (square > 0.0) & (distance > -_SLACK) else math.inf


@inline
def _to_triangle(walls: Array, n: int, point: Vector, heading: Vector, sign: float) -> float:
    offset, normal = subtract(point, _part(walls, n, 0)), _part(walls, n, 3)
    approach = dot(heading, normal)
    distance = -dot(offset, normal) / approach
    offset = add_scaled(offset, heading, distance)
    u, v = dot(offset, _part(walls, n, 6)), dot(offset, _part(walls, n, 9))
    is_within = (u > -_SLACK) & (v > -_SLACK) & (u + v < 1.0 + _SLACK)
    return distance if is_within & (sign * approach > 0.0) & (distance > -_SLACK) else math.inf


@inline
def _normal(space: Space, n: int, point: Vector) -> Vector:
    walls = space.walls
    if n >= space.quadrics:
        return _part(walls, n, 3)
    x, y, z = _squeezed(walls, n, subtract(point, _part(walls, n, 0)))
    partial = add_scaled(scaled(_part(walls, n, 3), x), _part(walls, n, 6), y)
    return unit(add_scaled(partial, _part(walls, n, 9), z))


@inline
def _next_cell(index: int, place: float, way: float, count: int, size: float) -> tuple[int, float]:
    index += 1 if way >= 0.0 else -1
    turns = (index >= count) - (index < 0)
    return index - turns * count, place - turns * count * size


@inline
def _to_face(index: int, place: float, way: float, size: float) -> float:
    return abs((index + (way >= 0.0)) * size - place) / (abs(way) + 1e-300)


@inline
def _travel(
    space: Space,
    rules: Rules,
    streams: Array,
    walker: int,
    point: Vector,
    here: int,
    heading: Vector,
    left: float,
) -> tuple[Vector, int, Vector]:
    """Go `left` μm. Return the place in the box, the compartment, and the displacement."""
    (nx, ny, nz), (sx, sy, sz), gone = space.cells, space.size, (0.0, 0.0, 0.0)
    i = min(int(point[0] / sx), nx - 1)
    j = min(int(point[1] / sy), ny - 1)
    k = min(int(point[2] / sz), nz - 1)
    for _ in range(_MOST_LEGS):
        tx = _to_face(i, point[0], heading[0], sx)
        ty = _to_face(j, point[1], heading[1], sy)
        tz = _to_face(k, point[2], heading[2], sz)
        reach, hit, cell = min(left, min(tx, min(ty, tz))), -1, (i * ny + j) * nz + k
        for member in range(space.starts[cell], space.starts[cell + 1]):
            n = space.members[member]
            if (space.sides[n, 0] == here) | (space.sides[n, 1] == here):
                sign = 1.0 if space.sides[n, 0] == here else -1.0
                if n < space.quadrics:
                    distance = _to_quadric(space.walls, n, point, heading, sign)
                else:
                    distance = _to_triangle(space.walls, n, point, heading, sign)
                hit = n if distance < reach else hit
                reach = min(distance, reach)
        is_passing, beyond = False, here
        if hit >= 0:
            beyond = space.sides[hit, 0] + space.sides[hit, 1] - here
            kind, chance = space.kinds[here], uniform(streams, walker)
            if chance < rules.ending[kind]:
                return point, ABSORBED, gone
            is_passing = 1.0 - chance < rules.passing[kind, space.kinds[beyond]]
            reach = max(reach, 0.0)
            if beyond == here:  # an open surface has no sides, so the walker must stay off it
                reach += 100.0 * _SLACK * (1.0 if is_passing else -1.0)
        point, gone = add_scaled(point, heading, reach), add_scaled(gone, heading, reach)
        left = max(left - reach, 0.0)
        if is_passing:
            left *= rules.lengths[space.kinds[beyond]] / rules.lengths[space.kinds[here]]
            here = beyond
        elif hit >= 0:
            normal = _normal(space, hit, point)
            heading = add_scaled(heading, normal, -2.0 * dot(heading, normal))
        elif left <= 0.0:
            break
        else:
            x, y, z = point
            if tx <= min(ty, tz):
                i, x = _next_cell(i, x, heading[0], nx, sx)
            elif ty <= tz:
                j, y = _next_cell(j, y, heading[1], ny, sy)
            else:
                k, z = _next_cell(k, z, heading[2], nz, sz)
            point = (x, y, z)
    return point, here, gone


@kernel
def locate(
    space: Space,
    open_rules: Rules,
    streams: Array,
    anchor: Vector,
    home: int,
    points: Array,
    compartments: Array,
) -> None:
    """Find the compartments of points, by passing to each from an `anchor` that lies in `home`."""
    for n in range(len(points)):
        way = subtract(get_row(points, n), anchor)
        found = _travel(space, open_rules, streams, 0, anchor, home, unit(way), norm(way))
        compartments[n] = found[1]


@kernel
def advance(
    space: Space,
    rules: Rules,
    streams: Array,
    points: Array,
    compartments: Array,
    weights: Array,
    sums: Array,
) -> None:
    """Take a step per row of `weights`, and add it to a walker's `sums` by each weight there."""
    for n in range(len(points)):
        point, here = get_row(points, n), int(compartments[n])
        for step in range(len(weights)):
            if here == ABSORBED:
                break
            heading, length = any_direction(streams, n), rules.lengths[space.kinds[here]]
            point, here, gone = _travel(space, rules, streams, n, point, here, heading, length)
            for column in range(weights.shape[1]):
                weight = weights[step, column]
                sums[n, column, 0] += weight * gone[0]
                sums[n, column, 1] += weight * gone[1]
                sums[n, column, 2] += weight * gone[2]
        set_row(points, n, point)
        compartments[n] = here
