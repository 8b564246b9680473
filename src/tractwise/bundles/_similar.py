"""Mishra's bundling: each fiber is linked to the K most similar, by ``R exp(-D / C)``."""

import math

import numpy as np
from scipy import spatial

from tractwise._numerics.union_find import find_root, point_to_roots
from tractwise._numerics.vectors import add_scaled, dot, get_row, norm, subtract
from tractwise._runtime.errors import check_count, check_range
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import blocks, run_all, thread_count
from tractwise._runtime.types import Array
from tractwise.bundles._leaders import canonical, gather
from tractwise.core.cosine import CosineSeries
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram, offsets_from, ranges

_SPACING = 3.0  # mm between the points that are compared
_COPIES = 0.15  # of the scale: fibers nearer than this are copies of one
_FRAGMENT = 10  # distinct fibers; a smaller group may follow a link that is not mutual


def similar(
    tracts: Tractogram,
    *,
    neighbors: int,
    threshold: float,
    scale: float,
    mutual: bool,
    within: float | None,
) -> Array:
    """Return the connected components. `neighbors`, `threshold` and `scale` are K, T and C.

    Links alone chain a whole brain into one group. So the strongest come first, and none joins
    two groups whose mean tracts are not `within` so many mm.
    """
    if within is not None:
        check_range("within", within, 0, above=True)
    check_count("neighbors", neighbors)
    check_range("threshold", threshold, 0, 1)
    check_range("scale", scale, 0, above=True)
    # Every seed along a fiber gives that fiber again, and its K links would all go to copies.
    rows, backward = canonical(CosineSeries.fit(tracts, degree=7))
    order = np.lexsort(rows.T[::-1])
    copies = np.empty(len(rows), dtype=np.int64)
    copies[order], leaders = gather(rows[order], _COPIES * scale, is_sorted=True)
    chosen = order[np.unique(copies[order], return_index=True)[1]]
    fibers = _resampled(tracts, chosen, backward)

    candidates = _candidates(leaders, 2 * neighbors + 4)
    scores = _scores(fibers, candidates, scale)
    best = np.argsort(-scores, axis=1, kind="stable")[:, :neighbors]
    targets, scores = (np.take_along_axis(table, best, axis=1) for table in (candidates, scores))
    sources, ranks = np.nonzero((scores >= threshold) & (scores > 0))
    targets, scores = targets[sources, ranks], scores[sources, ranks]
    is_one_way = ~_is_mutual(sources, targets) & mutual
    links = np.column_stack([sources, targets, is_one_way])[np.lexsort([-scores, is_one_way])]
    groups = np.arange(len(fibers))
    _join(links, np.inf if within is None else float(within), leaders, np.ones_like(groups), groups)
    return groups[copies]


def _resampled(tracts: Tractogram, chosen: Array, backward: Array) -> Tractogram:
    """Resample some streamlines, each in its canonical direction."""

    def resample_block(block: slice) -> Tractogram:
        lines = chosen[block]
        starts, stops = tracts.offsets[lines], tracts.offsets[lines + 1]
        counts = stops - starts
        indices = ranges(starts, counts)
        mirrored = np.repeat(starts + stops - 1, counts) - indices
        rows = np.where(np.repeat(backward[lines], counts), mirrored, indices)
        oriented = Tractogram(tracts.points.take(rows, axis=0), offsets_from(counts))
        return resample(oriented, spacing=_SPACING)

    return Tractogram.concatenate(run_all(resample_block, blocks(len(chosen), 2048)))


def _scores(fibers: Tractogram, candidates: Array, scale: float) -> Array:
    """Return each fiber's similarity to its candidates. Most pairs are listed from both sides."""
    indices = np.arange(len(fibers))[:, None]
    keys = np.minimum(indices, candidates) * len(fibers) + np.maximum(indices, candidates)
    keys, inverse = np.unique(keys, return_inverse=True)
    pairs, scores = np.column_stack(np.divmod(keys, len(fibers))), np.empty(len(keys))

    def compare(block: slice) -> None:
        _compare(fibers.points, fibers.offsets, pairs[block], scale, scores[block])

    run_all(compare, blocks(len(keys), 16384), "Comparing fibers")
    return scores[inverse]


def _candidates(rows: Array, count: int) -> Array:
    """Return the fibers of nearest coarse shape, in either direction; files hold no seeds."""
    coarse = rows[:, :9]
    tree = spatial.KDTree(np.vstack([coarse, coarse * np.repeat([1, -1, 1], 3)]))
    nearest = tree.query(
        coarse, range(1, min(count + 2, 2 * len(rows)) + 1), workers=thread_count()
    )[1]
    nearest = np.sort(nearest % len(rows), axis=1)
    is_repeat = np.diff(nearest, axis=1, prepend=-1) == 0
    return np.where(is_repeat | (nearest == np.arange(len(rows))[:, None]), -1, nearest)


def _is_mutual(sources: Array, targets: Array) -> Array:
    span = max(sources.max(initial=0), targets.max(initial=0)) + 1
    return np.isin(targets * span + sources, sources * span + targets, assume_unique=True)


@kernel
def _join(links: Array, within: float, centroids: Array, sizes: Array, parents: Array) -> None:
    """Merge groups along links of source, target and whether only a fragment may take it."""
    for n in range(len(links)):
        a, b = find_root(parents, links[n, 0]), find_root(parents, links[n, 1])
        if a == b or (links[n, 2] and sizes[a] >= _FRAGMENT):
            continue
        forward = backward = 0.0
        for k in range(centroids.shape[1]):
            forward += (centroids[a, k] - centroids[b, k]) ** 2
            backward += (centroids[a, k] - centroids[b, k] * (1 - k // 3 % 2 * 2)) ** 2
        if min(forward, backward) <= within * within:
            parents[b], sizes[a] = a, sizes[a] + sizes[b]
            for k in range(centroids.shape[1]):
                sign = -1.0 if backward < forward and k // 3 % 2 else 1.0
                centroids[a, k] += (sign * centroids[b, k] - centroids[a, k]) * sizes[b] / sizes[a]
    point_to_roots(parents)


@kernel
def _compare(points: Array, offsets: Array, pairs: Array, scale: float, scores: Array) -> None:
    for n in range(len(pairs)):
        i, j = pairs[n, 0], pairs[n, 1]
        scores[n] = 0.0
        if i >= 0:
            a, b = points[offsets[i] : offsets[i + 1]], points[offsets[j] : offsets[j + 1]]
            scores[n] = similarity(a, b, scale)


@inline
def similarity(a: Array, b: Array, scale: float) -> float:
    """Compare two evenly spaced fibers, whose correspondence starts where they are closest."""
    if len(a) < 2 or len(b) < 2:
        return 0.0
    i0, j0 = _closest(a, b)
    step_a, step_b = (
        norm(subtract(get_row(a, 1), get_row(a, 0))) + 1e-9,
        norm(subtract(get_row(b, 1), get_row(b, 0))) + 1e-9,
    )
    length_a, length_b = step_a * (len(a) - 1), step_b * (len(b) - 1)
    best = 0.0
    for sign in (1.0, -1.0):
        total, count = 0.0, 0
        for i in range(len(a)):
            position = j0 + sign * (i - i0) * step_a / step_b
            if -0.5 <= position <= len(b) - 0.5:
                j = min(max(int(position), 0), len(b) - 2)
                total += norm(
                    subtract(
                        get_row(a, i),
                        add_scaled(
                            get_row(b, j), subtract(get_row(b, j + 1), get_row(b, j)), position - j
                        ),
                    )
                )
                count += 1
        before, other = i0 * step_a, j0 * step_b if sign > 0.0 else length_b - j0 * step_b
        shared = min(before, other) + min(length_a - before, length_b - other)
        best = max(best, shared / (length_a + length_b - shared) * math.exp(-total / count / scale))
    return best


@inline
def _closest(a: Array, b: Array) -> tuple[int, int]:
    """Return the nearest points of two fibers, whose points are at most `_SPACING` apart."""
    min_squared, far, i0, j0 = math.inf, math.inf, 0, 0
    for i in range(len(a)):
        point, j = get_row(a, i), 0
        while j < len(b):
            gap = subtract(point, get_row(b, j))
            if dot(gap, gap) > far:  # the next three cannot be the nearest either
                j += 4
                continue
            if dot(gap, gap) < min_squared:
                min_squared, i0, j0 = dot(gap, gap), i, j
                far = (math.sqrt(min_squared) + 3.001 * _SPACING) ** 2
            j += 1
    return i0, j0
