"""How well a tractogram matches a phantom's truth."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tractwise._numerics.morphology import dilate
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError
from tractwise.core.image import Image
from tractwise.core.overlap import check_overlap
from tractwise.core.passage import visit_counts
from tractwise.core.tractogram import Tractogram


@papers.cites(papers.COTE_2013)
@dataclass(frozen=True, eq=False)
class Score:
    """The measures of the Tractometer [1]_, as fractions from 0 to 1.

    Attributes
    ----------
    valid, invalid, unconnected : float
        Of all streamlines: those that join the two ends of a bundle, those that join two other
        end regions, and the rest.
    found : int
        The bundles with a valid streamline.
    overlap, overreach : float
        The voxels that a bundle's valid streamlines run through, inside and outside it, over the
        bundle's own; the mean of all bundles, found or not.
    bundles : DataFrame
        Per ``bundle``: its ``valid`` streamlines, ``overlap`` and ``overreach``.
    """

    valid: float
    invalid: float
    unconnected: float
    found: int
    overlap: float
    overreach: float
    bundles: pd.DataFrame


def score(tracts: Tractogram, bundles: Mapping[str, Image], ends: Mapping[str, Image]) -> Score:
    """Score a tractogram. An end counts if it lies in an end region or a voxel next to one.

    Parameters
    ----------
    tracts : Tractogram
        From any tool.
    bundles, ends : mapping of str to Image
        Those of a `Phantom`. Bundles without ends, such as rings, are left out.

    Returns
    -------
    Score
    """
    names = [name for name in bundles if name in ends and ends[name].data.any()]
    if not names:
        raise DataError("The phantom has no bundle with end regions, so nothing can be scored.")
    check_overlap(tracts, bundles[names[0]].grid, "the tractogram", "the phantom")
    lines = tracts[tracts.point_counts > 0]
    endpoints = lines.points[np.array([lines.offsets[:-1], lines.offsets[1:] - 1])]
    valid, reached, rows = np.zeros(len(lines), dtype=bool), [], []
    for name in names:
        truth, labels = bundles[name].data > 0, ends[name]
        regions = (Image(dilate(labels.data == n, 1.75, np.ones(3)), labels.affine) for n in (1, 2))
        start, end = (
            region.sample(endpoints, interpolation="nearest", outside=0) > 0 for region in regions
        )
        connects = np.asarray((start & end[::-1]).any(axis=0))
        valid |= connects
        reached += [start, end]
        visited = visit_counts(lines[connects], bundles[name].grid) > 0
        fractions = np.array([(visited & truth).sum(), (visited & ~truth).sum()]) / max(
            truth.sum(), 1
        )
        rows.append((name, int(connects.sum()), *fractions))
    within_one = np.all(reached, axis=1).any(axis=0)
    invalid = np.any(reached, axis=0).all(axis=0) & ~valid & ~within_one
    table = pd.DataFrame(rows, columns=["bundle", "valid", "overlap", "overreach"])
    counts = valid.sum(), invalid.sum(), len(tracts) - valid.sum() - invalid.sum()
    good, bad, neither = (float(count / max(len(tracts), 1)) for count in counts)
    means = float(table["overlap"].mean()), float(table["overreach"].mean())
    return Score(good, bad, neither, int((table["valid"] > 0).sum()), *means, table)
