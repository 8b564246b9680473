"""Interactive virtual dissection: successive ROI selections from one tractogram."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array, Bools
from tractwise.bundles._index import VoxelIndex
from tractwise.bundles.selection import Step, apply_steps
from tractwise.core.image import Image
from tractwise.core.regions import Sphere
from tractwise.core.scale import tract_scale
from tractwise.core.tractogram import Tractogram, offsets_from, ranges, streamline_blocks

_DRAWN_SPACING = 2.0  # mm between the points of a sample


class Summary(NamedTuple):
    """A selection's size, its mean length in mm, and a map's mean over its points."""

    streamlines: int
    length: float
    mean: float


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
        self._kept = lru_cache(32)(self._edit)
        self._sums = lru_cache(2)(self._sum_map)

    def prepare(self) -> None:
        """Build the index and load its kernels now, so that no edit waits for them."""
        middle = self.tracts.bounds.mean(axis=0)
        self._indexed().passing(Sphere(middle, 5 * self._scale))

    def kept(self, steps: Sequence[Step]) -> Bools:
        """Tell which streamlines are left after some edits, as `select` does."""
        return self._kept(tuple(steps))

    def summary(self, steps: Sequence[Step], image: Image | None = None) -> Summary:
        """Sum up a selection. The mean is that of `measure`, and NaN if there is none."""
        lines = np.flatnonzero(self.kept(steps))
        with self._lock:
            lengths = self.tracts.lengths
            sums = None if image is None else self._sums(image)
        total, count = (0, 0) if sums is None else sums.take(lines, axis=1).sum(axis=1)
        return Summary(
            len(lines),
            float(lengths[lines].mean()) if len(lines) else np.nan,
            float(total / count) if count else np.nan,
        )

    def sample(self, steps: Sequence[Step], most: int) -> Tractogram:
        """Return a random sample of a selection to draw, with fewer points but the same ends."""
        lines = self._shuffled[self.kept(steps)[self._shuffled]][:most]
        starts, counts = self.tracts.offsets[lines], self.tracts.point_counts[lines]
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

    def _edit(self, steps: tuple[Step, ...]) -> Bools:
        if not steps:
            return np.ones(len(self.tracts), dtype=bool)
        return apply_steps(self._indexed(), steps[-1:], self._kept(steps[:-1]))

    def _sum_map(self, image: Image) -> Array:
        def sum_block(block: slice) -> Array:
            offsets = self.tracts.offsets[block.start : block.stop + 1]
            values = image.sample(self.tracts.points[offsets[0] : offsets[-1]])
            known = np.isfinite(values)
            running = np.zeros((2, len(values) + 1))
            np.cumsum([np.where(known, values, 0), known], axis=1, out=running[:, 1:])
            return np.diff(running[:, offsets - offsets[0]])

        return np.hstack([np.zeros((2, 0)), *run_all(sum_block, streamline_blocks(self.tracts))])
