"""Convex segmentation with total variation regularization."""

import numpy as np

from tractwise._runtime.types import Array, Bools


def minimize_total_variation(
    costs: Array, start: Array, inside: Bools, allowed: Bools, size: Array
) -> Array:
    """Minimize the total variation of u, per mm, plus ``costs * u``, for u from 0 to 1.

    Niethammer splits this convex problem with a θ of 0.01. Primal-dual steps solve it directly.
    """
    step = np.float32(0.5 / np.sqrt((size**-2.0).sum()))
    rates, costs = (step / size).astype(np.float32), (step * costs).astype(np.float32)
    level = extrapolated = start.astype(np.float32)
    dual = np.zeros((3, *level.shape), np.float32)
    for _ in range(400):
        for axis, rate in enumerate(rates):
            np.moveaxis(dual[axis], axis, 0)[:-1] += rate * np.diff(
                np.moveaxis(extrapolated, axis, 0), axis=0
            )
        dual /= np.maximum(np.sqrt((dual**2).sum(axis=0)), 1)
        divergence = sum(
            rate * np.diff(dual[axis], axis=axis, prepend=np.float32(0))
            for axis, rate in enumerate(rates)
        )
        previous, level = level, np.clip(level + divergence - costs, inside, allowed)
        extrapolated = 2 * level - previous
        if np.abs(level - previous).max() < 2e-3:
            break
    return level
