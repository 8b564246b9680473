"""Leader clustering of streamlines by the distance between their cosine series."""

import numpy as np

from tractwise._runtime.errors import check_range
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.cosine import CosineSeries
from tractwise.core.tractogram import Tractogram

_REFERENCE_DIRECTION = np.array(
    [0.3183, 0.5772, 0.7519], dtype=np.float32
)  # along no axis of any grid


def cosine(tracts: Tractogram, *, within: float) -> Array:
    """Assign each streamline to the nearest centroid `within` so many mm, or to a new one."""
    check_range("within", within, 0, above=True)
    rows, _ = canonical(CosineSeries.fit(tracts))
    order = np.lexsort([rows[:, 0], -np.linalg.norm(rows[:, 3:], axis=1)])  # the longest lead
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order], centroids = gather(rows[order], within, is_sorted=False)
    # The centroids have moved since the first streamlines were assigned.
    centers = np.ascontiguousarray(centroids[:, :3].T)
    run_all(
        lambda b: _reassign(rows[b], centroids, centers, within, labels[b]), blocks(len(rows), 2048)
    )
    return labels


def canonical(series: CosineSeries) -> tuple[Array, Array]:
    """Return rows of coefficients in a canonical direction, and which were flipped."""
    values = series.coefficients.copy()
    backward = values[:, 1::2].sum(axis=1) @ _REFERENCE_DIRECTION < 0
    values[backward, 1::2] *= -1
    return values.reshape(len(values), -1), backward


def gather(rows: Array, within: float, *, is_sorted: bool) -> tuple[Array, Array]:
    """Cluster rows in order, around running centroids; if `is_sorted` by x, around first rows."""
    labels, sizes = np.empty((2, len(rows)), dtype=np.int64)
    centroids, centers = np.empty_like(rows), np.empty((3, len(rows)), dtype=rows.dtype)
    count = 0
    for block in blocks(len(rows), 4096):
        count = _gather(
            rows[block], within, is_sorted, centroids, centers, sizes, count, labels[block]
        )
        report_progress("Clustering", block.stop / len(rows))
    return labels, centroids[:count]


@kernel
def _gather(
    rows: Array,
    within: float,
    is_sorted: bool,
    centroids: Array,
    centers: Array,
    sizes: Array,
    count: int,
    labels: Array,
) -> int:
    for n in range(len(rows)):
        row = rows[n]
        first = np.searchsorted(centers[0, :count], row[0] - within) if is_sorted else 0
        best, sign = _nearest(row, centroids, centers, first, count, within)
        if best < 0:
            best, count = count, count + 1
            sizes[best] = 0
        labels[n] = best
        sizes[best] += 1
        if sizes[best] == 1 or not is_sorted:
            for k in range(len(row)):
                value = row[k] * (sign if k // 3 % 2 else 1.0)
                centroids[best, k] = (
                    value
                    if sizes[best] == 1
                    else centroids[best, k] + (value - centroids[best, k]) / sizes[best]
                )
            for k in range(3):
                centers[k, best] = centroids[best, k]
    return count


@kernel
def _reassign(rows: Array, centroids: Array, centers: Array, within: float, labels: Array) -> None:
    for n in range(len(rows)):
        best = _nearest(rows[n], centroids, centers, 0, len(centroids), within)[0]
        labels[n] = labels[n] if best < 0 else best


@inline
def _nearest(
    row: Array, centroids: Array, centers: Array, first: int, stop: int, within: float
) -> tuple[int, float]:
    """Return the nearest centroid within a distance, or -1; and -1.0 if nearer when flipped."""
    best, sign, min_squared = -1, 1.0, within * within
    xs, ys, zs = centers[0, first:stop], centers[1, first:stop], centers[2, first:stop]
    for m in range(len(xs)):
        # The first three numbers are the curve's center, and they alone rule out nearly all.
        forward = backward = (xs[m] - row[0]) ** 2 + (ys[m] - row[1]) ** 2 + (zs[m] - row[2]) ** 2
        k, centroid = 3, centroids[first + m]
        while min(forward, backward) < min_squared and k < len(row):
            change = (centroid[k] - row[k]) ** 2
            forward, backward = (
                forward + change,
                backward + ((centroid[k] + row[k]) ** 2 if k // 3 % 2 else change),
            )
            k += 1
        if min(forward, backward) < min_squared:
            best, sign, min_squared = (
                first + m,
                1.0 if forward <= backward else -1.0,
                min(forward, backward),
            )
    return best, sign
