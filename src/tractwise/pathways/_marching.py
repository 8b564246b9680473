"""The cheapest paths from a spreading front, and the volume of those that are nearly as cheap."""

import numpy as np

from tractwise.core._errors import check_range
from tractwise.core._resampling import resample, smooth
from tractwise.core._threads import run_all
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import Array
from tractwise.pathways._front import Front, Metric, spread
from tractwise.pathways._pair import Bundle, Found, Pair
from tractwise.pathways._splitting import supported_bundles


def fast_marching(pair: Pair, *, across: float = 8.0, fa_weight: float = 0.8) -> Found:
    """Spread a front from the start, and descend its cost from the end's voxels."""
    front = _front(pair, pair.voxels[0], across, fa_weight)
    return Found(_descended(pair, front), {"cost": pair.image(_finite(front.costs), np.nan)})


def volumetric(
    pair: Pair, *, extra_cost: float = 0.3, across: float = 8.0, fa_weight: float = 0.8
) -> Found:
    """Mark the voxels on a path that costs at most a share `extra_cost` more than the cheapest."""
    check_range("extra_cost", extra_cost, 0)
    out, back = run_all(lambda voxels: _front(pair, voxels, across, fa_weight), pair.voxels)
    bundles, total = _descended(pair, out), out.costs + back.costs
    # Any path can afford a dip into the tissue beside the bundle, so that gets less leeway.
    leeway = extra_cost * np.where(pair.axes.values[:, 3] > 0.5, 1, 0.25)
    inside = (total <= total.min() * (1 + leeway)) & bool(bundles)
    return Found(
        bundles, {"pathway": pair.image(inside, 0), "cost": pair.image(_finite(total), np.nan)}
    )


def _front(pair: Pair, sources: Array, across: float, fa_weight: float) -> Front:
    check_range("across", across, 1, 1000)
    check_range("fa_weight", fa_weight, 0, 1)
    slowness = None
    if fa_weight:
        fa = pair.field.fa.sample(
            pair.centers(np.arange(len(pair.axes.values))), interpolation="nearest", outside=0
        )
        slowness = (1 / np.maximum(1 - fa_weight + fa_weight * fa, 0.01)).astype(np.float32)
    return spread(pair.axes, pair.grid, sources, Metric(float(across)), slowness)


def _descended(pair: Pair, front: Front) -> list[Bundle]:
    ends = pair.voxels[1][np.argsort(front.costs[pair.voxels[1]], kind="stable")]
    ends = ends[np.isfinite(front.costs[ends])][: 2 * pair.count]
    paths = Tractogram.from_streamlines(
        pair.centers(np.array(front.path(end)[::-1])) for end in ends
    )
    paths = smooth(resample(paths, spacing=float(pair.grid.voxel_size.min()) / 2), passes=8)
    return supported_bundles(pair, paths)


def _finite(costs: Array) -> Array:
    return np.where(np.isfinite(costs), costs, np.nan).astype(np.float32)
