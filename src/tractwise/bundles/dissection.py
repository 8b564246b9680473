"""Interactive virtual dissection: successive ROI selections from one tractogram."""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tractwise._numerics.interpolation.cells import Lattice, lattice
from tractwise._numerics.interpolation.trilinear import is_within, value_at
from tractwise._numerics.vectors import get_row, transform_point
from tractwise._runtime.jit import kernel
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
        self._sums = lru_cache(4)(self._sum_map)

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
        lines = np.flatnonzero(kept)
        with self._lock:
            lengths = pieces.lengths
            sums = None if image is None else self._sums(image, pieces)
        total, count = (0, 0) if sums is None else sums.take(lines, axis=1).sum(axis=1)
        return Summary(
            len(lines),
            float(lengths[lines].mean()) if len(lines) else np.nan,
            float(total / count) if count else np.nan,
        )

    def sample(self, recipe: Recipe, most: int) -> Tractogram:
        """Return a random sample of a selection to draw, with fewer points but the same ends."""
        kept, pieces = self._selection(recipe)
        lines = self._shuffled[kept[self._shuffled]][:most]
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

    def _sum_map(self, image: Image, pieces: Pieces) -> Array:
        """Return the sum of a map over each piece's points, and the number that have a value."""
        if pieces is self._everything.pieces:
            sums, lines = np.zeros((2, len(self.tracts))), np.arange(len(self.tracts))
        else:
            sums = self._sums(image, self._everything.pieces).copy()
            lines = np.flatnonzero(pieces.is_trimmed)
        volume = np.require(image.data.ravel(order="F"), np.float32, "W")
        rows, grid = (pieces.starts, pieces.stops), lattice(image.shape, image.affine)

        def add(block: slice) -> None:
            _sum_along(volume, grid, self.tracts.points, *rows, lines[block], sums)

        run_all(add, blocks(len(lines), 16384))
        return sums


@kernel
def _sum_along(
    volume: Array,
    grid: Lattice,
    points: Array,
    starts: Array,
    stops: Array,
    lines: Array,
    sums: Array,
) -> None:
    for line in lines:
        total, count = 0.0, 0
        for i in range(starts[line], stops[line]):
            position = transform_point(grid.to_voxels, get_row(points, i))
            if is_within(grid.shape, position):
                value = value_at(volume, grid.shape, position)
                if math.isfinite(value):
                    total, count = total + value, count + 1
        sums[0, line], sums[1, line] = total, count
