"""The one stepping loop. A method supplies only `steer` and, if it has no steps, `advance`."""

from typing import Any, NamedTuple

from tractwise._numerics.geometry.voxel_mask import VoxelMask, holds
from tractwise._numerics.vectors import dot, moved, put, row, scaled
from tractwise._runtime.jit import Generic, inline, kernel
from tractwise._runtime.types import Array, Vector
from tractwise.tracking.stopping._criterion import ANGLE, ANISOTROPY, LENGTH, MASK, TRAPPED

_START = (0.3183, 0.5772, 0.7519)  # fixes which half comes first, in any storage order


class Limits(NamedTuple):
    """Where a streamline stops, and whether it is kept."""

    mask: VoxelMask
    min_strength: float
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
    rule: Any, limits: Limits, seeds: Array, points: Array, counts: Array, stops: Array
) -> tuple[int, int]:
    """Track from seeds while `points` has room; return how many seeds and points that took.

    A seed's count is 0 if its streamline is too short, and -1 if none starts there.
    `rule.overshoot` is how far beyond each point the field is asked, in mm. Above 0, the points
    lie on the faces between voxels.
    """
    used = 0
    for n in range(len(seeds)):
        if used + limits.max_points > len(points):
            return n, used
        seed = row(seeds, n)
        direction, strength = steer(rule, seed, _START, True)
        if not (strength >= limits.min_strength and holds(limits.mask, seed)):
            counts[n] = -1
            continue
        at, length = used, 0.0
        for half in range(2):
            start = scaled(direction, 2.0 * half - 1.0)
            last = used + limits.max_points - 1
            at, length, stops[n, half] = _half(rule, limits, seed, start, points, at, last, length)
            if half == 0:
                _reverse(points, used, at - 1)
                if rule.overshoot == 0.0:
                    put(points, at, seed)
                    at += 1
        counts[n] = at - used if length >= limits.min_length and at - used > 1 else 0
        used += counts[n]
    return len(seeds), used


@inline
def _half(
    rule: Any,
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
        heading, point = onward, moved(point, onward, size)
        probe = moved(point, heading, rule.overshoot)
        direction, strength = steer(rule, probe, heading, False)
        inside = holds(limits.mask, probe)
        goes_on = inside and strength >= limits.min_strength
        if goes_on or rule.overshoot > 0.0:  # a face still belongs to the voxel before it
            put(points, at, point)
            at, length = at + 1, length + size
        if not goes_on:
            return at, length, ANISOTROPY if inside else MASK
    return at, length, TRAPPED


@inline
def _reverse(points: Array, first: int, last: int) -> None:
    while first < last:
        kept = row(points, first)
        put(points, first, row(points, last))
        put(points, last, kept)
        first, last = first + 1, last - 1
