"""Anisotropic front propagation from a region by Dijkstra's algorithm, fastest along fibers."""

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
    """A 4-ary min-heap of voxels keyed by cost, and each voxel's position in it or its state."""

    voxels: Array
    keys: Array
    positions: Array


class Front(NamedTuple):
    """Each voxel's cost, infinite if it was not reached, and the voxel that it came from, or -1."""

    costs: Array
    parents: Array

    def path(self, voxel: int) -> list[int]:
        """Backtrack from a voxel to the source."""
        voxels = [int(voxel)]
        while self.parents[voxels[-1]] >= 0:
            voxels.append(int(self.parents[voxels[-1]]))
        return voxels


def propagate(
    axes: Axes,
    grid: Grid,
    sources: Array,
    metric: Metric,
    slowness: Array | None = None,
    goal: Array | None = None,
) -> Front:
    """Propagate from `sources` as far as `goal`. `slowness` multiplies each voxel's cost."""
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
    _dijkstra(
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
def _dijkstra(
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
    positions, rates = heap.positions, scratch()
    while size:
        current = heap.voxels[0]
        size -= 1
        _pop_min(heap, size)
        positions[current] = _SETTLED
        if not metric.on_lattice:
            _straighten(axes, affine, metric, slowness, front, current, shifts, positions)
        if is_goal[current]:
            continue
        for n in range(13):  # a step costs the same both ways
            rates[n] = rates[25 - n] = (
                _cost_per_mm(axes, metric, current, get_row(moves, n)) * slowness[current]
            )
        for n in range(26):
            neighbor, half = current + shifts[n], 0.5 * moves[n, 3]
            cost = costs[current] + half * rates[n]
            if cost + half >= costs[neighbor] or positions[neighbor] == _SETTLED:
                continue
            cost += (
                half * _cost_per_mm(axes, metric, neighbor, get_row(moves, n)) * slowness[neighbor]
            )
            if cost < costs[neighbor]:
                costs[neighbor], parents[neighbor] = cost, current
                if positions[neighbor] == _UNSEEN:
                    positions[neighbor] = size
                    size += 1
                _sift_up(heap, neighbor, cost)


@inline
def _cost_per_mm(axes: Axes, metric: Metric, voxel: int, direction: Vector) -> float:
    cosine, strength = agreement(axes, voxel, direction)
    misalignment = 1.0 - cosine * cosine
    misalignment = misalignment * misalignment * misalignment if metric.on_lattice else misalignment
    return math.sqrt(
        1.0 + (metric.across * metric.across - 1.0) * (1.0 - strength + strength * misalignment)
    )


@inline
def _straighten(
    axes: Axes,
    affine: Affine,
    metric: Metric,
    slowness: Array,
    front: Front,
    current: int,
    shifts: Array,
    positions: Array,
) -> None:
    """Try straight lines from the neighbors' parents, since lattice steps leave staircases."""
    costs, parents = front
    end, tried = _center(axes, current), -1
    for shift in shifts:
        origin = parents[current + shift] + 0 if positions[current + shift] == _SETTLED else -1
        if origin < 0 or origin == tried or origin == parents[current]:
            continue
        tried, start = origin, _center(axes, origin)
        span = subtract(end, start)
        move = transform_vector(affine, span)
        count = int(2.0 * max(abs(span[0]), abs(span[1]), abs(span[2])))
        direction, piece, cost = scaled(move, 1.0 / norm(move)), norm(move) / count, costs[origin]
        for n in range(count):
            voxel = flat_index(axes.shape, add_scaled(start, span, (n + 0.5) / count))
            cost += (
                piece * _cost_per_mm(axes, metric, voxel, direction) * slowness[voxel]
                if axes.values[voxel, 3] >= 0
                else math.inf
            )
            if cost + piece * (count - 1 - n) > costs[current]:
                cost = math.inf
                break
        if cost < costs[current]:
            costs[current], parents[current] = cost, origin


@inline
def _center(axes: Axes, voxel: int) -> Vector:
    nx, ny, _ = axes.shape
    return voxel % nx + 0.5, voxel // nx % ny + 0.5, voxel // (nx * ny) + 0.5


@inline
def _sift_up(heap: Heap, voxel: int, cost: float) -> None:
    voxels, keys, positions = heap
    node = positions[voxel]
    while node > 0 and keys[(node - 1) >> 2] > cost:
        parent = (node - 1) >> 2
        voxels[node], keys[node], positions[voxels[parent]] = voxels[parent], keys[parent], node
        node = parent
    voxels[node], keys[node], positions[voxel] = voxel, cost, node


@inline
def _pop_min(heap: Heap, size: int) -> None:
    voxels, keys, positions = heap
    node, voxel, cost = 0, voxels[size], keys[size]
    keys[size] = math.inf  # like all keys past the end, so that each node has four children
    while 4 * node + 1 < size:
        first = 4 * node + 1
        a, b = (
            first + (keys[first + 1] < keys[first]),
            first + 2 + (keys[first + 3] < keys[first + 2]),
        )
        child = b if keys[b] < keys[a] else a
        if keys[child] >= cost:
            break
        voxels[node], keys[node], positions[voxels[child]] = voxels[child], keys[child], node
        node = child
    if size:
        voxels[node], keys[node], positions[voxel] = voxel, cost, node
