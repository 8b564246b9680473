"""Selecting streamlines by the ROIs that they pass through."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, check_choice, check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.options import AdultLength, scaled
from tractwise._runtime.types import Array, Bools
from tractwise.bundles._index import VoxelIndex
from tractwise.bundles._pieces import Pieces
from tractwise.core.cosine import CosineSeries
from tractwise.core.passage import Packed, pack_region, passes_through
from tractwise.core.regions import Region, as_list, check_reach, contains
from tractwise.core.scale import notice_scale, tract_scale
from tractwise.core.tractogram import Tractogram

Step = tuple[str, Region]

_WITHIN = AdultLength(10)


@papers.cites(papers.JIANG_2006)
def select(
    tracts: Tractogram | VoxelIndex,
    *,
    steps: Iterable[Step] = (),
    include: Region | Sequence[Region] = (),
    exclude: Region | Sequence[Region] = (),
    ends_in: Region | Sequence[Region] = (),
    like: Tractogram | None = None,
    within: float = _WITHIN,
    min_length: float = 0.0,
    max_length: float | None = None,
) -> Tractogram:
    """Keep the streamlines that meet every condition. Segments count, not only points [1]_.

    Parameters
    ----------
    tracts : Tractogram or VoxelIndex
        An index makes repeated selections instant.
    steps : iterable of (str, region), optional
        Edits in order, starting from all streamlines. ``"and"`` keeps those of the current set
        that pass through the region, ``"not"`` drops them, and ``"or"`` adds them from the whole.
        ``"trim"`` cuts them at their last point before it, and keeps each one's longest piece.
    include, exclude : region or sequence of regions, optional
        Then keep those that pass through all of `include` and none of `exclude`.
    ends_in : region or sequence of regions, optional
        Each must hold an end. With two regions, they must hold different ends.
    like : Tractogram, optional
        Keep those whose cosine series lie `within` so many mm, as a root mean square, of this
        reference tract, or of the mean tract of several.
    within : float, optional
        In mm. The default follows the size of the anatomy.
    min_length, max_length : float, optional
        In mm.

    Returns
    -------
    Tractogram
        In the old order, with its data and groups. It may be empty.
    """
    check_range("min_length", min_length, 0)
    check_range("within", within, 0)
    if max_length is not None:
        check_range("max_length", max_length, min_length)
    tractogram = tracts.tracts if isinstance(tracts, VoxelIndex) else tracts
    edits = [(operation, as_list(region)[0]) for operation, region in steps]
    edits += [("and", region) for region in as_list(include)]
    edits += [("not", region) for region in as_list(exclude)]
    for operation, _ in edits:
        check_choice("operation", operation, ("and", "or", "not", "trim"))
    ends = as_list(ends_in)
    if tractogram.grid is not None:
        for region in (*(region for _, region in edits), *ends):
            try:
                check_reach(region, tractogram.grid.bounds, "the streamlines' image")
            except DataError as error:
                notice("Selection", str(error))
    if len(edits) and edits[0][0] == "or":
        notice(
            "Selection",
            "The first edit is an OR, which adds nothing to all streamlines. Start with an AND.",
        )
    index, selection = (
        tracts if isinstance(tracts, VoxelIndex) else None,
        Selection.everything(tractogram),
    )
    for edit in edits:
        selection = selection.after(edit, index)
    if ends:
        selection = selection.ending_in(ends, index)
    kept, pieces = selection.of_length(min_length, max_length)
    result = pieces.of(kept)
    if like is None:
        return result
    if isinstance(within, AdultLength):
        notice_scale(scale := tract_scale(tractogram, like.grid))
        within = scaled(within, scale)
    result = result[result.point_counts > 0]
    return result[CosineSeries.fit(result).distances(CosineSeries.fit(like).mean()) <= within]


class Selection(NamedTuple):
    """Which streamlines are kept, and what piece of each."""

    kept: Bools
    pieces: Pieces

    @classmethod
    def everything(cls, tracts: Tractogram) -> "Selection":
        """Keep all streamlines, whole."""
        return cls(np.ones(len(tracts), dtype=bool), Pieces.whole(tracts))

    def after(self, step: Step, index: VoxelIndex | None = None) -> "Selection":
        """Apply one edit."""
        (operation, region), (kept, pieces) = step, self
        if operation == "or":
            added = Selection(~kept, Pieces.whole(pieces.tracts))._passing(region, index)
            return Selection(kept | added, pieces.restored(np.flatnonzero(added)))
        hits = self._passing(region, index)
        if operation == "trim":
            pieces = pieces.trimmed(np.flatnonzero(hits), _packed(region, index))
            return Selection(kept & ~(hits & (pieces.stops == pieces.starts)), pieces)
        return Selection(hits if operation == "and" else kept ^ hits, pieces)

    def ending_in(self, regions: Sequence[Region], index: VoxelIndex | None = None) -> "Selection":
        """Require an end in each region. With two regions, they must hold different ends."""
        kept, pieces = self.kept & (self.pieces.stops > self.pieces.starts), self.pieces
        if index is not None:
            kept &= np.all([index._near(region) for region in regions], axis=0)
        lines = np.flatnonzero(kept)
        first, last = pieces.starts[lines], pieces.stops[lines] - 1
        kept[lines] = _holds_ends(regions, pieces.tracts, first, last)
        return Selection(kept, pieces)

    def of_length(self, shortest: float, longest: float | None) -> "Selection":
        """Require a length, in mm."""
        if not shortest and longest is None:
            return self
        lengths, longest = self.pieces.lengths, np.inf if longest is None else longest
        return Selection(self.kept & (shortest <= lengths) & (lengths <= longest), self.pieces)

    def _passing(self, region: Region, index: VoxelIndex | None) -> Bools:
        pieces = self.pieces
        hits = self.kept.copy() if index is None else index.passing(region, among=self.kept)
        unsure = np.flatnonzero(hits if index is None else hits & pieces.is_trimmed)
        if len(unsure):
            rows = pieces.starts, pieces.stops
            hits[unsure] = passes_through(pieces.tracts, _packed(region, index), unsure, rows)
        return hits


def _packed(region: Region, index: VoxelIndex | None) -> Packed:
    return pack_region(region) if index is None else index._packed(region)


def _holds_ends(regions: Sequence[Region], tracts: Tractogram, first: Array, last: Array) -> Bools:
    ends = tracts.points.take([first, last], axis=0).astype(np.float64)
    inner = tracts.points.take([np.minimum(first + 1, last), np.maximum(last - 1, first)], axis=0)
    # A FACT line ends on a face, which belongs to the voxel that the line is in.
    inward = inner - ends
    ends += 1e-3 * inward / np.maximum(np.linalg.norm(inward, axis=-1, keepdims=True), 1e-3)
    holds = np.array([contains(region, ends) for region in regions])
    if len(regions) == 2:
        return np.asarray((holds[0] & holds[1, ::-1]).any(axis=0))
    return np.asarray(holds.any(axis=1).all(axis=0))
