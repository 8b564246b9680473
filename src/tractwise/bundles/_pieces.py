"""Trimming: the piece that is left of each streamline, as rows of its tractogram's points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tractwise._numerics.vectors import get_row, norm, subtract
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.passage import Packed, look_ahead, next_hit
from tractwise.core.tractogram import Tractogram, offsets_from, ranges


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each streamline's first and past-the-last row; and their lengths, once any is trimmed."""

    tracts: Tractogram
    starts: Array
    stops: Array
    _lengths: Array | None = None

    @classmethod
    def whole(cls, tracts: Tractogram) -> "Pieces":
        """Leave every streamline as it is."""
        return cls(tracts, tracts.offsets[:-1], tracts.offsets[1:])

    @cached_property
    def is_trimmed(self) -> Bools:
        """Which streamlines are not whole."""
        if self._lengths is None:
            return np.zeros(len(self.tracts), dtype=bool)
        return np.asarray(self.stops - self.starts < self.tracts.point_counts)

    @property
    def lengths(self) -> Array:
        """The length of each piece, in mm."""
        return self.tracts.lengths if self._lengths is None else self._lengths

    def trimmed(self, lines: Array, region: Packed) -> "Pieces":
        """Cut these streamlines down to their longest stretch outside a region, which may be 0."""
        starts, stops, lengths = self._copies()

        def trim(block: slice) -> None:
            _trim(region, self.tracts.points, lines[block], starts, stops, lengths)

        run_all(trim, blocks(len(lines), 8192))
        return Pieces(self.tracts, starts, stops, lengths)

    def restored(self, lines: Array) -> "Pieces":
        """Make these streamlines whole again."""
        if not self.is_trimmed[lines].any():
            return self
        starts, stops, lengths = self._copies()
        starts[lines], stops[lines] = self.tracts.offsets[lines], self.tracts.offsets[lines + 1]
        lengths[lines] = self.tracts.lengths[lines]
        return Pieces(self.tracts, starts, stops, lengths)

    def of(self, kept: Bools) -> Tractogram:
        """Return the pieces of some streamlines, with their data and groups."""
        part = self.tracts[kept]
        if self._lengths is None:
            return part
        counts = (self.stops - self.starts)[kept]
        rows = ranges(self.starts[kept], counts)
        data = {name: values[rows] for name, values in self.tracts.point_data.items()}
        points, offsets = self.tracts.points[rows], offsets_from(counts)
        return replace(part, points=points, offsets=offsets, point_data=data)

    def _copies(self) -> list[Array]:
        return run_all(np.copy, [self.starts, self.stops, self.lengths])


@kernel
def _trim(
    region: Any, points: Array, lines: Array, starts: Array, stops: Array, lengths: Array
) -> None:
    for n, line in enumerate(lines):
        look_ahead(points, starts, stops, lines, n)
        start, last = starts[line], stops[line] - 1
        hit = first_hit = min(next_hit(region, points, start, last, 1), last)
        longest = 0.0, start, start
        while True:
            following = next_hit(region, points, hit + 1, last, 1)
            if following >= last:
                break
            longest = _longer(longest, _length(points, hit + 1, following), hit + 1, following)
            hit = following
        # Only the end with fewer points is measured. The other has the rest of the length.
        hit = min(hit + 1, last)
        rest = lengths[line] - _length(points, first_hit, hit)
        if first_hit - start < last - hit:
            head = _length(points, start, first_hit)
        else:
            head = rest - _length(points, hit, last)
        longest = _longer(_longer(longest, head, start, first_hit), rest - head, hit, last)
        lengths[line], starts[line], stops[line] = longest


@inline
def _longer(piece: tuple[float, int, int], length: float, first: int, last: int) -> Any:
    return (length, first, last + 1) if last > first and length > piece[0] else piece


@inline
def _length(points: Array, first: int, last: int) -> float:
    length = 0.0
    for i in range(first, last):
        length += norm(subtract(get_row(points, i + 1), get_row(points, i)))
    return length
