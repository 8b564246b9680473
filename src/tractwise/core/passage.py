"""Which streamlines pass through a region. Their segments are tested, not only their points."""

from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.geometry.voxel_mask import (
    Shape,
    VoxelMask,
    clip_to_box,
    flat_index,
    next_voxel,
    to_corner,
    voxel_mask,
)
from tractwise._numerics.vectors import add_scaled, dot, get_row, subtract, transform_point
from tractwise._runtime.jit import Generic, inline, kernel, prefetch
from tractwise._runtime.threads import blocks, in_order, run_all
from tractwise._runtime.types import Affine, Array, Bools, Vector
from tractwise.core.grid import Grid
from tractwise.core.regions import Region, Sphere, cropped
from tractwise.core.tractogram import Tractogram, offsets_from, segment_lengths, streamline_blocks


class Ball(NamedTuple):
    """A sphere, for kernels."""

    center: Vector
    radius: float


class Prism(NamedTuple):
    """A mask of one thick slice. From each of its cells, so many segments cannot reach it."""

    mask: VoxelMask
    clearances: Array


Packed = Ball | VoxelMask | Prism


def pack_region(region: Region) -> Ball | VoxelMask:
    """Convert a region for use in kernels."""
    if isinstance(region, Sphere):
        return Ball(region.center, region.radius)  # type: ignore[arg-type]
    box = cropped(region)
    return voxel_mask(box.data, box.affine)


def intersection(region: Any, a: Vector, b: Vector) -> float:
    """Return how far along the segment, from 0 to 1, it is inside the region; -1 if nowhere."""
    raise NotImplementedError("This runs only within a kernel.")


_INTERSECTION = Generic(intersection)


@_INTERSECTION.of(Ball)
def _intersect_ball(region: Ball, a: Vector, b: Vector) -> float:
    segment, start = subtract(b, a), subtract(a, region.center)
    time = min(max(-dot(start, segment) / (dot(segment, segment) + 1e-300), 0.0), 1.0)
    nearest = add_scaled(start, segment, time)
    return time if dot(nearest, nearest) <= region.radius * region.radius else -1.0


@_INTERSECTION.of(VoxelMask)
def _intersect_mask(region: VoxelMask, a: Vector, b: Vector) -> float:
    origin, target = transform_point(region.to_corner, a), transform_point(region.to_corner, b)
    for axis in range(3):
        if (
            max(origin[axis], target[axis]) < 0.0
            or min(origin[axis], target[axis]) > region.shape[axis]
        ):
            return -1.0
    if a == b:
        index = flat_index(region.shape, origin)
        return 0.0 if index >= 0 and region.inside[index] else -1.0
    velocity = subtract(target, origin)
    time, end = clip_to_box(origin, velocity, region.shape)
    while time < end:
        index, leaves = next_voxel(origin, velocity, region.shape, time, end)
        if index >= 0 and region.inside[index]:
            return 0.5 * (time + leaves)
        time = leaves
    return -1.0


@_INTERSECTION.of(Prism)
def _intersect_prism(region: Prism, a: Vector, b: Vector) -> float:
    return intersection(region.mask, a, b)


def clearance(region: Any, point: Vector) -> int:
    """Return a number of segments from a point on that surely miss the region."""
    return 0


@Generic(clearance, is_default=True).of(Prism)
def _clearance_of_prism(region: Prism, point: Vector) -> int:
    u, v, _ = transform_point(region.mask.to_corner, point)
    (width, height), margin = (
        region.clearances.shape,
        (len(region.clearances) - region.mask.shape[0]) // 2,
    )
    i, j = min(max(u + margin, 0.0), width - 1.0), min(max(v + margin, 0.0), height - 1.0)
    return int(region.clearances[int(i), int(j)])


@inline
def next_hit(region: Any, points: Array, start: int, stop: int, stride: int) -> int:
    """Return the first row from `start` whose segment meets the region; or `stop`, or more."""
    i = start
    while i < stop:
        skipped = clearance(region, get_row(points, i))
        if (
            not skipped
            and intersection(region, get_row(points, i), get_row(points, i + stride)) >= 0
        ):
            break
        i += max(skipped, 1)
    return i


@inline
def look_ahead(points: Array, starts: Array, stops: Array, lines: Array, n: int) -> None:
    """Start to load a streamline that comes soon. Scattered ones else wait on memory."""
    line = lines[min(n + 2, len(lines) - 1)]
    for index in range(3 * starts[line], 3 * stops[line], 16):
        prefetch(points, index)


@inline
def segments(start: int, stop: int) -> tuple[int, int, int]:
    """Return the rows that start segments, and the offset to their ends: 0 for a lone point."""
    stride = 1 if stop - start > 1 else 0
    return start, stop - stride, stride


def passes_through(
    tracts: Tractogram,
    region: Packed,
    among: Array | None = None,
    rows: tuple[Array, Array] | None = None,
) -> Bools:
    """Tell which streamlines, or which of those listed in `among`, pass through a region.

    `rows` has each streamline's first and past-the-last row of points, if only parts count.
    """
    starts, stops = rows or (tracts.offsets[:-1], tracts.offsets[1:])
    lines = np.arange(len(tracts)) if among is None else among
    passes = np.zeros(len(lines), dtype=bool)

    def test(block: slice) -> None:
        _passing(region, tracts.points, starts, stops, lines[block], passes[block])

    run_all(test, blocks(len(lines), 4096))
    return passes


@kernel
def _passing(
    region: Any, points: Array, starts: Array, stops: Array, lines: Array, passes: Bools
) -> None:
    for n in range(len(lines)):
        look_ahead(points, starts, stops, lines, n)
        start, stop, stride = segments(starts[lines[n]], stops[lines[n]])
        passes[n] = next_hit(region, points, start, stop, stride) < stop


def visit_counts(tracts: Tractogram, grid: Grid, weights: Array | None = None) -> Array:
    """Count the streamlines that run through each voxel, or sum their weights."""
    counts = np.zeros(np.prod(grid.shape), dtype=np.int64 if weights is None else np.float64)
    parts = streamline_blocks(tracts)
    visits = in_order(lambda part: voxel_visits(tracts[part], grid), parts)
    for part, (voxels, offsets) in zip(parts, visits, strict=True):
        own = 1 if weights is None else np.repeat(weights[part].astype(float), np.diff(offsets))
        np.add.at(counts, voxels, own)
    return counts.reshape(grid.shape, order="F")


def voxel_visits(tracts: Tractogram, grid: Grid) -> tuple[Array, Array]:
    """List the voxels that each streamline runs through, each once: flat indices, and offsets."""
    crossings = np.abs(grid._inverse[:3, :3]).sum() * segment_lengths(tracts).sum()
    capacity = min(crossings, len(tracts.points) * sum(grid.shape)) + 4 * len(tracts.points)
    voxels, counts = np.empty(int(capacity), dtype=np.int64), np.empty(len(tracts), dtype=np.int64)
    seen = np.zeros(np.prod(grid.shape), dtype=bool)
    _visits(tracts.points, tracts.offsets, to_corner(grid.affine), grid.shape, seen, voxels, counts)
    return voxels[: counts.sum()], offsets_from(counts)


@kernel
def _visits(
    points: Array,
    offsets: Array,
    to_corner: Affine,
    shape: Shape,
    seen: Bools,
    voxels: Array,
    counts: Array,
) -> None:
    used = 0
    for line in range(len(counts)):
        first = used
        start, stop, stride = segments(offsets[line], offsets[line + 1])
        for i in range(start, stop):
            origin = transform_point(to_corner, get_row(points, i))
            velocity = subtract(transform_point(to_corner, get_row(points, i + stride)), origin)
            time, end = clip_to_box(origin, velocity, shape)
            while time < end:
                index, time = next_voxel(origin, velocity, shape, time, end)
                if velocity == (0.0, 0.0, 0.0):
                    index = flat_index(shape, origin)
                if index >= 0 and not seen[index]:
                    seen[index] = True
                    voxels[used] = index
                    used += 1
        counts[line] = used - first
        for n in range(first, used):
            seen[voxels[n]] = False
