"""Telling routes apart: Wu's hierarchical 2-means, and the merging of what it splits too far."""

import numpy as np

from tractwise.core._tractogram import Tractogram
from tractwise.core._types import Array
from tractwise.pathways._curves import as_curves, as_tracts
from tractwise.pathways._pair import Bundle, Pair
from tractwise.pathways._support import is_supported, tell_of_unsupported, unsupported

_HUBERT = 0.7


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
        own = distances[np.ix_(members, members)]
        if own.max() > least:
            second = _two_means(curves[members], own)
            # Three or more routes can defeat the statistic, but no bundle is 3 times that wide.
            if 0 < second.sum() < len(members) and (
                hubert(own, second) > _HUBERT or own.max() > 3 * least
            ):
                waiting += [members[second], members[~second]]
                continue
        groups.append(members)
    return groups


def merged(pair: Pair, curves: list[Array]) -> list[list[int]]:
    """Group the curves between which lie only more fibers of the same course."""
    bundles: list[list[int]] = []
    for n, curve in enumerate(curves):
        home = next(
            (same for same in bundles if any(_are_one(pair, curve, curves[m]) for m in same)), None
        )
        if home is None:
            bundles.append([n])
        else:
            home.append(n)
    return bundles


def supported_bundles(pair: Pair, paths: Tractogram) -> list[Bundle]:
    """Sort the paths that the fibers bear out, which come best first, into distinct bundles."""
    kept = np.flatnonzero(is_supported(pair.axes, paths, pair.max_gap))
    if len(kept) <= 0.03 * len(paths):  # a few can slip through by luck
        if len(paths):
            tell_of_unsupported()
        return []
    curves = as_curves(paths[kept])
    groups = sorted(split(curves, 2 * float(pair.grid.voxel_size.mean())), key=min)
    alike = merged(pair, [curves[members].mean(axis=0) for members in groups])
    bundles = [kept[np.sort(np.concatenate([groups[n] for n in same]))] for same in alike]
    most = max(map(len, bundles))
    return [
        Bundle(paths[members[: pair.count]]) for members in bundles if len(members) > 0.1 * most
    ]


def _are_one(pair: Pair, a: Array, b: Array) -> bool:
    ends = as_curves(as_tracts(np.array([a, b])))
    if mean_distances(ends[:1], ends[1:]).item() < 1.5 * pair.grid.voxel_size.mean():
        return True
    blends = as_tracts(np.linspace(ends[0], ends[1], 9))
    astray = unsupported(pair.axes, blends)
    return bool(
        (astray - np.linspace(astray[0], astray[-1], 9)).max() < 0.25 * blends.lengths.mean()
    )


def hubert(distances: Array, labels: Array) -> float:
    """Return the correlation of the curves' distances with those of their two prototypes."""
    i, j = np.triu_indices(len(labels), 1)
    apart, found = labels[i] != labels[j], distances[i, j]
    return float(np.corrcoef(found, apart)[0, 1]) if apart.std() > 0 and found.std() > 0 else 1.0


def _two_means(curves: Array, distances: Array) -> Array:
    prototypes = curves[list(np.unravel_index(distances.argmax(), distances.shape))]
    second = np.zeros(len(curves), dtype=bool)
    for _ in range(20):
        before, second = second, mean_distances(curves, prototypes).argmin(axis=1) == 1
        if (before == second).all() or second.all() or not second.any():
            break
        prototypes = np.array([curves[~second].mean(axis=0), curves[second].mean(axis=0)])
    return second
