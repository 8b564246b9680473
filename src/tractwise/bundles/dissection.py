"""Interactive virtual dissection: successive ROI selections from one tractogram."""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tractwise._numerics.interpolation.cells import Lattice, lattice
from tractwise._numerics.interpolation.trilinear import is_within, value_at
from tractwise._numerics.vectors import get_row, transform_point
from tractwise._runtime.jit import kernel, prefetch
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.bundles._index import VoxelIndex
from tractwise.bundles._pieces import Pieces
from tractwise.bundles.selection import Selection, Step
from tractwise.core.image import Image
from tractwise.core.regions import Region, Sphere
from tractwise.core.scale import tract_scale
from tractwise.core.tractogram import Tractogram, offsets_from, ranges

_DRAWN_SPACING = 2.0  # mm between the points of a sample
_REMEMBERED = 16  # results


class Summary(NamedTuple):
    """A selection's size, its mean length in mm, and a map's mean over its points."""

    streamlines: int
    length: float
    mean: float


class Recipe(NamedTuple):
    """The conditions of `select` that the viewer offers."""

    steps: tuple[Step, ...] = ()
    ends_in: tuple[Region, ...] = ()
    min_length: float = 0.0
    max_length: float | None = None


class Dissector:
    """Answers each edit quickly: it caches a voxel index, recent results and streamline sums.

    Masks are recognized by identity, so pass the same objects again.
    """

    def __init__(self, tracts: Tractogram) -> None:
        self.tracts, self._scale = tracts, tract_scale(tracts)
        # One fixed order makes every sample fair, and keeps it steady from edit to edit.
        self._shuffled = np.random.default_rng(0).permutation(len(tracts))
        self._lock = threading.Lock()
        self._index: VoxelIndex | None = None
        self._everything = Selection.everything(tracts)
        self._recent: dict[tuple[Step, ...], Selection] = {}
        self._selection = lru_cache(8)(self._select)
        self._sums = lru_cache(2)(self._sum_whole)
        self._lost = lru_cache(2)(self._sum_lost)

    def prepare(self) -> None:
        """Build the index and load its kernels now, so that no edit waits for them."""
        middle, affine = self.tracts.bounds.mean(axis=0), np.diag([1, 1, 100 * self._scale, 1.0])
        affine[:3, 3] = middle
        for region in Sphere(middle, 5 * self._scale), Image(np.ones((1, 1, 1)), affine):
            self._everything.after(("trim", region), self._indexed())

    def streamlines(self, recipe: Recipe) -> Tractogram:
        """Return what `select` does."""
        kept, pieces = self._selection(recipe)
        return pieces.of(kept)

    def summary(self, recipe: Recipe, image: Image | None = None) -> Summary:
        """Sum up a selection. The mean is that of `measure`, and NaN if there is none."""
        kept, pieces = self._selection(recipe)
        lines, total, count = np.flatnonzero(kept), 0, 0
        with self._lock:
            lengths = pieces.lengths
            if image is not None:
                trimmed, lost = self._lost(image, pieces)
                total, count = (
                    self._sums(image).take(lines, axis=1).sum(axis=1) - lost @ kept[trimmed]
                )
        return Summary(
            len(lines),
            float(lengths[lines].mean()) if len(lines) else np.nan,
            float(total / count) if count else np.nan,
        )

    def sample(self, recipe: Recipe, most: int) -> Tractogram:
        """Return a random sample of a selection to draw, with fewer points but the same ends."""
        kept, pieces = self._selection(recipe)
        # Of a large selection, the start of the order has enough.
        first = self._shuffled[: int(2 * most * len(kept) / (np.count_nonzero(kept) + 1)) + 100]
        lines = first[kept[first]][:most]
        starts = pieces.starts[lines]
        counts = pieces.stops[lines] - starts
        starts, counts = starts[counts > 1], counts[counts > 1]
        middles = starts + (counts - 1) // 2
        gaps = np.linalg.norm(self.tracts.points[middles + 1] - self.tracts.points[middles], axis=1)
        gaps /= self._scale
        stride = (
            max(round(_DRAWN_SPACING / max(float(np.median(gaps)), 0.05)), 1) if len(gaps) else 1
        )
        fewer = -(-(counts - 1) // stride) + 1
        offsets = offsets_from(fewer)
        rows = ranges(np.zeros_like(fewer), fewer) * stride + np.repeat(starts, fewer)
        rows[offsets[1:] - 1] = starts + counts - 1
        return Tractogram(self.tracts.points.take(rows, axis=0), offsets)

    def _indexed(self) -> VoxelIndex:
        with self._lock:
            self._index = self._index or VoxelIndex(self.tracts)
            return self._index

    def _select(self, recipe: Recipe) -> Selection:
        selection = self._after(recipe.steps)
        if recipe.ends_in:
            selection = selection.ending_in(recipe.ends_in, self._indexed())
        return selection.of_length(recipe.min_length, recipe.max_length)

    def _after(self, steps: tuple[Step, ...]) -> Selection:
        """Go on from the most steps whose result is remembered."""
        recent = self._recent  # it is replaced and never changed, so threads need no lock
        known = next((n for n in range(len(steps), 0, -1) if steps[:n] in recent), 0)
        selection = recent[steps[:known]] if known else self._everything
        for n in range(known, len(steps)):
            selection = selection.after(steps[n], self._indexed())
            self._recent = dict([*self._recent.items(), (steps[: n + 1], selection)][-_REMEMBERED:])
        return selection

    def _sum_whole(self, image: Image) -> Array:
        return _map_sums(
            image, self.tracts.points, self.tracts.offsets[:-1], self.tracts.offsets[1:]
        )

    def _sum_lost(self, image: Image, pieces: Pieces) -> tuple[Array, Array]:
        """Return the trimmed streamlines, and the sums over what they lost, which is the less."""
        lines, (points, offsets) = (
            np.flatnonzero(pieces.is_trimmed),
            (self.tracts.points, self.tracts.offsets),
        )
        heads = _map_sums(image, points, offsets[lines], pieces.starts[lines])
        return lines, heads + _map_sums(image, points, pieces.stops[lines], offsets[lines + 1])


def _map_sums(image: Image, points: Array, starts: Array, stops: Array) -> Array:
    """Return a map's sum over each run of points, and the number of them that have a value."""
    sums = np.zeros((2, len(starts)))
    if len(starts):
        volume = np.require(image.data.ravel(order="F"), np.float32, "W")
        grid = lattice(image.shape, image.affine)
        run_all(
            lambda block: _sum_along(
                volume, grid, points, starts, stops, block.start, block.stop, sums
            ),
            blocks(len(starts), 8192),
        )
    return sums


@kernel
def _sum_along(
    volume: Array,
    grid: Lattice,
    points: Array,
    starts: Array,
    stops: Array,
    first: int,
    last: int,
    sums: Array,
) -> None:
    for line in range(first, last):
        prefetch(points, 3 * starts[min(line + 4, last - 1)])
        total, count = 0.0, 0
        for i in range(starts[line], stops[line]):
            position = transform_point(grid.to_voxels, get_row(points, i))
            if is_within(grid.shape, position):
                value = value_at(volume, grid.shape, position)
                if math.isfinite(value):
                    total, count = total + value, count + 1
        sums[0, line], sums[1, line] = total, count
