"""Mattes mutual information and its derivatives, from a Parzen-window joint histogram."""

import math

import numpy as np

from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector
from tractwise.registration.interpolator import quadratic_weights

Window = tuple[float, float]


class MattesMutualInformation:
    """Mutual information with quadratic B-spline Parzen windows. The first call sets the bins."""

    def __init__(self) -> None:
        self._windows: list[Window] = []

    def __call__(self, first: Array, second: Array) -> tuple[float, Array, Array]:
        """Return minus the mutual information, in nats, and its derivative by each sample."""
        self._windows = self._windows or [_intensity_range(first), _intensity_range(second)]
        bins = int(np.clip(math.sqrt(len(first)) / 5, 8, 48))
        scales = tuple((low, (bins - 1) / (high - low or 1)) for low, high in self._windows)
        joint = np.zeros((bins + 2, bins + 2))
        _joint_histogram(first, second, scales, joint)
        joint = joint / len(first) + 1e-12
        log_ratios = np.log(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))
        d_first, d_second = np.empty(len(first)), np.empty(len(first))
        _derivatives(first, second, scales, -log_ratios / len(first), d_first, d_second)
        return -float((joint * log_ratios).sum()), d_first, d_second


def excess_information(first: Array, second: Array, voxels: float) -> float:
    """Return the mutual information, less what chance gives for so many independent voxels."""
    return -MattesMutualInformation()(first, second)[0] - 150 / min(voxels, len(first))


def _intensity_range(values: Array) -> Window:
    low, high = np.quantile(values[:: len(values) // 8000 | 1], (0.001, 0.999)).tolist()
    margin = 0.05 * (high - low)
    return low - margin, high + margin


@inline
def _parzen_window(value: float, scale: Window, bins: int) -> tuple[int, Vector, Vector, float]:
    position = (value - scale[0]) * scale[1]
    clamped = min(max(position, -0.49), bins - 0.51) if position == position else 0.0
    middle = int(clamped + 0.5)
    weights, derivatives = quadratic_weights(clamped - middle)
    return middle, weights, derivatives, scale[1] * (clamped == position)


@kernel
def _joint_histogram(first: Array, second: Array, scales: tuple[Window, ...], joint: Array) -> None:
    for n in range(len(first)):
        i, wi, _, _ = _parzen_window(first[n], scales[0], len(joint) - 2)
        j, wj, _, _ = _parzen_window(second[n], scales[1], len(joint) - 2)
        for a in range(3):
            for b in range(3):
                joint[np.uintp(i + a), np.uintp(j + b)] += wi[a] * wj[b]


@kernel
def _derivatives(
    first: Array,
    second: Array,
    scales: tuple[Window, ...],
    log_ratios: Array,
    d_first: Array,
    d_second: Array,
) -> None:
    for n in range(len(first)):
        i, wi, si, rate_i = _parzen_window(first[n], scales[0], len(log_ratios) - 2)
        j, wj, sj, rate_j = _parzen_window(second[n], scales[1], len(log_ratios) - 2)
        di = dj = 0.0
        for a in range(3):
            for b in range(3):
                log_ratio = log_ratios[np.uintp(i + a), np.uintp(j + b)]
                di += si[a] * wj[b] * log_ratio
                dj += wi[a] * sj[b] * log_ratio
        d_first[n] = di * rate_i
        d_second[n] = dj * rate_j
