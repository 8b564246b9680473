"""Metric learning: the weighted sum of tensor distances that best separates two classes."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import nnls

from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array, Bools
from tractwise.segmentation._distances import DISTANCES, Tensors

SAMPLE = 100  # voxels of each label
_ANCHORS = 12  # of the positive ones, which each new voxel is compared with


@dataclass(frozen=True, eq=False)
class Rule:
    """A weighted sum of the distances, by `factors`, and its thresholds.

    A voxel joins within `threshold` of its neighbors in the region, and `farthest` of the
    `anchors`. `apart` is the mean distance from positive to negative tensors, times the tolerance.
    """

    tensors: Tensors
    anchors: Array
    factors: Array
    threshold: float
    farthest: float
    apart: float
    weights: Array
    alignment: float

    def distance(self, first: Array, second: Array) -> Array:
        """Return the combined distance between pairs of rows of the tensors."""
        a, b = self.tensors[first], self.tensors[second]
        parts = zip(self.factors, DISTANCES.values(), strict=True)
        return np.sum([factor * measure(a, b) for factor, measure in parts if factor], axis=0)

    def is_near_anchors(self, rows: Array) -> Bools:
        """Tell which rows are within `farthest` of the anchors."""
        pairs = np.repeat(rows, len(self.anchors)), np.tile(self.anchors, len(rows))
        return self.distance(*pairs).reshape(-1, len(self.anchors)).mean(axis=1) < self.farthest

    def within(self, lower: tuple[float, float], upper: tuple[float, float]) -> "Rule":
        """Keep `threshold` and `farthest` between these fractions of `apart`."""
        limits = np.clip((self.threshold, self.farthest), *np.multiply((lower, upper), self.apart))
        return replace(self, threshold=float(limits[0]), farthest=float(limits[1]))

    def summary(self) -> dict[str, Any]:
        """Return what was learned."""
        weights = dict(zip(DISTANCES, self.weights.tolist(), strict=True))
        return {"weights": weights, "alignment": self.alignment, "threshold": self.threshold}


def learn(
    tensors: Tensors,
    positives: Array,
    negatives: Array,
    tolerance: float,
    without: Collection[str] = (),
) -> Rule:
    """Learn to tell positive rows of the tensors from negative, by kernel target alignment."""
    # With more of one label, even a distance that is all noise would align with the target.
    tables = distance_tables(
        tensors[np.r_[np.resize(positives, SAMPLE), np.resize(negatives, SAMPLE)]]
    )
    tables[[name in without for name in DISTANCES]] = 0
    weights, alignment = best_weights(tables, np.repeat([1.0, -1], SAMPLE))
    factors = weights / (tables.mean(axis=(1, 2)) + 1e-300)  # brings the distances to one scale
    combined = np.tensordot(factors, tables, 1)
    within, between = (
        combined[np.triu_indices(len(positives), 1)],
        combined[:SAMPLE, SAMPLE:].mean(axis=0),
    )
    threshold = float(within.mean() + tolerance * within.std() + 1e-3)
    # By small steps, Rodrigues's rule alone leaks from any real tract through the whole brain.
    farthest = min(threshold + 2 * within.std(), (within.mean() + np.quantile(between, 0.75)) / 2)
    apart = float(between.mean()) * (1 + tolerance) / 2
    return Rule(
        tensors, positives[:_ANCHORS], factors, threshold, farthest, apart, weights, alignment
    )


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
    """Return the weights that maximize kernel target alignment, summing to 1, and its value."""
    features = tables / (np.linalg.norm(tables, axis=2, keepdims=True) + 1e-300)
    kernels = (features @ features.mT).reshape(len(tables), -1).T
    target = np.outer(labels, labels).ravel()
    # The combination that is nearest to the target is also at the smallest angle to it.
    weights = nnls(kernels, target)[0]
    if not weights.any():
        raise DataError("No distance sets the positive region apart from the other tensors.")
    combined = kernels @ weights
    return weights / weights.sum(), float(
        combined @ target / np.linalg.norm(combined) / len(labels)
    )
