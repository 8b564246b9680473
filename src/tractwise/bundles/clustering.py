"""Clustering of streamlines into bundles."""

from dataclasses import replace
from typing import Any

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import check_count
from tractwise._runtime.public import options_of
from tractwise.bundles.methods import CLUSTERERS, METHOD
from tractwise.core.scale import at_adult_size, notice_scale, rescaled, tract_scale
from tractwise.core.tractogram import Tractogram


@options_of(CLUSTERERS)
@papers.cites(*CLUSTERERS.papers)
def cluster(
    tracts: Tractogram, *, method: str = METHOD.default, min_size: int | None = None, **options: Any
) -> Tractogram:
    """Cluster streamlines into bundles, whatever their order and directions.

    Parameters
    ----------
    tracts : Tractogram
        From any tool; no seeds are needed.
    method : {"similar", "cosine"}, optional
        ``"similar"`` links each fiber to its most similar neighbors, and so finds natural groups
        of any width [1]_. ``"cosine"`` makes groups of one width around mean tracts.
    min_size : int, optional
        Smaller groups are no bundle; by default a thousandth of all streamlines, and at least 3.
    **options
        The method's own. ``"similar"``: `neighbors` (K), `threshold` (T, the least similarity),
        `scale` (C, in mm) and `mutual` (link only fibers that choose each other). ``"cosine"``:
        `within`, the greatest root mean square distance from a mean tract, in mm. Default
        lengths follow the size of the anatomy.

    Returns
    -------
    Tractogram
        The same streamlines, with the groups ``bundle_01``, ``bundle_02`` ... largest first, in
        place of any others. Their data ``bundle`` is that number, or 0 for none.
    """
    scale, options = tract_scale(tracts), CLUSTERERS.defaults(method) | options
    notice_scale(scale)
    for option in CLUSTERERS[method].options:
        if option.unit == "MM" and options[option.name] is not None:
            options[option.name] = at_adult_size(options[option.name], scale)
    clusterer = CLUSTERERS.get(method, **options)
    smallest = max(3, len(tracts) // 1000) if min_size is None else min_size
    check_count("min_size", smallest)
    numbers, nonempty = np.zeros(len(tracts), dtype=np.int32), tracts.point_counts > 0
    if nonempty.any():
        labels = clusterer(rescaled(tracts if nonempty.all() else tracts[nonempty], 1 / scale))
        sizes = np.bincount(labels)
        ranks = np.argsort(np.argsort(-sizes, kind="stable")) + 1
        numbers[nonempty] = np.where(sizes >= smallest, ranks, 0)[labels]
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    return replace(
        tracts,
        streamline_data={**tracts.streamline_data, "bundle": numbers},
        groups={f"bundle_{n:02d}": group for n, group in enumerate(members) if n},
        group_data={},
    )
