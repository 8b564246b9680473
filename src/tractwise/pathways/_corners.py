"""Whether a route turns at a crossing, from one bundle into the other.

In the corner of a crossing, partial volume blends the two directions into a smooth bend that
streamlines follow. It is recognized by what lies beyond: both arms of the bend go on straight.
"""

import math

import numpy as np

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
from tractwise.pathways._fibers import Fibers, fibers_at

_ARM = 8  # mm from the apex of a bend to where each arm's direction is taken
_BEND = math.cos(math.radians(35))  # the smallest angle between the arms
_EXTENSION = 7  # mm that a route is extended into each region, for a bend at its very end
_CLEAR = 5.0  # mm from the route, at which a straight line has left it
_BEHIND, _AHEAD, _FARTHEST = 6, 8, 40  # mm of a line that count: before, after, at most
_MIN_PRESENCE = 0.85
_BEND_FIT_WEIGHT, _CROSSING = 0.5, 0.42  # see `_crossing`


def turn_at_crossing(fibers: Fibers, points: Array) -> int | None:
    """Return the index of the point, 1 mm apart, at which a route changes bundles, if any."""
    line = np.pad(points, ((_EXTENSION, _EXTENSION), (0, 0)))
    scores = np.zeros(len(line))
    _score(fibers, line, scores)
    if scores.max() < _CROSSING:
        return None
    return int(np.clip(scores.argmax() - _EXTENSION, 0, len(points) - 1))


@kernel
def _score(fibers: Fibers, line: Array, scores: Array) -> None:
    _extend(fibers, line, _EXTENSION, -1)
    _extend(fibers, line, len(line) - 1 - _EXTENSION, 1)
    for apex in range(_ARM + 2, len(line) - _ARM - 2, 2):
        scores[apex] = _crossing(fibers, line, apex)


@inline
def _extend(fibers: Fibers, line: Array, tip: int, sign: int) -> None:
    point, heading = (
        get_row(line, tip),
        unit(subtract(get_row(line, tip), get_row(line, tip - sign))),
    )
    for n in range(1, _EXTENSION + 1):
        direction, agreement, _, presence = fibers_at(fibers, point, heading)
        if presence > _MIN_PRESENCE and agreement > 0.2:
            heading = unit(add_scaled(heading, direction, 1.0))
        point = add_scaled(point, heading, 1.0)
        set_row(line, tip + sign * n, point)


@inline
def _crossing(fibers: Fibers, line: Array, apex: int) -> float:
    """Return how well the worse arm goes on straight, minus a part of the bend's own fit."""
    first, last = apex - _ARM, apex + _ARM
    incoming, outgoing = _tangent(line, first), _tangent(line, last)
    if dot(incoming, outgoing) > _BEND:
        return 0.0
    straight = _straight_on(fibers, line, get_row(line, first), incoming, outgoing)
    if straight < _CROSSING:
        return 0.0
    back = _straight_on(
        fibers, line, get_row(line, last), scaled(outgoing, -1.0), scaled(incoming, -1.0)
    )
    bend_fit = 1.0  # over the bend's worst 5 mm; it is high where a single bundle bends
    for middle in range(first + 2, last - 1):
        total = 0.0
        for index in range(middle - 2, middle + 3):
            fit, dominance, _ = _fit(fibers, get_row(line, index), _tangent(line, index))
            total += fit * dominance
        bend_fit = min(bend_fit, total / 5)
    return min(straight, back) - _BEND_FIT_WEIGHT * bend_fit


@inline
def _straight_on(
    fibers: Fibers, line: Array, point: Vector, heading: Vector, bend: Vector
) -> float:
    """Try a few lines toward the outside of a bend, since a route hugs the corner of a crossing."""
    outward = unit(add_scaled(scaled(heading, dot(bend, heading)), bend, -1.0))
    best = 0.0
    for offset in 0.0, 2.5, 5.0:
        for tilt in -0.2, 0.0, 0.2:
            start, direction = (
                add_scaled(point, outward, offset),
                unit(add_scaled(heading, outward, tilt)),
            )
            best = max(best, _line_fit(fibers, line, start, direction, _CLEAR + offset))
    return best


@inline
def _line_fit(fibers: Fibers, line: Array, start: Vector, direction: Vector, clear: float) -> float:
    """Return how well fibers run along a straight line, both beside the route and clear of it.

    Tensors must go on as anisotropic as they came, since every bend has some faint fibers in line
    with it. The fit to peaks already counts their amplitude.
    """
    fit_behind = fit_ahead = presence_behind = presence_ahead = 0.0
    empty = counted = 0
    for mm in range(-_BEHIND, _FARTHEST):
        point = add_scaled(start, direction, mm * 1.0)
        fit, _, presence = _fit(fibers, point, direction)
        empty += presence < _MIN_PRESENCE
        if empty > 3:
            break
        if mm < 0:
            fit_behind += fit / _BEHIND
            presence_behind += presence / _BEHIND
        elif counted or _is_clear(line, point, clear):
            fit_ahead += fit / _AHEAD
            presence_ahead += presence / _AHEAD
            counted += 1
            if counted == _AHEAD:
                fading = 1.0 if len(fibers.peaks) else min(presence_ahead / presence_behind, 1.0)
                return min(fit_behind, fit_ahead * fading)
    return 0.0


@inline
def _fit(fibers: Fibers, point: Vector, direction: Vector) -> tuple[float, float, float]:
    """Return about cos⁸ of the angle to the fibers, their dominance and their presence."""
    _, agreement, dominance, presence = fibers_at(fibers, point, direction)
    if presence < _MIN_PRESENCE:
        return 0.0, 0.0, presence
    return agreement if len(fibers.peaks) else agreement**4, dominance, presence


@inline
def _is_clear(line: Array, point: Vector, distance: float) -> bool:
    nearest = np.inf
    for index in range(len(line)):
        nearest = min(nearest, norm(subtract(get_row(line, index), point)))
    return nearest > distance


@inline
def _tangent(line: Array, index: int) -> Vector:
    return unit(subtract(get_row(line, index + 2), get_row(line, index - 2)))
