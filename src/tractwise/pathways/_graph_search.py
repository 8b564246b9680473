"""GTRACT: a graph search that branches where v1 is ambiguous, then guided tracking."""

import numpy as np

from tractwise._numerics.eigen import decompose
from tractwise._numerics.interpolation.tensors import sample_tensors, tensor_interpolator
from tractwise._numerics.tensor_maps import fractional_anisotropy
from tractwise._runtime.errors import check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.bundles.cutting import cut
from tractwise.core.cosine import CosineSeries
from tractwise.core.resampling import smooth
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import axes_at
from tractwise.pathways._fibers import sample_fibers
from tractwise.pathways._pair import ConnectorResult, Pair
from tractwise.pathways._splitting import tested_bundles
from tractwise.pathways._support import are_supported
from tractwise.tracking.tracker import track

_MAX_BRANCHES = 3000  # followed at a time: the least ambiguous
_MAX_LENGTH = 300.0  # mm
_GUIDED_SEEDS = 2000
_NEAR_GUIDE = 12.0  # mm


def graph_search(pair: Pair, *, branch_fa: float, branch_angle: float) -> ConnectorResult:
    """Follow v1 from the start, branching at low FA and sharp turns; keep what arrives."""
    check_range("branch_fa", branch_fa, 0, 1)
    check_range("branch_angle", branch_angle, 1, 60)
    arrived = smooth(_arrivals(pair, branch_fa, np.radians(branch_angle)), passes=6)
    return tested_bundles(pair, arrived)


def gtract(
    pair: Pair, *, branch_fa: float, branch_angle: float, guide_angle: float
) -> ConnectorResult:
    """Take the center line of the graph search as the guide, and track from the start again."""
    check_range("guide_angle", guide_angle, 0, 90)
    rough = graph_search(pair, branch_fa=branch_fa, branch_angle=branch_angle)
    seeds = pair.seeds(0, _GUIDED_SEEDS, np.random.default_rng(pair.seed))
    bundles = []
    for bundle in rough.bundles:
        guide = CosineSeries.fit(bundle.tracts).mean().tractogram()
        # The anisotropy may be nil in a gap, so only the test of support drops a false line.
        tracts = track(
            pair.field,
            method="guided",
            guide=guide,
            guide_angle=guide_angle,
            seeds=seeds,
            min_fa=0,
            min_length=0,
        )
        tracts = cut(Tractogram(tracts.points, tracts.offsets), pair.start, pair.end)
        tracts = tracts[CosineSeries.fit(tracts).distances(CosineSeries.fit(guide)) < _NEAR_GUIDE]
        tracts = tracts[:: len(tracts) // (2 * pair.count) + 1]
        tracts = tracts[are_supported(pair, tracts)][: pair.count]
        if not len(tracts):
            notice(
                "Routes",
                "No guided streamline follows a route, so it has those of the graph search.",
            )
        bundles.append(bundle._replace(tracts=tracts) if len(tracts) else bundle)
    return ConnectorResult(bundles, rough.rejected)


def _arrivals(pair: Pair, branch_fa: float, angle: float) -> Tractogram:
    """Advance all branches together; return those that reach the end, least ambiguous first."""
    tensors = tensor_interpolator(pair.field._masked, "linear")
    random = np.random.default_rng(pair.seed)
    step = 0.5 * float(pair.grid.voxel_size.min())
    target = pair.centers(pair.voxels[1]).mean(axis=0)
    seeds = pair.seeds(0, _MAX_BRANCHES // 3, random)
    first = decompose(sample_tensors(tensors, seeds))[1][:, 0]
    points, headings = np.vstack([seeds, seeds]), np.vstack([first, -first])
    ambiguous_mm = np.zeros((len(points), 2))  # recent, and in total
    levels = [(points, np.arange(len(points)))]
    arrived: list[tuple[float, int, int]] = []
    visited = np.zeros(0)
    max_ambiguous_mm = pair.max_gap if pair.check_support else np.inf
    alive = np.arange(len(points))
    while len(alive) and len(levels) * step < _MAX_LENGTH and len(arrived) < 5 * pair.count:
        last_keys = _keys(pair, points, headings)
        # Half a step ahead, as in the midpoint rule: Euler's steps drift out of every bend.
        ahead = points + step / 2 * headings
        values, vectors = decompose(sample_tensors(tensors, ahead))
        fa = fractional_anisotropy(values)
        if len(pair.fibers.peaks):
            vectors[:, 0] = sample_fibers(pair.fibers, ahead, headings).directions
        candidates = np.stack(
            [vectors[:, 0], vectors[:, 1], _in_cone(headings, target - points, angle, random)],
            axis=1,
        )
        cosines = np.einsum("nki,ni->nk", candidates, headings)
        is_ambiguous = (
            (fa < branch_fa)
            | (np.abs(cosines[:, 0]) < np.cos(angle))
            | (values[:, 1] > 0.8 * values[:, 0])
        )
        parents, kinds = np.nonzero(
            (np.abs(cosines) >= np.cos(angle) - 1e-9)
            & (is_ambiguous[:, None] | [True, False, False])
        )
        headings = candidates[parents, kinds] * np.sign(cosines[parents, kinds])[:, None]
        points = points[parents] + step * headings
        off_fiber_mm = step * ((kinds > 0) | (fa[parents] < pair.min_fa))
        ambiguous_mm = np.column_stack(
            [
                np.maximum(ambiguous_mm[parents, 0] + 2 * off_fiber_mm - step, 0),
                ambiguous_mm[parents, 1] + off_fiber_mm,
            ]
        )
        kept = np.flatnonzero(
            (axes_at(pair.axes, points)[:, 3] >= 0) & (ambiguous_mm[:, 0] <= max_ambiguous_mm)
        )
        kept = kept[np.argsort(ambiguous_mm[kept, 1], kind="stable")]
        # A branch that enters a voxel as another has done would only repeat it.
        keys = _keys(pair, points[kept], headings[kept])
        was_ambiguous = is_ambiguous[parents[kept]] & (
            ambiguous_mm[kept, 1] > 0
        )  # plain streamlines all go on
        is_first = np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
        stays = keys == last_keys[parents[kept]]  # a branch takes two steps to cross a voxel
        is_new = is_first & (stays | ~np.isin(keys, visited))
        visited = np.append(visited[-10 * _MAX_BRANCHES :], keys[was_ambiguous & is_new])
        kept = kept[is_new | ~was_ambiguous][:_MAX_BRANCHES]
        levels.append((points[kept], alive[parents[kept]]))
        ends = np.isin(pair.voxels_at(points[kept]), pair.voxels[1])
        arrived += [
            (ambiguous_mm[kept[n], 1], len(levels) - 1, n) for n in np.flatnonzero(ends).tolist()
        ]
        alive = np.flatnonzero(~ends)
        points, headings, ambiguous_mm = (
            points[kept[alive]],
            headings[kept[alive]],
            ambiguous_mm[kept[alive]],
        )
    return Tractogram.from_streamlines(
        _backtrack(levels, level, n) for _, level, n in sorted(arrived)[: 5 * pair.count]
    )


def _keys(pair: Pair, points: Array, headings: Array) -> Array:
    """Encode each branch's voxel and quantized heading as one number."""
    digits = np.rint(np.hstack([pair.grid.to_voxels(points), 3 * headings]))
    return digits @ [2**36, 2**24, 2**12, 64, 8, 1]


def _in_cone(headings: Array, toward: Array, angle: float, random: np.random.Generator) -> Array:
    """Draw a direction in a cone toward the target, and turn to it as far as a step may."""
    aims = toward / (np.linalg.norm(toward, axis=1, keepdims=True) + 1e-9)
    aims += random.normal(0, np.tan(angle) / 2, aims.shape)
    sideways = aims - headings * (aims * headings).sum(axis=1, keepdims=True)
    size = np.linalg.norm(sideways, axis=1, keepdims=True) + 1e-12
    deflection = np.minimum(
        np.arctan2(size, (aims * headings).sum(axis=1, keepdims=True)), angle / 2
    )
    return np.cos(deflection) * headings + np.sin(deflection) * sideways / size


def _backtrack(levels: list[tuple[Array, Array]], level: int, index: int) -> list[Array]:
    line = []
    for points, parents in levels[level::-1]:
        line.append(points[index])
        index = parents[index]
    return line[::-1]
