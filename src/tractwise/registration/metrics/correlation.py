"""Squared local cross-correlation, which ignores the bias field and the sign of contrast."""

import numpy as np

from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array

_VARIANCE_FLOOR = 0.01  # of the mean local variance; flatter places count for little


class LocalCorrelation:
    """Correlates within tent-shaped windows that stand `spacing` mm apart."""

    def __init__(self, points: Array, spacing: float) -> None:
        coordinates = (points - points.min(axis=0)) / spacing
        cells = coordinates.astype(np.int64)
        shape = cells.max(axis=0) + 2
        self._strides = int(shape[1] * shape[2]), int(shape[2])
        self._cells = cells @ (*self._strides, 1)
        self._fractions = (coordinates - cells).astype(np.float32)
        self._count = int(shape.prod())
        self._floors: Array | None = None

    def __call__(self, first: Array, second: Array) -> tuple[float, Array, Array]:
        """Return minus the mean squared correlation, and its derivative by each sample."""
        sums = np.zeros((self._count, 6))
        _accumulate(self._cells, self._fractions, self._strides, first, second, sums)
        weight = sums[:, 0]
        a, b, aa, ab, bb = sums[:, 1:].T / (weight + 1e-9)
        variances = np.maximum([aa - a * a, bb - b * b], 0)
        if self._floors is None:
            self._floors = _VARIANCE_FLOOR * (variances @ weight / len(first))[:, None] + 1e-12
        variance_a, variance_b = variances + self._floors
        covariance = ab - a * b
        gain = -2 * covariance / (variance_a * variance_b * len(first))
        d_a, d_b = gain * covariance / variance_a, gain * covariance / variance_b
        terms = np.column_stack([gain, d_a, d_b, d_a * a - gain * b, d_b * b - gain * a])
        d_first, d_second = np.empty(len(first)), np.empty(len(first))
        _derivatives(
            self._cells, self._fractions, self._strides, first, second, terms, d_first, d_second
        )
        return float(weight @ (gain * covariance) / 2), d_first, d_second


@inline
def _corner(fractions: Array, n: int, corner: int, strides: tuple[int, int]) -> tuple[int, float]:
    i, j, k = corner >> 2, (corner >> 1) & 1, corner & 1
    x, y, z = fractions[n, 0], fractions[n, 1], fractions[n, 2]
    weight = (x if i else 1 - x) * (y if j else 1 - y) * (z if k else 1 - z)
    return i * strides[0] + j * strides[1] + k, weight


@kernel
def _accumulate(
    cells: Array,
    fractions: Array,
    strides: tuple[int, int],
    first: Array,
    second: Array,
    sums: Array,
) -> None:
    for n in range(len(cells)):
        a, b = first[n], second[n]
        for corner in range(8):
            offset, weight = _corner(fractions, n, corner, strides)
            cell = np.uintp(cells[n] + offset)
            sums[cell, 0] += weight
            sums[cell, 1] += weight * a
            sums[cell, 2] += weight * b
            sums[cell, 3] += weight * a * a
            sums[cell, 4] += weight * a * b
            sums[cell, 5] += weight * b * b


@kernel
def _derivatives(
    cells: Array,
    fractions: Array,
    strides: tuple[int, int],
    first: Array,
    second: Array,
    terms: Array,
    d_first: Array,
    d_second: Array,
) -> None:
    for n in range(len(cells)):
        gain = d_a = d_b = rest_a = rest_b = 0.0
        for corner in range(8):
            offset, weight = _corner(fractions, n, corner, strides)
            cell = np.uintp(cells[n] + offset)
            gain += weight * terms[cell, 0]
            d_a += weight * terms[cell, 1]
            d_b += weight * terms[cell, 2]
            rest_a += weight * terms[cell, 3]
            rest_b += weight * terms[cell, 4]
        d_first[n] = gain * second[n] - d_a * first[n] + rest_a
        d_second[n] = gain * first[n] - d_b * second[n] + rest_b
