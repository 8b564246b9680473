"""Making a compact atlas of labeled bundles."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tractwise._runtime.errors import check_count
from tractwise.bundles.features import closest, equidistant, even_sample
from tractwise.core.atlas import OTHER, Atlas
from tractwise.core.image import Image
from tractwise.core.resampling import resample
from tractwise.core.scale import image_scale, notice_scale
from tractwise.core.tractogram import Tractogram


def build_atlas(
    bundles: Mapping[str, Tractogram], reference: Image, *, count: int = 150, credit: str = ""
) -> Atlas:
    """Make an atlas of one brain's bundles, with outliers removed and the rest subsampled.

    Parameters
    ----------
    bundles : mapping of str to Tractogram
        By name, as from `load_bundles`. ``"other"`` holds the brain's other streamlines.
    reference : Image
        In their space; best the brain's FA.
    count : int, optional
        The most streamlines that a bundle, or each of its groups, keeps. Twenty times as many of
        the others are kept.
    credit : str, optional
        Where the data come from.

    Returns
    -------
    Atlas
        `tractwise.workflows.save_atlas` writes it.
    """
    check_count("count", count)
    notice_scale(scale := image_scale(reference))
    kept, others = {}, None
    for name, given in bundles.items():
        tracts = replace(given, point_data={}, streamline_data={}, grid=reference.grid)
        tracts = tracts[tracts.lengths > 0]
        if name == OTHER:
            long = np.flatnonzero(tracts.lengths >= 20 * scale)
            others = resample(tracts[long[even_sample(len(long), 20 * count)]], points=12)
            continue
        grouped = np.concatenate([np.zeros(0, int), *tracts.groups.values()])
        parts = [*tracts.groups.values(), np.setdiff1d(range(len(tracts)), grouped)]
        chosen = [part[_inliers(tracts[part], count, scale)] for part in parts]
        kept[name] = resample(tracts[np.unique(np.concatenate(chosen))], spacing=2.5 * scale)
    return Atlas(kept, reference, others=others, credit=credit)


def _inliers(tracts: Tractogram, count: int, scale: float) -> np.ndarray:
    """Sample among the streamlines that have a close neighbor."""
    sample = even_sample(len(tracts), 10 * count)
    if len(sample) >= 30:
        lines, distances = equidistant(tracts[sample], 10), np.empty(len(sample))
        for half in 0, 1:
            distances[half::2] = closest(lines[half::2], lines[1 - half :: 2])[1]
        sample = sample[distances <= 3 * np.median(distances) + scale]
    return sample[even_sample(len(sample), count)]
