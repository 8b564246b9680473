"""Trimming: the piece that is left of each streamline, as rows of its tractogram's points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tractwise._numerics.vectors import get_row, norm, subtract
from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.passage import intersection, pack_region
from tractwise.core.regions import Region
from tractwise.core.tractogram import Tractogram, offsets_from, ranges


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each streamline's first and past-the-last row. `trimmed_lengths` is NaN for a whole one."""

    tracts: Tractogram
    starts: Array
    stops: Array
    trimmed_lengths: Array | None = None

    @classmethod
    def whole(cls, tracts: Tractogram) -> "Pieces":
        """Leave every streamline as it is."""
        return cls(tracts, tracts.offsets[:-1], tracts.offsets[1:])

    @cached_property
    def is_trimmed(self) -> Bools:
        """Which streamlines are not whole."""
        if self.trimmed_lengths is None:
            return np.zeros(len(self.tracts), dtype=bool)
        return np.asarray(self.trimmed_lengths >= 0)

    @cached_property
    def lengths(self) -> Array:
        """The length of each piece, in mm."""
        if self.trimmed_lengths is None:
            return self.tracts.lengths
        return np.fmin(self.trimmed_lengths, self.tracts.lengths)

    def trimmed(self, lines: Array, region: Region) -> "Pieces":
        """Cut these streamlines down to their longest stretch outside a region, which may be 0."""
        packed, (starts, stops, lengths) = pack_region(region), self._copies()

        def trim(block: slice) -> None:
            _trim(packed, self.tracts.points, lines[block], starts, stops, lengths)

        run_all(trim, blocks(len(lines), 16384))
        return Pieces(self.tracts, starts, stops, lengths)

    def restored(self, lines: Array) -> "Pieces":
        """Make these streamlines whole again."""
        if not self.is_trimmed[lines].any():
            return self
        starts, stops, lengths = self._copies()
        starts[lines], stops[lines] = self.tracts.offsets[lines], self.tracts.offsets[lines + 1]
        lengths[lines] = np.nan
        return Pieces(self.tracts, starts, stops, lengths)

    def of(self, kept: Bools) -> Tractogram:
        """Return the pieces of some streamlines, with their data and groups."""
        part = self.tracts[kept]
        if self.trimmed_lengths is None:
            return part
        counts = (self.stops - self.starts)[kept]
        rows = ranges(self.starts[kept], counts)
        data = {name: values[rows] for name, values in self.tracts.point_data.items()}
        points, offsets = self.tracts.points[rows], offsets_from(counts)
        return replace(part, points=points, offsets=offsets, point_data=data)

    def _copies(self) -> tuple[Array, Array, Array]:
        lengths = self.trimmed_lengths
        lengths = np.full(len(self.tracts), np.nan) if lengths is None else lengths.copy()
        return self.starts.copy(), self.stops.copy(), lengths


@kernel
def _trim(
    region: Any, points: Array, lines: Array, starts: Array, stops: Array, lengths: Array
) -> None:
    for line in lines:
        first, length = starts[line], 0.0
        longest = 0.0, first, first
        for i in range(starts[line], stops[line] - 1):
            a, b = get_row(points, i), get_row(points, i + 1)
            if intersection(region, a, b) >= 0.0:
                first, length = i + 1, 0.0
                continue
            length += norm(subtract(b, a))
            if length > longest[0]:
                longest = length, first, i + 2
        lengths[line], starts[line], stops[line] = longest
