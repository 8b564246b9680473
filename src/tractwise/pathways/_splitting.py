"""Clustering of routes: Wu's hierarchical 2-means, and the merging of oversplit clusters."""

import math

import numpy as np

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import FLAT, axes_at
from tractwise.pathways._curves import as_curves, as_tracts
from tractwise.pathways._pair import Bundle, ConnectorResult, Pair, Support
from tractwise.pathways._support import are_supported, best_support

_HUBERT = 0.7
_FOLLOWS = math.cos(math.radians(30))  # a route this near to the fibers' direction follows them
_MAX_GROUPS = 10  # that are tested, since each is another chance to pass by luck
_MAX_REJECTED = 3  # that are reported for a pair of regions
_MIN_SEPARATION = 8.0  # mm of mean distance, beyond which a rejected route is worth showing


def mean_distances(a: Array, b: Array) -> Array:
    """Return the mean point distance between each of some curves and each of some others."""
    gaps = a[:, None, ::3] - b[None, :, ::3]
    return np.sqrt(np.einsum("abpi,abpi->abp", gaps, gaps)).mean(axis=2)


def split(curves: Array, least: float) -> list[Array]:
    """Return groups of indices. A group whose curves are all within `least` mm stays whole."""
    distances = mean_distances(curves, curves)
    groups, waiting = [], [np.arange(len(curves))]
    while waiting:
        members = waiting.pop()
        within = distances[np.ix_(members, members)]
        if within.max() > least:
            second = _two_means(curves[members], within)
            # Three or more routes can defeat the statistic, but no bundle is 3 times that wide.
            if 0 < second.sum() < len(members) and (
                hubert(within, second) > _HUBERT or within.max() > 3 * least
            ):
                waiting += [members[second], members[~second]]
                continue
        groups.append(members)
    return groups


def merged(pair: Pair, curves: list[Array]) -> list[list[int]]:
    """Group the curves between which lie only more fibers of the same direction."""
    bundles: list[list[int]] = []
    for n, curve in enumerate(curves):
        match = next(
            (
                same
                for same in bundles
                if any(_are_same_bundle(pair, curve, curves[m]) for m in same)
            ),
            None,
        )
        if match is None:
            bundles.append([n])
        else:
            match.append(n)
    return bundles


def distinct(rejected: list[Bundle], accepted: list[Bundle]) -> list[Bundle]:
    """Return the best supported of the rejected bundles, but for repeats of any other."""
    known = [as_curves(bundle.tracts).mean(axis=0) for bundle in accepted]
    kept = []
    for bundle in sorted(rejected, key=lambda bundle: -bundle.support.fraction):
        curve = as_curves(bundle.tracts).mean(axis=0)
        if not known or mean_distances(curve[None], np.array(known)).min() > _MIN_SEPARATION:
            known.append(curve)
            kept.append(bundle)
    return kept[:_MAX_REJECTED]


def tested_bundles(pair: Pair, paths: Tractogram) -> ConnectorResult:
    """Sort paths, which come best first, into distinct bundles, and test each."""
    if not len(paths):
        return ConnectorResult()
    curves = as_curves(paths)
    groups = sorted(split(curves, 2 * float(pair.grid.voxel_size.mean())), key=min)[:_MAX_GROUPS]

    def test(members: Array) -> tuple[int, Support]:
        central = members[mean_distances(curves[members], curves[members]).sum(axis=1).argmin()]
        tried = np.unique([members.min(), central])
        best, support = best_support(pair, paths[tried])
        return tried[best], support

    representatives, supports = zip(*run_all(test, groups), strict=True)
    accepted_groups = [n for n, support in enumerate(supports) if pair.accepts(support)]
    bundles = []
    for same in merged(pair, [curves[groups[n]].mean(axis=0) for n in accepted_groups]):
        members = np.sort(np.concatenate([groups[accepted_groups[n]] for n in same]))
        kept = are_supported(pair, paths[members]) | (
            members == representatives[accepted_groups[same[0]]]
        )
        bundles.append(Bundle(paths[members[kept]], supports[accepted_groups[same[0]]]))
    largest = max((len(bundle.tracts) for bundle in bundles), default=0)
    bundles = [bundle for bundle in bundles if len(bundle.tracts) > 0.1 * largest]
    rejected = [
        Bundle(paths[members], support)
        for members, support in zip(groups, supports, strict=True)
        if not pair.accepts(support)
    ]

    def thinned(candidates: list[Bundle]) -> list[Bundle]:
        return [bundle._replace(tracts=bundle.tracts[: pair.count]) for bundle in candidates]

    return ConnectorResult(thinned(bundles), thinned(distinct(rejected, bundles)))


def _are_same_bundle(pair: Pair, a: Array, b: Array) -> bool:
    ends = as_curves(as_tracts(np.array([a, b])))
    if mean_distances(ends[:1], ends[1:]).item() < 1.5 * pair.grid.voxel_size.mean():
        return True
    blends = as_tracts(np.linspace(ends[0], ends[1], 9))
    astray = np.array([_mm_astray(pair, line) for line in resample(blends, spacing=1)])
    return bool(
        (astray - np.linspace(astray[0], astray[-1], 9)).max() < 0.25 * blends.lengths.mean()
    )


def _mm_astray(pair: Pair, line: Array) -> int:
    """Count the steps of a streamline that run where no fibers could."""
    moves = np.diff(line, axis=0)
    moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-9
    rows = axes_at(pair.axes, (line[1:] + line[:-1]) / 2, moves)
    cosines = np.abs((rows[:, :3] * moves).sum(axis=1))
    follows = np.where(rows[:, 3] == FLAT, cosines < 0.5, (rows[:, 3] > 0.5) & (cosines > _FOLLOWS))
    return int((~follows).sum())


def hubert(distances: Array, labels: Array) -> float:
    """Return Hubert's statistic: the correlation of distances with being in different groups."""
    i, j = np.triu_indices(len(labels), 1)
    apart, pair_distances = labels[i] != labels[j], distances[i, j]
    return (
        float(np.corrcoef(pair_distances, apart)[0, 1])
        if apart.std() > 0 and pair_distances.std() > 0
        else 1.0
    )


def _two_means(curves: Array, distances: Array) -> Array:
    prototypes = curves[list(np.unravel_index(distances.argmax(), distances.shape))]
    second = np.zeros(len(curves), dtype=bool)
    for _ in range(20):
        before, second = second, mean_distances(curves, prototypes).argmin(axis=1) == 1
        if (before == second).all() or second.all() or not second.any():
            break
        prototypes = np.array([curves[~second].mean(axis=0), curves[second].mean(axis=0)])
    return second
