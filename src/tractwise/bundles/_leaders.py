"""Groups of streamlines whose cosine series lie within a distance of each other."""

import numpy as np

from tractwise._runtime.errors import check_range
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.cosine import CosineSeries
from tractwise.core.tractogram import Tractogram

_START = np.array([0.3183, 0.5772, 0.7519], dtype=np.float32)  # along no axis of any grid


def cosine(tracts: Tractogram, *, within: float) -> Array:
    """Give each streamline to the nearest mean tract `within` so many mm, or to a new one."""
    check_range("within", within, 0, above=True)
    rows, _ = canonical(CosineSeries.fit(tracts))
    order = np.lexsort([rows[:, 0], -np.linalg.norm(rows[:, 3:], axis=1)])  # the longest lead
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order], means = gather(rows[order], within, is_sorted=False)
    # The means have moved since the first streamlines chose theirs.
    centers = np.ascontiguousarray(means[:, :3].T)
    run_all(
        lambda b: _reassign(rows[b], means, centers, within, labels[b]), blocks(len(rows), 2048)
    )
    return labels


def canonical(series: CosineSeries) -> tuple[Array, Array]:
    """Return rows of coefficients, each turned to one direction, and which were reversed."""
    values = series.coefficients.copy()
    backward = values[:, 1::2].sum(axis=1) @ _START < 0
    values[backward, 1::2] *= -1
    return values.reshape(len(values), -1), backward


def gather(rows: Array, within: float, *, is_sorted: bool) -> tuple[Array, Array]:
    """Group rows in their order, around running means; if `is_sorted` by x, around first rows."""
    labels, sizes = np.empty((2, len(rows)), dtype=np.int64)
    means, centers = np.empty_like(rows), np.empty((3, len(rows)), dtype=rows.dtype)
    count = 0
    for block in blocks(len(rows), 4096):
        count = _gather(rows[block], within, is_sorted, means, centers, sizes, count, labels[block])
        report_progress("Clustering", block.stop / len(rows))
    return labels, means[:count]


@kernel
def _gather(
    rows: Array,
    within: float,
    is_sorted: bool,
    means: Array,
    centers: Array,
    sizes: Array,
    count: int,
    labels: Array,
) -> int:
    for n in range(len(rows)):
        row = rows[n]
        first = np.searchsorted(centers[0, :count], row[0] - within) if is_sorted else 0
        best, sign = _nearest(row, means, centers, first, count, within)
        if best < 0:
            best, count = count, count + 1
            sizes[best] = 0
        labels[n] = best
        sizes[best] += 1
        if sizes[best] == 1 or not is_sorted:
            for k in range(len(row)):
                value = row[k] * (sign if k // 3 % 2 else 1.0)
                means[best, k] = (
                    value
                    if sizes[best] == 1
                    else means[best, k] + (value - means[best, k]) / sizes[best]
                )
            for k in range(3):
                centers[k, best] = means[best, k]
    return count


@kernel
def _reassign(rows: Array, means: Array, centers: Array, within: float, labels: Array) -> None:
    for n in range(len(rows)):
        best = _nearest(rows[n], means, centers, 0, len(means), within)[0]
        labels[n] = labels[n] if best < 0 else best


@inline
def _nearest(
    row: Array, means: Array, centers: Array, first: int, stop: int, within: float
) -> tuple[int, float]:
    """Return the nearest mean within a distance, or -1, and -1.0 if the row is nearer reversed."""
    best, sign, least = -1, 1.0, within * within
    xs, ys, zs = centers[0, first:stop], centers[1, first:stop], centers[2, first:stop]
    for m in range(len(xs)):
        # The first three numbers are the curve's center, and they alone rule out nearly all.
        forward = backward = (xs[m] - row[0]) ** 2 + (ys[m] - row[1]) ** 2 + (zs[m] - row[2]) ** 2
        k, mean = 3, means[first + m]
        while min(forward, backward) < least and k < len(row):
            change = (mean[k] - row[k]) ** 2
            forward, backward = (
                forward + change,
                backward + ((mean[k] + row[k]) ** 2 if k // 3 % 2 else change),
            )
            k += 1
        if min(forward, backward) < least:
            best, sign, least = (
                first + m,
                1.0 if forward <= backward else -1.0,
                min(forward, backward),
            )
    return best, sign
