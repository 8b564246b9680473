"""A front that spreads from a region, fastest along the fibers, by Dijkstra's rule."""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.geometry.voxel_mask import flat_index
from tractwise._numerics.vectors import (
    add_scaled,
    get_row,
    norm,
    scaled,
    subtract,
    transform_vector,
)
from tractwise._runtime.jit import inline, kernel, scratch
from tractwise._runtime.types import Affine, Array, Vector
from tractwise.core.grid import Grid
from tractwise.pathways._axes import Axes, agreement

_UNSEEN, _SETTLED = -1, -2


class Metric(NamedTuple):
    """A mm costs 1 along the fibers, and `across` at right angles or where there are none."""

    across: float
    # On the lattice, a fiber can be 27 degrees from every step, so small angles must cost little.
    # Off it, paths run straight at any angle, and the metric is Riemannian.
    on_lattice: bool = False


class Heap(NamedTuple):
    """The front's voxels by their costs, four to a node, and each voxel's place or state."""

    voxels: Array
    keys: Array
    places: Array


class Front(NamedTuple):
    """Each voxel's cost, infinite if it was not reached, and the voxel that it came from, or -1."""

    costs: Array
    parents: Array

    def path(self, voxel: int) -> list[int]:
        """Descend from a voxel to the source."""
        voxels = [int(voxel)]
        while self.parents[voxels[-1]] >= 0:
            voxels.append(int(self.parents[voxels[-1]]))
        return voxels


def spread(
    axes: Axes,
    grid: Grid,
    sources: Array,
    metric: Metric,
    slowness: Array | None = None,
    goal: Array | None = None,
) -> Front:
    """Spread from some voxels, as far as `goal`. `slowness` multiplies each voxel's cost."""
    count = len(axes.values)
    costs, parents = np.full(count, np.inf), np.full(count, -1, dtype=np.int32)
    states = np.where(axes.values[:, 3] < 0, np.int32(_SETTLED), np.int32(_UNSEEN))
    heap = Heap(np.empty(count, dtype=np.int32), np.full(count + 4, np.inf), states)
    costs[sources] = heap.keys[: len(sources)] = 0
    heap.voxels[: len(sources)], states[sources] = sources, np.arange(len(sources))
    is_goal = np.zeros(count, dtype=bool)
    is_goal[[] if goal is None else goal] = True
    offsets = np.delete(np.indices((3, 3, 3)).reshape(3, -1).T - 1, 13, axis=0)
    moves = offsets @ grid.affine[:3, :3].T
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    steps = offsets @ np.cumprod([1, *grid.shape[:2]]), np.hstack([moves / lengths, lengths])
    slowness = np.ones(count, dtype=np.float32) if slowness is None else slowness
    _spread(
        axes,
        affine_rows(grid.affine),
        metric,
        slowness,
        steps,
        is_goal,
        Front(costs, parents),
        heap,
        len(sources),
    )
    return Front(costs, parents)


@kernel
def _spread(
    axes: Axes,
    affine: Affine,
    metric: Metric,
    slowness: Array,
    steps: tuple[Array, Array],
    is_goal: Array,
    front: Front,
    heap: Heap,
    size: int,
) -> None:
    costs, parents = front
    shifts, moves = steps
    places, own = heap.places, scratch()
    while size:
        here = heap.voxels[0]
        size -= 1
        _drop_first(heap, size)
        places[here] = _SETTLED
        if not metric.on_lattice:
            _straighten(axes, affine, metric, slowness, front, here, shifts, places)
        if is_goal[here]:
            continue
        for n in range(13):  # a step costs the same both ways
            own[n] = own[25 - n] = _rate(axes, metric, here, get_row(moves, n)) * slowness[here]
        for n in range(26):
            there, half = here + shifts[n], 0.5 * moves[n, 3]
            cost = costs[here] + half * own[n]
            if cost + half >= costs[there] or places[there] == _SETTLED:
                continue
            cost += half * _rate(axes, metric, there, get_row(moves, n)) * slowness[there]
            if cost < costs[there]:
                costs[there], parents[there] = cost, here
                if places[there] == _UNSEEN:
                    places[there] = size
                    size += 1
                _rise(heap, there, cost)


@inline
def _rate(axes: Axes, metric: Metric, voxel: int, way: Vector) -> float:
    cosine, strength = agreement(axes, voxel, way)
    off = 1.0 - cosine * cosine
    off = off * off * off if metric.on_lattice else off
    return math.sqrt(
        1.0 + (metric.across * metric.across - 1.0) * (1.0 - strength + strength * off)
    )


@inline
def _straighten(
    axes: Axes,
    affine: Affine,
    metric: Metric,
    slowness: Array,
    front: Front,
    here: int,
    shifts: Array,
    places: Array,
) -> None:
    """Try straight lines from where the neighbors came from; lattice steps leave staircases."""
    costs, parents = front
    end, tried = _center(axes, here), -1
    for shift in shifts:
        origin = parents[here + shift] + 0 if places[here + shift] == _SETTLED else -1
        if origin < 0 or origin == tried or origin == parents[here]:
            continue
        tried, start = origin, _center(axes, origin)
        span = subtract(end, start)
        move = transform_vector(affine, span)
        count = int(2.0 * max(abs(span[0]), abs(span[1]), abs(span[2])))
        way, piece, cost = scaled(move, 1.0 / norm(move)), norm(move) / count, costs[origin]
        for n in range(count):
            voxel = flat_index(axes.shape, add_scaled(start, span, (n + 0.5) / count))
            cost += (
                piece * _rate(axes, metric, voxel, way) * slowness[voxel]
                if axes.values[voxel, 3] >= 0
                else math.inf
            )
            if cost + piece * (count - 1 - n) > costs[here]:
                cost = math.inf
                break
        if cost < costs[here]:
            costs[here], parents[here] = cost, origin


@inline
def _center(axes: Axes, voxel: int) -> Vector:
    nx, ny, _ = axes.shape
    return voxel % nx + 0.5, voxel // nx % ny + 0.5, voxel // (nx * ny) + 0.5


@inline
def _rise(heap: Heap, voxel: int, cost: float) -> None:
    voxels, keys, places = heap
    at = places[voxel]
    while at > 0 and keys[(at - 1) >> 2] > cost:
        above = (at - 1) >> 2
        voxels[at], keys[at], places[voxels[above]] = voxels[above], keys[above], at
        at = above
    voxels[at], keys[at], places[voxel] = voxel, cost, at


@inline
def _drop_first(heap: Heap, size: int) -> None:
    voxels, keys, places = heap
    at, voxel, cost = 0, voxels[size], keys[size]
    keys[size] = math.inf  # as all beyond the end are, so that each node has four below it
    while 4 * at + 1 < size:
        first = 4 * at + 1
        a, b = (
            first + (keys[first + 1] < keys[first]),
            first + 2 + (keys[first + 3] < keys[first + 2]),
        )
        below = b if keys[b] < keys[a] else a
        if keys[below] >= cost:
            break
        voxels[at], keys[at], places[voxels[below]] = voxels[below], keys[below], at
        at = below
    if size:
        voxels[at], keys[at], places[voxel] = voxel, cost, at
