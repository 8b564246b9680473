"""Minimal paths by front propagation, and the volume of the paths that cost nearly as little."""

from dataclasses import replace

import numpy as np

from tractwise._runtime.errors import check_range
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.resampling import resample, smooth
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import BLOCKED
from tractwise.pathways._front import Front, Metric, propagate
from tractwise.pathways._pair import ConnectorResult, Pair
from tractwise.pathways._splitting import tested_bundles

_CORRIDOR = 6.0  # mm from a route's streamlines, within which fibers may belong to its volume


def fast_marching(pair: Pair, *, across: float, fa_weight: float) -> ConnectorResult:
    """Propagate a front from the start, and backtrack from the end's voxels."""
    front = _front(pair, pair.voxels[0], across, fa_weight)
    images = {"cost": pair.image(_finite(front.costs), np.nan)}
    return replace(_backtracked(pair, front), images=images)


def volumetric(
    pair: Pair, *, extra_cost: float, across: float, fa_weight: float
) -> ConnectorResult:
    """Mark the paths that cost at most a fraction `extra_cost` more than a route's cheapest."""
    check_range("extra_cost", extra_cost, 0)

    def fronts(within: Pair) -> list[Front]:
        return run_all(lambda voxels: _front(within, voxels, across, fa_weight), within.voxels)

    forward, backward = fronts(pair)
    found, inside = _backtracked(pair, forward), np.zeros(len(forward.costs), dtype=bool)
    # Any path can afford a dip into the tissue beside the bundle, so that gets less leeway.
    leeway = extra_cost * np.where(pair.axes.values[:, 3] > 0.5, 1, 0.25)
    for bundle in found.bundles:
        # The fronts spread anew along the route alone, or they would take a rejected shortcut.
        values = pair.axes.values.copy()
        values[~_corridor(pair, bundle.tracts), 3] = BLOCKED
        from_start, from_end = fronts(replace(pair, axes=pair.axes._replace(values=values)))
        total = from_start.costs + from_end.costs
        inside |= np.isfinite(total) & (total <= total.min() * (1 + leeway))
    if pair.check_support:
        inside &= pair.fibers.tissue.inside
    costs = _finite(forward.costs + backward.costs)
    images = {"pathway": pair.image(inside, 0), "cost": pair.image(costs, np.nan)}
    return replace(found, images=images)


def _corridor(pair: Pair, tracts: Tractogram) -> Bools:
    """Mark the voxels that some streamlines pass, and those near them that hold fibers."""
    from scipy import ndimage

    passed = np.zeros(len(pair.axes.values), dtype=bool)
    passed[pair.voxels_at(tracts.points)] = True
    distances = ndimage.distance_transform_edt(
        ~passed.reshape(pair.grid.shape, order="F"), pair.grid.voxel_size
    )
    return passed | ((distances.ravel(order="F") <= _CORRIDOR) & (pair.axes.values[:, 3] > 0.5))


def _front(pair: Pair, sources: Array, across: float, fa_weight: float) -> Front:
    check_range("across", across, 1, 1000)
    check_range("fa_weight", fa_weight, 0, 1)
    slowness = None
    if fa_weight:
        fa = pair.field.fa.sample(
            pair.centers(np.arange(len(pair.axes.values))), interpolation="nearest", outside=0
        )
        slowness = (1 / np.maximum(1 - fa_weight + fa_weight * fa, 0.01)).astype(np.float32)
    return propagate(pair.axes, pair.grid, sources, Metric(float(across)), slowness)


def _backtracked(pair: Pair, front: Front) -> ConnectorResult:
    ends = pair.voxels[1][np.argsort(front.costs[pair.voxels[1]], kind="stable")]
    ends = ends[np.isfinite(front.costs[ends])][: 2 * pair.count]
    paths = Tractogram.from_streamlines(
        pair.centers(np.array(front.path(end)[::-1])) for end in ends
    )
    paths = smooth(resample(paths, spacing=float(pair.grid.voxel_size.min()) / 2), passes=8)
    return tested_bundles(pair, paths)


def _finite(costs: Array) -> Array:
    return np.where(np.isfinite(costs), costs, np.nan).astype(np.float32)
