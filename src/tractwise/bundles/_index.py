"""An index from voxels to the streamlines that run through them."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.voxel_mask import voxel_mask
from tractwise._numerics.vectors import get_row, norm, subtract
from tractwise._runtime import papers
from tractwise._runtime.jit import kernel
from tractwise._runtime.public import public
from tractwise._runtime.threads import in_order, run_all, thread_count
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid, reorder
from tractwise.core.image import Image
from tractwise.core.passage import Packed, Prism, pack_region, passes_through, voxel_visits
from tractwise.core.regions import Region, Sphere, cropped
from tractwise.core.tractogram import Tractogram, offsets_from, streamline_blocks

_MAX_VOXELS = 30_000_000
_PRISM = 8  # voxels of the index, that a mask of one slice is thicker than
_MARGIN = 40  # cells around a prism
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T


@papers.cites(papers.JIANG_2006)
class VoxelIndex:
    """A spatial index for fast queries of which streamlines pass through a region [1]_.

    Give it to `select` in place of the tractogram when many selections are made.

    Parameters
    ----------
    tracts : Tractogram
        Masks on its `grid` are answered fastest.

    Attributes
    ----------
    tracts : Tractogram
        The streamlines.
    """

    @public
    def __init__(self, tracts: Tractogram) -> None:
        self.tracts = tracts
        self._grid = _covering_grid(tracts)

        def visits(block: slice) -> tuple[Array, Array]:
            voxels, offsets = voxel_visits(tracts[block], self._grid)
            return voxels.astype(np.int32), offsets

        parts = streamline_blocks(tracts)
        block_visits = list(in_order(visits, parts))
        counts = np.zeros(np.prod(self._grid.shape), dtype=np.int64)
        for voxels, _ in block_visits:
            np.add.at(counts, voxels, 1)
        self._starts = offsets_from(counts)
        self._lines = np.empty(self._starts[-1], dtype=np.int32)
        counts[:] = self._starts[:-1]
        for block, (voxels, offsets) in zip(parts, block_visits, strict=True):
            _fill_index(voxels, offsets, block.start, counts, self._lines)

    def passing(self, region: Region, *, among: Bools | None = None) -> Bools:
        """Tell which streamlines pass through a region.

        Parameters
        ----------
        region : Image or Sphere
            A mask may be on any grid.
        among : ndarray of bool, optional
            Only these can be True, which saves work.

        Returns
        -------
        ndarray of bool, shape (streamlines,)
        """
        covered, touched = self._voxels(region)
        hits = self._listed(covered)
        if len(touched):
            near = self._listed(touched) & ~hits
            unsure = np.flatnonzero(near if among is None else near & among)
            hits[unsure] = passes_through(self.tracts, self._packed(region), unsure)
        return hits if among is None else hits & among

    def _near(self, region: Region) -> Bools:
        """Mark all streamlines that pass through a region, and some that only come close."""
        return self._listed(np.concatenate(self._voxels(region)))

    def _listed(self, voxels: Array) -> Bools:
        def mark(chunk: Array) -> Bools:
            marks = np.zeros(len(self.tracts), dtype=bool)
            _mark(np.ascontiguousarray(chunk), self._starts, self._lines, marks)
            return marks

        threads = thread_count()
        return np.any(run_all(mark, [voxels[n::threads] for n in range(threads)]), axis=0)

    def _voxels(self, region: Region) -> tuple[Array, Array]:
        """Return the voxels that surely lie within a region, and others that it may reach into."""
        grid = self._grid
        if isinstance(region, Sphere):
            reach = region.radius * np.linalg.norm(grid._inverse[:3, :3], axis=1) + 1
            center = grid.to_voxels(region.center)
            low, high = (
                np.clip(center + offset, 0, grid.shape).astype(int)
                for offset in (-reach, reach + 1)
            )
            voxels = np.mgrid[tuple(map(slice, low, high))].reshape(3, -1).T
            distances = (
                np.linalg.norm(grid.to_world(voxels) - region.center, axis=1) - region.radius
            )
            half = np.linalg.norm((_CORNERS - 0.5) @ grid.affine[:3, :3].T, axis=1).max() + 1e-3
            return self._flat(voxels[distances < -half]), self._flat(voxels[abs(distances) <= half])
        if self._is_prism(region):
            return self._in_prism(region)
        mask = cropped(region)
        data, mask_grid = reorder(mask.data, mask.grid, grid)
        to_index = grid._inverse @ mask_grid.affine
        corner = np.rint(to_index[:3, 3]).astype(int)
        if (
            np.abs(
                grid.to_voxels(mask_grid.to_world(_CORNERS * mask_grid.shape))
                - _CORNERS * mask_grid.shape
                - corner
            ).max()
            < 1e-4
        ):
            covered = np.zeros(grid.shape, dtype=bool, order="F")
            low, high = np.clip([corner, corner + mask_grid.shape], 0, grid.shape)
            covered[*map(slice, low, high)] = data[*map(slice, low - corner, high - corner)]
            return np.flatnonzero(covered.T), np.zeros(0, dtype=np.intp)
        touched = np.zeros(grid.shape, dtype=bool, order="F")
        half = np.abs(to_index[:3, :3]).sum(axis=1) / 2 + 1e-3
        centers = np.argwhere(data) @ to_index[:3, :3].T + to_index[:3, 3]
        low, high = (
            np.clip(centers + offset + 0.5, 0, np.subtract(grid.shape, 1)).astype(int)
            for offset in (-half, half)
        )
        for offset in np.ndindex(*(high - low).max(axis=0) + 1):
            touched[*np.minimum(low + offset, high).T] = True
        return np.zeros(0, dtype=np.intp), np.flatnonzero(touched.T)

    def _packed(self, region: Region) -> Packed:
        """Convert a region for kernels, which pass a prism by in long strides."""
        if isinstance(region, Sphere) or not self._is_prism(region):
            return pack_region(region)
        outline = _outline(region)
        steps = outline.outside * (region.voxel_size[:2].min() / self._longest_step)
        return Prism(voxel_mask(outline.mask.data, outline.mask.affine), steps.astype(np.int32))

    def _is_prism(self, mask: Image) -> bool:
        """Tell whether a mask is one very thick slice, such as a stroke in a 3D view."""
        is_thick = mask.shape[2] == 1 and mask.voxel_size[2] > _PRISM * self._grid.voxel_size.max()
        return bool(
            is_thick and np.allclose(mask.grid.axes.T @ mask.grid.axes, np.eye(3), atol=1e-4)
        )

    def _in_prism(self, region: Image) -> tuple[Array, Array]:
        """Do as `_voxels` for a prism."""
        mask, outside, inside = _outline(region)
        to_mask = mask.grid._inverse @ self._grid.affine
        # How far, in the mask's cells, a voxel of the index reaches from its center.
        corners = (_CORNERS - 0.5) @ to_mask[:3, :3].T
        reach, depth = np.hypot(*corners.T[:2]).max(), np.abs(corners[:, 2]).max()
        voxels, indices = self._visited
        u, v, w = to_mask[:3].astype(np.float32) @ indices
        cell = tuple(
            np.clip(x + (_MARGIN + 0.5), 0, n - 1).astype(np.intp)
            for x, n in zip((u, v), inside.shape, strict=True)
        )
        covered = (inside > reach)[cell] & (np.abs(w) < 0.499 - depth)
        return voxels[covered], voxels[(outside <= reach)[cell] & ~covered]

    @cached_property
    def _longest_step(self) -> float:
        def longest(block: slice) -> float:
            return _longest_segment(
                self.tracts.points, self.tracts.offsets[block.start : block.stop + 1]
            )

        return 1.001 * max([1e-3, *run_all(longest, streamline_blocks(self.tracts))])

    @cached_property
    def _visited(self) -> tuple[Array, Array]:
        """The flat indices of the voxels with streamlines, and their rows i, j, k and 1."""
        voxels = np.flatnonzero(np.diff(self._starts))
        indices = np.unravel_index(voxels, self._grid.shape, order="F")
        return voxels, np.array([*indices, np.ones(len(voxels))], np.float32)

    def _flat(self, voxels: Array) -> Array:
        return np.asarray(np.ravel_multi_index(tuple(voxels.T), self._grid.shape, order="F"))


class _Outline(NamedTuple):
    """A cropped prism; and, with a margin, the least distances in cells to it and out of it."""

    mask: Image
    outside: Array
    inside: Array


@lru_cache(4)
def _outline(prism: Image) -> _Outline:
    from scipy import ndimage

    mask = cropped(prism)
    cells = np.pad(mask.data[..., 0], _MARGIN)
    # Between two cells' centers is up to a diagonal farther than between points within them.
    distances = (np.maximum(ndimage.distance_transform_edt(x) - 1.5, 0) for x in (~cells, cells))
    return _Outline(mask, *distances)


def _covering_grid(tracts: Tractogram) -> Grid:
    """Return the tractogram's own voxels, or ones of 2 mm, as far as its points reach."""
    affine = np.diag([2.0, 2, 2, 1]) if tracts.grid is None else tracts.grid.affine.copy()
    corners = np.where(_CORNERS, tracts.bounds[1], tracts.bounds[0])
    while True:
        voxels = Grid((1, 1, 1), affine).to_voxels(corners)
        low, high = np.floor(voxels.min(axis=0)) - 1, np.ceil(voxels.max(axis=0)) + 1
        if np.prod(high - low + 1) <= _MAX_VOXELS:
            affine[:3, 3] += affine[:3, :3] @ low
            return Grid(tuple((high - low + 1).astype(int)), affine)
        affine[:3, :3] *= 2


@kernel
def _fill_index(voxels: Array, offsets: Array, first: int, free: Array, lines: Array) -> None:
    for line in range(len(offsets) - 1):
        for voxel in voxels[offsets[line] : offsets[line + 1]]:
            lines[free[voxel]] = first + line
            free[voxel] += 1


@kernel
def _mark(voxels: Array, starts: Array, lines: Array, marks: Bools) -> None:
    for voxel in voxels:
        for line in lines[starts[voxel] : starts[voxel + 1]]:
            marks[np.uint32(line)] = True


@kernel
def _longest_segment(points: Array, offsets: Array) -> float:
    longest = 0.0
    for line in range(len(offsets) - 1):
        for i in range(offsets[line], offsets[line + 1] - 1):
            longest = max(longest, norm(subtract(get_row(points, i + 1), get_row(points, i))))
    return longest
