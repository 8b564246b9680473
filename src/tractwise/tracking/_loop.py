"""The one stepping loop.

A direction getter supplies `steer` and, if it has no fixed step, `advance`. A stopping criterion
supplies `stop`.
"""

from typing import Any, NamedTuple

from tractwise._numerics.vectors import add_scaled, dot, get_row, scaled, set_row
from tractwise._runtime.jit import Generic, inline, kernel
from tractwise._runtime.types import Array, Vector
from tractwise.tracking.stopping._criterion import (
    ANGLE,
    GO_ON,
    LENGTH,
    REJECT,
    TRAPPED,
    stop,
)

NO_START, TOO_SHORT, REJECTED = -1, 0, -3  # a seed's status, unless it is its count of points
_START = (0.3183, 0.5772, 0.7519)  # fixes which half comes first, in any storage order


class Limits(NamedTuple):
    """The limits of a streamline's own shape, whatever the tissue."""

    min_cosine: float
    min_length: float
    max_length: float
    max_points: int


def steer(rule: Any, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    """Return the unit direction to go on in at a point, and its strength, such as FA.

    At a seed, `first` is true and `heading` only chooses the sign.
    """
    raise NotImplementedError("This runs only within a kernel.")


def advance(rule: Any, point: Vector, probe: Vector, direction: Vector) -> tuple[Vector, float]:
    """Return the unit heading and the length of the next segment; `probe` is where it steered."""
    raise NotImplementedError("This runs only within a kernel.")


STEER, ADVANCE = Generic(steer), Generic(advance)


@kernel
def follow(
    rule: Any,
    criterion: Any,
    limits: Limits,
    seeds: Array,
    points: Array,
    status: Array,
    stops: Array,
) -> tuple[int, int]:
    """Track from seeds while `points` has room; return how many seeds and points that took.

    `rule.overshoot` is how far beyond each point the field is asked, in mm. Above 0, the points
    lie on the faces between voxels.
    """
    used = 0
    for n in range(len(seeds)):
        if used + limits.max_points > len(points):
            return n, used
        seed = get_row(seeds, n)
        direction, strength = steer(rule, seed, _START, True)
        if stop(criterion, seed, strength) != GO_ON:
            status[n] = NO_START
            continue
        at, length, reason = used, 0.0, GO_ON
        for half in range(2):
            start = scaled(direction, 2.0 * half - 1.0)
            last = used + limits.max_points - 1
            at, length, reason = _half(
                rule, criterion, limits, seed, start, points, at, last, length
            )
            if reason == REJECT:
                break
            stops[n, half] = reason
            if half == 0:
                _reverse(points, used, at - 1)
                if rule.overshoot == 0.0:
                    set_row(points, at, seed)
                    at += 1
        if reason == REJECT:
            status[n] = REJECTED
        elif length >= limits.min_length and at - used > 1:
            status[n], used = at - used, at
        else:
            status[n] = TOO_SHORT
    return len(seeds), used


@inline
def _half(
    rule: Any,
    criterion: Any,
    limits: Limits,
    point: Vector,
    direction: Vector,
    points: Array,
    at: int,
    last: int,
    length: float,
) -> tuple[int, float, int]:
    heading, probe = direction, point
    while at < last:
        onward, size = advance(rule, point, probe, direction)
        if not dot(onward, heading) >= limits.min_cosine:
            return at, length, ANGLE
        if not size > 1e-4:
            break
        if length + size > limits.max_length:
            return at, length, LENGTH
        heading, point = onward, add_scaled(point, onward, size)
        probe = add_scaled(point, heading, rule.overshoot)
        direction, strength = steer(rule, probe, heading, False)
        reason = stop(criterion, probe, strength)
        if reason == GO_ON or rule.overshoot > 0.0:  # a face still belongs to the voxel before it
            set_row(points, at, point)
            at, length = at + 1, length + size
        if reason != GO_ON:
            return at, length, reason
    return at, length, TRAPPED


@inline
def _reverse(points: Array, first: int, last: int) -> None:
    while first < last:
        kept = get_row(points, first)
        set_row(points, first, get_row(points, last))
        set_row(points, last, kept)
        first, last = first + 1, last - 1
