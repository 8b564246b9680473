"""The part of each streamline that runs between two regions."""

from typing import Any

import numpy as np

from tractwise._numerics.vectors import get_row, norm, subtract
from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.passage import intersection, pack_region
from tractwise.core.regions import Region, as_list
from tractwise.core.resampling import at_places
from tractwise.core.tractogram import Tractogram, offsets_from, ranges


def cut(tracts: Tractogram, start: Region, end: Region) -> Tractogram:
    """Cut streamlines down to their shortest stretch from one region to another.

    Parameters
    ----------
    tracts : Tractogram
        Those that miss either region are dropped.
    start, end : Image or Sphere
        Each result begins just inside `start` and finishes just inside `end`.

    Returns
    -------
    Tractogram
    """
    a, b = map(pack_region, as_list([start, end]))
    spans = np.full((len(tracts), 2), -1.0)

    def find(block: slice) -> None:
        _spans(a, b, tracts.points, tracts.offsets[block.start : block.stop + 1], spans[block])

    run_all(find, blocks(len(tracts), 4096))
    kept = spans[:, 0] >= 0
    part = tracts[kept]
    first, last = (spans[kept] + part.offsets[:-1, None]).T
    low, high = np.minimum(first, last), np.maximum(first, last)
    counts = np.maximum(np.ceil(high) - np.floor(low) + 1, 2).astype(np.int64)
    along = ranges(np.zeros_like(counts), counts)
    owner = np.repeat(np.arange(len(part)), counts)
    positions = np.where(
        (first <= last)[owner], np.floor(low)[owner] + along, np.ceil(high)[owner] - along
    )
    offsets = offsets_from(counts)
    positions[offsets[:-1]], positions[offsets[1:] - 1] = first, last
    return at_places(part, positions, counts)


@kernel
def _spans(start: Any, end: Any, points: Array, offsets: Array, spans: Array) -> None:
    """Find the closest pair of ROI hits, as fractional point indices within each streamline."""
    for line in range(len(spans)):
        arc, shortest = 0.0, np.inf
        at_start, at_end = (-1.0, -np.inf), (-1.0, np.inf)  # the latest place, and its arc length
        for i in range(offsets[line], offsets[line + 1] - 1):
            a, b = get_row(points, i), get_row(points, i + 1)
            size = norm(subtract(b, a))
            s, e = intersection(start, a, b), intersection(end, a, b)
            if s >= 0.0:
                at_start = i - offsets[line] + s, arc + s * size
            if e >= 0.0:
                at_end = i - offsets[line] + e, arc + e * size
            if abs(at_end[1] - at_start[1]) < shortest:
                shortest = abs(at_end[1] - at_start[1])
                spans[line, 0], spans[line, 1] = at_start[0], at_end[0]
            arc += size
