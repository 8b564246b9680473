"""Squared local correlation of values at points: blind to shading, and to the sign of contrast."""

import numpy as np

from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array

_FLAT = 0.01  # of the mean local variance; flatter places count for little


class LocalCorrelation:
    """Correlates within tent-shaped windows that stand `spacing` mm apart."""

    def __init__(self, points: Array, spacing: float) -> None:
        places = (points - points.min(axis=0)) / spacing
        cells = places.astype(np.int64)
        shape = cells.max(axis=0) + 2
        self._strides = int(shape[1] * shape[2]), int(shape[2])
        self._cells, self._shares = cells @ (*self._strides, 1), (places - cells).astype(np.float32)
        self._count = int(shape.prod())
        self._floors: Array | None = None

    def __call__(self, first: Array, second: Array) -> tuple[float, Array, Array]:
        """Return minus its mean, and that cost's slope by each value of `first` and `second`."""
        sums = np.zeros((self._count, 6))
        _gather(self._cells, self._shares, self._strides, first, second, sums)
        weight = sums[:, 0]
        a, b, aa, ab, bb = sums[:, 1:].T / (weight + 1e-9)
        spreads = np.maximum([aa - a * a, bb - b * b], 0)
        if self._floors is None:
            self._floors = _FLAT * (spreads @ weight / len(first))[:, None] + 1e-12
        own, other = spreads + self._floors
        common = ab - a * b
        gain = -2 * common / (own * other * len(first))
        by_a, by_b = gain * common / own, gain * common / other
        terms = np.column_stack([gain, by_a, by_b, by_a * a - gain * b, by_b * b - gain * a])
        by_first, by_second = np.empty(len(first)), np.empty(len(first))
        _spread(self._cells, self._shares, self._strides, first, second, terms, by_first, by_second)
        return float(weight @ (gain * common) / 2), by_first, by_second


@inline
def _corner(shares: Array, n: int, corner: int, strides: tuple[int, int]) -> tuple[int, float]:
    i, j, k = corner >> 2, (corner >> 1) & 1, corner & 1
    x, y, z = shares[n, 0], shares[n, 1], shares[n, 2]
    weight = (x if i else 1 - x) * (y if j else 1 - y) * (z if k else 1 - z)
    return i * strides[0] + j * strides[1] + k, weight


@kernel
def _gather(
    cells: Array, shares: Array, strides: tuple[int, int], first: Array, second: Array, sums: Array
) -> None:
    for n in range(len(cells)):
        a, b = first[n], second[n]
        for corner in range(8):
            offset, weight = _corner(shares, n, corner, strides)
            cell = np.uintp(cells[n] + offset)
            sums[cell, 0] += weight
            sums[cell, 1] += weight * a
            sums[cell, 2] += weight * b
            sums[cell, 3] += weight * a * a
            sums[cell, 4] += weight * a * b
            sums[cell, 5] += weight * b * b


@kernel
def _spread(
    cells: Array,
    shares: Array,
    strides: tuple[int, int],
    first: Array,
    second: Array,
    terms: Array,
    by_first: Array,
    by_second: Array,
) -> None:
    for n in range(len(cells)):
        gain = by_a = by_b = rest_a = rest_b = 0.0
        for corner in range(8):
            offset, weight = _corner(shares, n, corner, strides)
            cell = np.uintp(cells[n] + offset)
            gain += weight * terms[cell, 0]
            by_a += weight * terms[cell, 1]
            by_b += weight * terms[cell, 2]
            rest_a += weight * terms[cell, 3]
            rest_b += weight * terms[cell, 4]
        by_first[n] = gain * second[n] - by_a * first[n] + rest_a
        by_second[n] = gain * first[n] - by_b * second[n] + rest_b
