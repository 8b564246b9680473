"""Growing a region by the blend of distances that best sets it apart."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.optimize import nnls

from tractwise.core._errors import DataError, OptionError, check_count, check_range
from tractwise.core._regions import Region, as_list, rasterize_some, region_name
from tractwise.core._tensor_field import TensorField
from tractwise.core._types import Array, Bools
from tractwise.segmentation._distances import DISTANCES, Tensors

_SAMPLE = 100  # voxels of each label
_ANCHORS = 12  # of the positive ones, which each new voxel is compared with


def learned(
    field: TensorField,
    *,
    positive: Region | None = None,
    negative: Region | Sequence[Region] = (),
    tolerance: float = 1.0,
    seed: int = 0,
) -> tuple[Bools, dict[str, Any]]:
    """Weight the distances by kernel target alignment, then grow from the positive region."""
    if positive is None:
        raise OptionError("The method learned needs a --positive region within the bundle.")
    check_range("tolerance", tolerance, 0)
    check_count("seed", seed, 0)
    rng, mask = np.random.default_rng(seed), field.mask.data & (field.md.data > 0)
    start, barred = rasterize_some(positive, field.grid) & mask, np.zeros_like(mask)
    for region in as_list(negative):
        barred |= rasterize_some(region, field.grid) & mask & ~start
    if start.sum() < 3 or start.sum() == mask.sum():
        raise DataError(
            f"{region_name(positive)} holds {start.sum()} of the {mask.sum():,} tensors. It needs "
            "at least 3, and must leave some out."
        )
    rows: Array = np.full(mask.size, -1)
    rows[field._voxels] = np.arange(len(field._voxels))
    rows = rows.reshape(mask.shape, order="F")
    tensors = Tensors(
        np.maximum(field._values, 0.02 * np.median(field.md.data[mask])), field._vectors
    )

    def some(where: Bools, count: int) -> Array:
        return rng.permutation(rows[where])[:count]

    own, others = some(start, _SAMPLE), some(barred, _SAMPLE // 2)
    others = np.r_[others, some(mask & ~start, _SAMPLE - len(others))]
    # With more of one label, even a distance that is all noise would align with the target.
    tables = distance_tables(tensors[np.r_[np.resize(own, _SAMPLE), np.resize(others, _SAMPLE)]])
    scales = tables.mean(axis=(1, 2))  # brings the distances to one scale
    weights, alignment = best_weights(tables, np.repeat([1.0, -1], _SAMPLE))
    factors = weights / (scales + 1e-300)
    blend = np.tensordot(factors, tables, 1)
    within = blend[np.triu_indices(len(own), 1)]
    threshold = float(within.mean() + tolerance * within.std() + 1e-3)

    def distance(first: Array, second: Array) -> Array:
        a, b = tensors[first], tensors[second]
        return np.sum(
            [f * d(a, b) for f, d in zip(factors, DISTANCES.values(), strict=True) if f], 0
        )

    # Step by small step, the paper's rule alone leads from any real tract through the whole brain.
    halfway = (within.mean() + np.quantile(blend[:_SAMPLE, _SAMPLE:].mean(axis=0), 0.75)) / 2
    farthest = min(threshold + 2 * within.std(), halfway)

    def is_like_the_start(some: Array) -> Bools:
        pairs = np.repeat(some, len(anchors := own[:_ANCHORS])), np.tile(anchors, len(some))
        return distance(*pairs).reshape(-1, len(anchors)).mean(axis=1) < farthest

    open_rows = np.where(mask & ~barred, rows, -1)
    grown = _grown(start, open_rows, distance, threshold, is_like_the_start)
    # At one SD, about a tenth of a noisy region's own voxels stay out.
    for _ in range(2):
        around = (ndimage.uniform_filter(1.0 * x, 3, mode="constant") for x in (grown, mask))
        grown |= mask & ~barred & (next(around) > 0.7 * next(around))
    named = dict(zip(DISTANCES, weights.tolist(), strict=True))
    return grown, {"weights": named, "alignment": alignment, "threshold": threshold}


def distance_tables(tensors: Tensors) -> Array:
    """Return each distance between each two tensors, shape (7, n, n)."""
    count = len(tensors.values)
    first, second = np.triu_indices(count, 1)
    tables = np.zeros((len(DISTANCES), count, count))
    tables[:, first, second] = [d(tensors[first], tensors[second]) for d in DISTANCES.values()]
    # What differs only by rounding tells nothing, but would count in full once it is scaled.
    sizes = {"md": tensors.values.mean(), "frobenius": tensors.values.mean()}
    tables[tables.max(axis=(1, 2)) < [1e-3 * sizes.get(name, 1) for name in DISTANCES]] = 0
    return tables + tables.mT


def best_weights(tables: Array, labels: Array) -> tuple[Array, float]:
    """Return the weights, which sum to 1, of the greatest kernel target alignment; and that."""
    features = tables / (np.linalg.norm(tables, axis=2, keepdims=True) + 1e-300)
    kernels, target = (
        (features @ features.mT).reshape(len(tables), -1).T,
        np.outer(labels, labels).ravel(),
    )
    # The blend that is nearest to the target is also at the smallest angle to it.
    weights = nnls(kernels, target)[0]
    if not weights.any():
        raise DataError("No distance sets the positive region apart from the other tensors.")
    blend = kernels @ weights
    return weights / weights.sum(), float(blend @ target / np.linalg.norm(blend) / len(labels))


def _grown(
    start: Bools,
    rows: Array,
    distance: Callable[[Array, Array], Array],
    limit: float,
    is_fit: Callable[[Array], Bools],
) -> Bools:
    """Add each fit voxel whose mean distance to its neighbors in the region is under the limit."""
    inside, rows = np.pad(start, 1), np.pad(rows, 1, constant_values=-1)
    shape, inside, rows = inside.shape, inside.ravel(), rows.ravel()
    ways = np.array(list(product((-1, 0, 1), repeat=3))) @ (shape[1] * shape[2], shape[2], 1)
    sums, counts, new = np.zeros(len(rows)), np.zeros(len(rows)), np.flatnonzero(inside)
    while len(new):
        sources, targets = np.repeat(new, len(ways)), (new[:, None] + ways).ravel()
        is_open = (rows[targets] >= 0) & ~inside[targets]
        sources, targets = sources[is_open], targets[is_open]
        np.add.at(sums, targets, distance(rows[sources], rows[targets]))
        np.add.at(counts, targets, 1)
        asked = np.unique(targets)
        new = asked[sums[asked] < limit * counts[asked]]
        fit = is_fit(rows[new])
        rows[new[~fit]], new = -1, new[fit]
        inside[new] = True
    return inside.reshape(shape)[1:-1, 1:-1, 1:-1]
