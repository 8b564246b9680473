"""The region of least surface and cost."""

import numpy as np

from tractwise._runtime.types import Array, Bools


def least_surface(costs: Array, start: Array, inside: Bools, allowed: Bools, size: Array) -> Array:
    """Minimize the total variation of u, per mm, plus ``costs * u``, for u from 0 to 1.

    The paper splits this convex problem by a θ of 0.01. Primal-dual steps solve it as it stands.
    """
    step = np.float32(0.5 / np.sqrt((size**-2.0).sum()))
    rates, costs = (step / size).astype(np.float32), (step * costs).astype(np.float32)
    level = ahead = start.astype(np.float32)
    flux = np.zeros((3, *level.shape), np.float32)
    for _ in range(400):
        for axis, rate in enumerate(rates):
            np.moveaxis(flux[axis], axis, 0)[:-1] += rate * np.diff(
                np.moveaxis(ahead, axis, 0), axis=0
            )
        flux /= np.maximum(np.sqrt((flux**2).sum(axis=0)), 1)
        inflow = sum(
            rate * np.diff(flux[axis], axis=axis, prepend=np.float32(0))
            for axis, rate in enumerate(rates)
        )
        before, level = level, np.clip(level + inflow - costs, inside, allowed)
        ahead = 2 * level - before
        if np.abs(level - before).max() < 2e-3:
            break
    return level
