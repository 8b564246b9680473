"""Streamlines stored one after another, each behind its count of points, in 4-byte words."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.tractogram import Tractogram, offsets_from
from tractwise.io._limits import truncated_tracts


class Records(NamedTuple):
    """The number of words per point, and of a streamline's properties before and after them."""

    width: int
    before: int = 0
    after: int = 0

    def counts(self, words: Array, promised: int, path: Path) -> Array:
        """Walk int32 words from count to count; as far as they go if `promised` is 0."""
        numbers = words.astype(np.int32, copy=False).data
        width = self.width
        fixed = 1 + self.before + self.after
        counts, position, end = [], 0, len(words)
        for _ in range(min(promised or end, end)):
            if position >= end:
                break
            count = numbers[position]
            if count < 0:
                raise FileError(f"{path} is damaged: a streamline has {count} points.")
            counts.append(count)
            position += fixed + count * width
        if len(counts) < promised or position > end:
            raise truncated_tracts(path, promised, len(counts) - (position > end))
        return np.array(counts, dtype=np.int64)

    def split(self, words: Array, counts: Array) -> tuple[Array, Array]:
        """Return one row of words per point, and one per streamline."""
        is_point, _, properties = self._layout(counts)
        return words[: len(is_point)][is_point].reshape(-1, self.width), words[properties]

    def unpack(self, words: Array, counts: Array, affine: Array) -> tuple[Array, Array, Array]:
        """Do as `split` a block at a time, giving moved points apart from their other words."""
        offsets, fixed = offsets_from(counts), 1 + self.before + self.after
        points = np.empty((offsets[-1], 3), dtype=np.float32)
        others = np.empty((offsets[-1], self.width - 3), dtype=words.dtype)
        properties = np.empty((len(counts), fixed - 1), dtype=words.dtype)

        def unpack(block: slice) -> None:
            span = slice(offsets[block.start], offsets[block.stop])
            start = block.start * fixed + span.start * self.width
            rows, properties[block] = self.split(words[start:], counts[block])
            points[span], others[span] = moved_points(rows, affine), rows[:, 3:]

        run_all(unpack, blocks(len(counts), 2048))
        return points, others, properties

    def join(self, rows: Array, properties: Array, counts: Array) -> Array:
        """Undo `split`, for rows of float32 or int32; it gives int32 in this machine's order."""
        is_point, starts, places = self._layout(counts)
        words = np.empty(len(is_point), dtype=np.int32)
        words[is_point] = np.ascontiguousarray(rows).view(np.int32).ravel()
        words[starts], words[places] = counts, np.ascontiguousarray(properties).view(np.int32)
        return words

    def _layout(self, counts: Array) -> tuple[Array, Array, Array]:
        edges = offsets_from(1 + self.before + self.after + counts * self.width)
        properties = np.hstack(
            [
                edges[:-1, None] + 1 + np.arange(self.before),
                edges[1:, None] + np.arange(-self.after, 0),
            ]
        )
        is_point = np.ones(edges[-1], dtype=bool)
        is_point[edges[:-1]] = is_point[properties] = False
        return is_point, edges[:-1], properties


def moved_points(rows: Array, affine: Array) -> Array:
    """Apply an affine to the first three columns, giving float32."""
    points = np.empty((len(rows), 3), dtype=np.float32)

    def move(block: slice) -> None:
        with np.errstate(all="ignore"):
            moved = affine[:3, :3] @ rows[block, :3].T
            moved += affine[:3, 3:]
            for axis in range(3):
                points[block, axis] = moved[axis]

    run_all(move, blocks(len(rows), 1 << 14))
    return points


def required_grid(tracts: Tractogram, path: Path) -> Grid:
    """Return the grid along which a format stores its points."""
    if tracts.grid is None:
        raise OutputError(
            f"{path.name} needs the image that its streamlines belong to, as its format stores "
            "them in voxels. Name it with `reference`, or write .tck or .trx."
        )
    return tracts.grid
