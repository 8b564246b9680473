"""Estimators of the tensor.

Each takes the design (volumes, 7), log signals (volumes, voxels), and which of those are valid.
It returns the six elements and the log of S0 per voxel, or NaN where it cannot tell them.
"""

import numpy as np

from tractwise._numerics.least_squares import weighted_solutions
from tractwise._runtime.types import Array, Bools

_LIGHTEST = -16.0  # the log of the least weight, relative to the greatest


def ordinary(design: Array, logs: Array, valid: Bools) -> Array:
    """Fit by ordinary least squares."""
    fit = np.linalg.pinv(design) @ logs
    gaps = np.flatnonzero(~valid.all(axis=0))
    if len(gaps):
        fit[:, gaps] = weighted_solutions(design, logs[:, gaps], valid[:, gaps] * 1.0, 1e-4)
    return fit


def weighted(design: Array, logs: Array, valid: Bools) -> Array:
    """Weight each value by the square of the signal that an ordinary fit predicts."""
    fit = ordinary(design, logs, valid)
    return _refit(design, logs, fit, _squared_signal(design @ fit) * valid)


def robust(design: Array, logs: Array, valid: Bools) -> Array:
    """Also weight down values far from the fit, by Geman and McClure's function."""
    fit = weighted(design, logs, valid)
    spare = valid.sum(axis=0) - design.shape[1]
    # The fit runs through as many values as it has terms, so the scale is the median of the rest.
    middle = np.minimum(design.shape[1] + np.maximum(spare, 0) // 2, len(logs) - 1)[None]
    for _ in range(8):
        predicted = design @ fit
        weights = _squared_signal(predicted) * valid
        squares = np.where(valid, (logs - predicted) ** 2 * weights, np.inf)
        scale = np.take_along_axis(np.sort(squares, axis=0), middle, axis=0)
        with np.errstate(invalid="ignore"):
            trust = (1 + squares / (16 * scale + 1e-12)) ** -2
        fit = _refit(design, logs, fit, weights * np.nan_to_num(trust))
    return fit


def _squared_signal(predicted: Array) -> Array:
    relative = 2 * (predicted - predicted.max(axis=0)).astype(np.float32)
    return np.exp(np.maximum(relative, _LIGHTEST)).astype(np.float64)


def _refit(design: Array, logs: Array, fit: Array, weights: Array) -> Array:
    better = weighted_solutions(design, logs, weights, 1e-10)
    return np.where(np.isfinite(better[0]), better, fit)
