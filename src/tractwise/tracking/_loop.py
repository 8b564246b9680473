"""The one stepping loop.

A direction getter supplies `steer` and, if it has no fixed step, `advance`. A stopping criterion
supplies `stop` and, if it needs to, `review`.
"""

import math
from typing import Any, NamedTuple

from tractwise._numerics.vectors import add_scaled, dot, get_row, scaled, set_row, subtract, unit
from tractwise._runtime.jit import Generic, inline, kernel
from tractwise._runtime.types import Array, Vector
from tractwise.tracking.stopping._criterion import (
    ANGLE,
    GO_ON,
    GRAY_MATTER,
    LENGTH,
    REJECT,
    TRAPPED,
    review,
    stop,
)

NO_START, TOO_SHORT, REJECTED = -1, 0, -3  # a seed's status, unless it is its count of points
START = (0.3183, 0.5772, 0.7519)  # fixes which half comes first, in any storage order


class Limits(NamedTuple):
    """The limits of a streamline's own shape, whatever the tissue."""

    min_cosine: float
    min_length: float
    max_length: float
    max_points: int
    retries: int | None = None  # by backtracking, without getting farther


def steer(getter: Any, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    """Return the unit direction to follow from a point, and its strength, such as FA.

    At a seed, `first` is true and `heading` only chooses the sign.
    """
    raise NotImplementedError("This runs only within a kernel.")


def advance(
    getter: Any, point: Vector, query_point: Vector, direction: Vector
) -> tuple[Vector, float, Vector]:
    """Return the next segment's unit heading and length, and the tangent with which it arrives.

    `steer` was called at `query_point`.
    """
    raise NotImplementedError("This runs only within a kernel.")


STEER, ADVANCE = Generic(steer), Generic(advance)


@kernel
def follow(
    getter: Any,
    criterion: Any,
    limits: Limits,
    seeds: Array,
    points: Array,
    status: Array,
    stops: Array,
) -> tuple[int, int]:
    """Track from seeds while `points` has room; return how many seeds and points that took.

    `getter.overshoot` is how far beyond each point the field is sampled, in mm. Above 0, the
    points lie on the faces between voxels.
    """
    used = 0
    for n in range(len(seeds)):
        if used + limits.max_points > len(points):
            return n, used
        seed = get_row(seeds, n)
        direction, strength = steer(getter, seed, START, True)
        if review(criterion, seed, seed, stop(criterion, seed, strength)) != GO_ON:
            status[n] = NO_START
            continue
        cursor, length, reason = used, 0.0, GO_ON
        for half in range(2):
            start = scaled(direction, 2.0 * half - 1.0)
            last = used + limits.max_points - 1
            cursor, length, reason = _track_half(
                getter, criterion, limits, limits.retries, seed, start, points, cursor, last, length
            )
            if reason == REJECT:
                break
            stops[n, half] = reason
            if half == 0:
                reverse(points, used, cursor - 1)
                if getter.overshoot == 0.0:
                    set_row(points, cursor, seed)
                    cursor += 1
        if reason == REJECT:
            status[n] = REJECTED
        elif length >= limits.min_length and cursor - used > 1:
            status[n], used = cursor - used, cursor
        else:
            status[n] = TOO_SHORT
    return len(seeds), used


@inline
def _track_half(
    getter: Any,
    criterion: Any,
    limits: Limits,
    retries: int | None,
    point: Vector,
    direction: Vector,
    points: Array,
    cursor: int,
    last: int,
    length: float,
) -> tuple[int, float, int]:
    """Walk on. After a rejection, try again from ever farther behind the farthest point so far."""
    first = farthest = cursor
    attempts = failures = 0
    while True:
        cursor, length, reason = _walk(
            getter, criterion, limits, point, direction, points, cursor, last, length
        )
        if retries is None:  # a test of its own, so that Numba does not compile the rest
            return cursor, length, reason
        failures = 0 if cursor > farthest else failures + 1
        farthest, attempts = max(farthest, cursor), attempts + 1
        restart = min(cursor, farthest - 1 - failures // 2)
        if reason != REJECT or failures >= retries or restart < first + 2:
            return cursor, length, reason
        while cursor > restart:
            cursor -= 1
            length -= _distance(get_row(points, cursor), get_row(points, cursor - 1))
        # Random numbers come from the point itself, so each attempt moves it a little.
        point = add_scaled(get_row(points, cursor - 1), START, 1e-7 * attempts)
        heading = unit(subtract(point, get_row(points, cursor - 2)))
        direction = steer(getter, point, heading, False)[0]


@inline
def _walk(
    getter: Any,
    criterion: Any,
    limits: Limits,
    point: Vector,
    direction: Vector,
    points: Array,
    cursor: int,
    last: int,
    length: float,
) -> tuple[int, float, int]:
    heading, query_point, reason = direction, point, TRAPPED
    while cursor < last:
        next_heading, step_size, arrival = advance(getter, point, query_point, direction)
        if not dot(next_heading, heading) >= limits.min_cosine:
            reason = ANGLE
            break
        if not step_size > 1e-4:
            break
        if length + step_size > limits.max_length:
            reason = LENGTH
            break
        heading, point, previous = (
            next_heading,
            add_scaled(point, next_heading, step_size),
            query_point,
        )
        query_point = add_scaled(point, heading, getter.overshoot)
        direction, strength = steer(getter, query_point, arrival, False)
        verdict = review(criterion, previous, query_point, stop(criterion, query_point, strength))
        # A face still belongs to the voxel before it.
        if verdict in (GO_ON, GRAY_MATTER) or getter.overshoot > 0.0:
            set_row(points, cursor, point)
            cursor, length = cursor + 1, length + step_size
        if verdict != GO_ON:
            return cursor, length, verdict
    return cursor, length, review(criterion, query_point, query_point, reason)


@inline
def _distance(a: Vector, b: Vector) -> float:
    return math.sqrt(dot(subtract(a, b), subtract(a, b)))


@inline
def reverse(points: Array, first: int, last: int) -> None:
    """Reverse some rows in place."""
    while first < last:
        kept = get_row(points, first)
        set_row(points, first, get_row(points, last))
        set_row(points, last, kept)
        first, last = first + 1, last - 1
