"""Mutual information of two lists of values, and how it changes with each value."""

import math

import numpy as np

from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector
from tractwise.registration.interpolator import quadratic_weights

Window = tuple[float, float]


class MattesMutualInformation:
    """Mutual information, on bins that span the values of the first call."""

    def __init__(self) -> None:
        self._windows: list[Window] = []

    def __call__(self, first: Array, second: Array) -> tuple[float, Array, Array]:
        """Return minus it, in nats, and that cost's slope by each value of both."""
        self._windows = self._windows or [_window(first), _window(second)]
        bins = int(np.clip(math.sqrt(len(first)) / 5, 8, 48))
        scales = tuple((low, (bins - 1) / (high - low or 1)) for low, high in self._windows)
        joint = np.zeros((bins + 2, bins + 2))
        _count(first, second, scales, joint)
        joint = joint / len(first) + 1e-12
        logs = np.log(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))
        by_first, by_second = np.empty(len(first)), np.empty(len(first))
        _derive(first, second, scales, -logs / len(first), by_first, by_second)
        return -float((joint * logs).sum()), by_first, by_second


def excess_information(first: Array, second: Array, voxels: float) -> float:
    """Return the mutual information, less what chance gives for so many independent voxels."""
    return -MattesMutualInformation()(first, second)[0] - 150 / min(voxels, len(first))


def _window(values: Array) -> Window:
    low, high = np.quantile(values[:: len(values) // 8000 | 1], (0.001, 0.999)).tolist()
    margin = 0.05 * (high - low)
    return low - margin, high + margin


@inline
def _bin(value: float, scale: Window, bins: int) -> tuple[int, Vector, Vector, float]:
    at = (value - scale[0]) * scale[1]
    held = min(max(at, -0.49), bins - 0.51) if at == at else 0.0
    middle = int(held + 0.5)
    weights, slopes = quadratic_weights(held - middle)
    return middle, weights, slopes, scale[1] * (held == at)


@kernel
def _count(first: Array, second: Array, scales: tuple[Window, ...], joint: Array) -> None:
    for n in range(len(first)):
        i, wi, _, _ = _bin(first[n], scales[0], len(joint) - 2)
        j, wj, _, _ = _bin(second[n], scales[1], len(joint) - 2)
        for a in range(3):
            for b in range(3):
                joint[np.uintp(i + a), np.uintp(j + b)] += wi[a] * wj[b]


@kernel
def _derive(
    first: Array,
    second: Array,
    scales: tuple[Window, ...],
    logs: Array,
    by_first: Array,
    by_second: Array,
) -> None:
    for n in range(len(first)):
        i, wi, si, rate_i = _bin(first[n], scales[0], len(logs) - 2)
        j, wj, sj, rate_j = _bin(second[n], scales[1], len(logs) - 2)
        di = dj = 0.0
        for a in range(3):
            for b in range(3):
                log = logs[np.uintp(i + a), np.uintp(j + b)]
                di += si[a] * wj[b] * log
                dj += wi[a] * sj[b] * log
        by_first[n] = di * rate_i
        by_second[n] = dj * rate_j
