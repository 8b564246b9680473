"""The stepping loop for the principal eigenvector, with many streamlines advanced in lockstep.

Each step of one streamline waits on a chain of roots and divisions. Across streamlines those
become vector instructions. The rules are those of `_loop`, and a test holds the two equal.
"""

from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.eigen import (
    anisotropy_from,
    eigenvector_toward,
    invariants,
    largest_eigenvalue,
)
from tractwise._numerics.interpolation.cells import blend, clamped
from tractwise._numerics.interpolation.tensors import Linear, tensor_at
from tractwise._numerics.vectors import (
    add_scaled,
    dot,
    get_row,
    scaled,
    set_row,
    transform_point,
    unit,
)
from tractwise._runtime.jit import Generic, inline, kernel, prefetch
from tractwise._runtime.types import Array, Tensor, Vector
from tractwise.tracking._integrators import Stepper
from tractwise.tracking._loop import NO_START, REJECTED, START, TOO_SHORT, Limits, reverse, steer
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

_LANES = 32
# Where each vector starts in `_Lanes.numbers`, a lane per streamline. With fixed places in one
# array, the compiler can tell that they do not overlap.
_POINT, _HEADING, _DIRECTION, _QUERY, _TANGENT, _TOTAL, _FIRST, _DIAGONAL, _OFF_DIAGONAL = range(
    0, 27 * _LANES, 3 * _LANES
)
_STRENGTH, _LARGEST, _LENGTH, _VOXEL, _FRACTIONS = range(27 * _LANES, 32 * _LANES, _LANES)
_INVARIANTS = _FRACTIONS  # those have served by then
_IDLE = -1


class _Lanes(NamedTuple):
    """Each lane's numbers; its seed, half and count of points; and those points."""

    numbers: Array
    seeds: Array
    halves: Array
    counts: Array
    points: Array


def follow_in_lockstep(
    getter: Stepper, criterion: Any, limits: Limits, seeds: Array, status: Array, stops: Array
) -> Array:
    """Fill `status` and `stops` as `_loop.follow` does; return the points in the seeds' order."""
    owners, halves, counts = np.full((3, _LANES), _IDLE)
    lanes = _Lanes(
        np.zeros(_FRACTIONS + 3 * _LANES),
        owners,
        halves,
        counts,
        np.empty((_LANES, limits.max_points, 3), np.float32),
    )
    starts, taken, used = np.empty(len(seeds), np.int64), 0, 0
    finished = np.empty((100 * len(seeds) + 2 * _LANES * limits.max_points, 3), np.float32)
    while True:
        taken, used = _follow(
            getter, criterion, limits, seeds, taken, lanes, finished, used, starts, status, stops
        )
        if taken == len(seeds) and (lanes.seeds == _IDLE).all():
            break
        finished = np.resize(finished, (2 * len(finished), 3))
    points = np.empty((used, 3), np.float32)
    _in_order(finished.ravel(), starts, status, points.ravel())
    return points


@kernel
def _follow(
    getter: Any,
    criterion: Any,
    limits: Limits,
    seeds: Array,
    taken: int,
    lanes: _Lanes,
    finished: Array,
    used: int,
    starts: Array,
    status: Array,
    stops: Array,
) -> tuple[int, int]:
    """Track while `finished` has room; return how many seeds and points that took in all."""
    numbers = lanes.numbers
    while used + _LANES * limits.max_points <= len(finished):
        active = 0
        for lane in range(_LANES):
            while lanes.seeds[lane] == _IDLE and taken < len(seeds):
                seed = get_row(seeds, taken)
                direction, strength = steer(getter, seed, START, True)
                if review(criterion, seed, seed, stop(criterion, seed, strength)) == GO_ON:
                    lanes.seeds[lane], lanes.halves[lane], lanes.counts[lane] = taken, 0, 0
                    numbers[_LENGTH + lane] = 0.0
                    _put(numbers, _FIRST, lane, direction)
                    _begin(numbers, lane, seed, scaled(direction, -1.0))
                else:
                    status[taken] = NO_START
                taken += 1
            active += lanes.seeds[lane] != _IDLE
        if not active:
            break
        _advance(getter, numbers)
        for lane in range(_LANES):
            n = lanes.seeds[lane]
            reason = (
                GO_ON if n == _IDLE else _take_step(getter.step, criterion, limits, lanes, lane)
            )
            if reason == GO_ON:
                continue
            own, count = lanes.points[lane], lanes.counts[lane]
            if reason != REJECT:
                stops[n, lanes.halves[lane]] = reason
            if reason != REJECT and lanes.halves[lane] == 0:
                reverse(own, 0, count - 1)
                set_row(own, count, get_row(seeds, n))
                lanes.halves[lane], lanes.counts[lane] = 1, count + 1
                _begin(numbers, lane, get_row(seeds, n), _get(numbers, _FIRST, lane))
                continue
            lanes.seeds[lane], status[n] = _IDLE, REJECTED if reason == REJECT else TOO_SHORT
            if reason != REJECT and numbers[_LENGTH + lane] >= limits.min_length and count > 1:
                for i in range(count):
                    set_row(finished, used + i, get_row(own, i))
                starts[n], status[n], used = used, count, used + count
    return taken, used


@inline
def _begin(numbers: Array, lane: int, seed: Vector, direction: Vector) -> None:
    _put(numbers, _POINT, lane, seed)
    _put(numbers, _HEADING, lane, direction)
    _put(numbers, _DIRECTION, lane, direction)


@inline
def _advance(getter: Any, numbers: Array) -> None:
    """Set each lane's next heading (total) and point (query), and what it finds there."""
    for lane in range(_LANES):
        _put(numbers, _TANGENT, lane, _get(numbers, _DIRECTION, lane))
        _put(numbers, _TOTAL, lane, _get(numbers, _DIRECTION, lane))
    for stage in range(1, getter.stages + 1):
        is_last = stage == getter.stages
        fraction = 1.0 if is_last or stage == 3 else 0.5
        if is_last and getter.stages == 4:
            for lane in range(_LANES):
                _put(numbers, _TANGENT, lane, unit(_get(numbers, _TOTAL, lane)))
        for lane in range(_LANES):
            point, tangent = _get(numbers, _POINT, lane), _get(numbers, _TANGENT, lane)
            _put(numbers, _QUERY, lane, add_scaled(point, tangent, fraction * getter.step))
        if is_last:  # within the loop above, these would be masked stores, which are slow
            for lane in range(_LANES):
                _put(numbers, _TOTAL, lane, _get(numbers, _TANGENT, lane))
                _put(numbers, _DIRECTION, lane, _get(numbers, _TANGENT, lane))
        _steer(getter.getter.tensors, numbers)
        if not is_last and getter.stages == 4:
            for lane in range(_LANES):
                total, tangent = _get(numbers, _TOTAL, lane), _get(numbers, _TANGENT, lane)
                _put(numbers, _TOTAL, lane, add_scaled(total, tangent, 1.0 / fraction))


@inline
def _steer(tensors: Any, numbers: Array) -> None:
    """Set each tangent to v1 at the query point, signed as the direction is, and its strength."""
    _interpolate(tensors, numbers)
    # In short loops the processor overlaps the roots of one group of lanes with the next's.
    for lane in range(_LANES):
        _put(numbers, _INVARIANTS, lane, invariants(_get_tensor(numbers, lane)))
    for lane in range(_LANES):
        mean, spread, mode = _get(numbers, _INVARIANTS, lane)
        numbers[np.uint64(_STRENGTH + lane)] = anisotropy_from(mean, spread)
        numbers[np.uint64(_LARGEST + lane)] = largest_eigenvalue(mean, spread, mode)
    for lane in range(_LANES):
        tensor, direction = _get_tensor(numbers, lane), _get(numbers, _DIRECTION, lane)
        largest = numbers[np.uint64(_LARGEST + lane)]
        _put(numbers, _TANGENT, lane, eigenvector_toward(tensor, largest, direction))
    for lane in range(_LANES):
        _put(numbers, _TANGENT, lane, unit(_get(numbers, _TANGENT, lane)))


def _interpolate(tensors: Any, numbers: Array) -> None:
    """Set each lane's tensor to that at its query point."""
    for lane in range(_LANES):
        _put_tensor(numbers, lane, tensor_at(tensors, _get(numbers, _QUERY, lane)))


@Generic(_interpolate, is_default=True).of(Linear)
def _interpolate_linearly(tensors: Any, numbers: Array) -> None:
    """Do as `cell_at` in floats, which vectorize, so that only the gathering goes lane by lane."""
    nx, ny, nz = tensors.grid.shape
    for lane in range(_LANES):
        x, y, z = transform_point(tensors.grid.to_voxels, _get(numbers, _QUERY, lane))
        x, y, z = clamped(x, nx), clamped(y, ny), clamped(z, nz)
        i, j, k = np.floor(x), np.floor(y), np.floor(z)
        numbers[np.uint64(_VOXEL + lane)] = i + nx * (j + ny * k)
        _put(numbers, _FRACTIONS, lane, (x - i, y - j, z - k))
    for lane in range(_LANES):
        first = 6 * int(numbers[np.uint64(_VOXEL + lane)])
        for row in 0, 6 * nx, 6 * nx * ny, 6 * nx * (ny + 1):
            prefetch(tensors.values, first + row)
            prefetch(tensors.values, first + row + 11)
    for lane in range(_LANES):
        u, v, w = _get(numbers, _FRACTIONS, lane)
        strides = int(u > 0), nx * (v > 0), nx * ny * (w > 0)  # a fraction is 0 at the border
        cell = int(numbers[np.uint64(_VOXEL + lane)]), strides, (u, v, w)
        _put_tensor(numbers, lane, blend(tensors.values, cell))


@inline
def _get_tensor(numbers: Array, lane: int) -> Tensor:
    return _get(numbers, _DIAGONAL, lane) + _get(numbers, _OFF_DIAGONAL, lane)


@inline
def _put_tensor(numbers: Array, lane: int, tensor: Tensor) -> None:
    _put(numbers, _DIAGONAL, lane, tensor[:3])
    _put(numbers, _OFF_DIAGONAL, lane, tensor[3:])


@inline
def _take_step(step: float, criterion: Any, limits: Limits, lanes: _Lanes, lane: int) -> int:
    numbers, count = lanes.numbers, lanes.counts[lane]
    previous, heading = _get(numbers, _POINT, lane), _get(numbers, _TOTAL, lane)
    reason = GO_ON
    if count >= limits.max_points - 1:
        reason = TRAPPED
    elif not dot(heading, _get(numbers, _HEADING, lane)) >= limits.min_cosine:
        reason = ANGLE
    elif numbers[_LENGTH + lane] + step > limits.max_length:
        reason = LENGTH
    if reason != GO_ON:
        return review(criterion, previous, previous, reason)
    point = _get(numbers, _QUERY, lane)
    verdict = review(criterion, previous, point, stop(criterion, point, numbers[_STRENGTH + lane]))
    if verdict in (GO_ON, GRAY_MATTER):
        set_row(lanes.points[lane], count, point)
        lanes.counts[lane] = count + 1
        numbers[_LENGTH + lane] += step
        _put(numbers, _POINT, lane, point)
        _put(numbers, _HEADING, lane, heading)
        _put(numbers, _DIRECTION, lane, _get(numbers, _TANGENT, lane))
    return verdict


@inline
def _get(numbers: Array, place: int, lane: int) -> Vector:
    i, row = np.uint64(place + lane), np.uint64(_LANES)  # unsigned, so that no load tests its sign
    return numbers[i], numbers[i + row], numbers[i + row + row]


@inline
def _put(numbers: Array, place: int, lane: int, vector: Vector) -> None:
    i, row = np.uint64(place + lane), np.uint64(_LANES)
    numbers[i], numbers[i + row], numbers[i + row + row] = vector


@kernel
def _in_order(finished: Array, starts: Array, counts: Array, points: Array) -> None:
    used = 0
    for n in range(len(counts)):
        if counts[n] > 0:
            source, target = finished[3 * starts[n] :], points[used:]
            for i in range(3 * counts[n]):
                target[i] = source[i]
            used += 3 * counts[n]
