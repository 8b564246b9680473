"""Selecting streamlines by the ROIs that they pass through."""

from collections.abc import Iterable, Sequence

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, check_choice, check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.options import AdultLength, scaled
from tractwise._runtime.types import Bools
from tractwise.bundles._index import VoxelIndex
from tractwise.core.cosine import CosineSeries
from tractwise.core.passage import pack_region, passes_through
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
    kept = apply_steps(tracts, edits)
    if ends:
        kept &= _ending_in(tractogram, ends)
    if min_length > 0 or max_length is not None:
        kept &= (tractogram.lengths >= min_length) & (tractogram.lengths <= (max_length or np.inf))
    if like is not None:
        if isinstance(within, AdultLength):
            notice_scale(scale := tract_scale(tractogram, like.grid))
            within = scaled(within, scale)
        kept &= tractogram.point_counts > 0
        kept[kept] = (
            CosineSeries.fit(tractogram[kept]).distances(CosineSeries.fit(like).mean()) <= within
        )
    return tractogram[kept]


def apply_steps(
    tracts: Tractogram | VoxelIndex, steps: Sequence[Step], start: Bools | None = None
) -> Bools:
    """Tell which streamlines are left after some edits, starting from all or from `start`."""
    for operation, _ in steps:
        check_choice("operation", operation, ("and", "or", "not"))
    count = len(tracts.tracts if isinstance(tracts, VoxelIndex) else tracts)
    kept = np.ones(count, dtype=bool) if start is None else start
    for operation, region in steps:
        among = ~kept if operation == "or" else kept
        if isinstance(tracts, VoxelIndex):
            hits = tracts.passing(region, among=among)
        else:
            hits = among.copy()
            hits[among] = passes_through(tracts, pack_region(region), np.flatnonzero(among))
        kept = hits if operation == "and" else kept ^ hits
    return kept


def _ending_in(tracts: Tractogram, regions: list[Region]) -> Bools:
    kept = tracts.point_counts > 0
    first, last = tracts.offsets[:-1][kept], tracts.offsets[1:][kept] - 1
    ends = tracts.points[np.array([first, last])].astype(np.float64)
    inner = tracts.points[np.array([np.minimum(first + 1, last), np.maximum(last - 1, first)])]
    # A FACT line ends on a face, which belongs to the voxel that the line is in.
    inward = inner - ends
    ends += 1e-3 * inward / np.maximum(np.linalg.norm(inward, axis=-1, keepdims=True), 1e-3)
    holds = np.array([contains(region, ends) for region in regions])
    if len(regions) == 2:
        kept[kept] = (holds[0] & holds[1, ::-1]).any(axis=0)
    else:
        kept[kept] = holds.any(axis=1).all(axis=0)
    return kept
