"""Each fiber's own eigenvalues, from one cylindrical tensor along each peak."""

import numpy as np

from tractwise._runtime.types import Array
from tractwise.core.gradients import Gradients

_START = 1.4e-3, 0.4e-3  # mm²/s, along and across
_SPREAD = 0.5, 0.5, 0.5  # prior SDs of the logarithms of a fiber's share and of those two
_ITERATIONS = 12


def fiber_eigenvalues(signal: Array, variance: Array, gradients: Gradients, peaks: Array) -> Array:
    """Return the diffusivities along and across each peak, shape (voxels, peaks, 2), in mm²/s.

    Leow et al. take the distribution's mean along a peak. But sharp tensors that fan out, with some
    isotropic ones, give nearly the signal of one blunt tensor, so that mean is always too sharp.
    These are Gauss-Newton fits to the attenuations, whose noise has `variance`, with a weak prior.
    """
    masses = np.linalg.norm(peaks, axis=2)
    is_there = masses > 0
    squares = (peaks @ gradients.directions.T / (masses[..., None] + 1e-30)) ** 2
    b_along, b_across = gradients.bvals * squares, gradients.bvals * (1 - squares)
    start = np.log(np.stack(np.broadcast_arrays(masses + 1e-30, *_START), axis=2))
    precision = np.outer(variance + 1e-8, np.tile(np.power(_SPREAD, -2), peaks.shape[1]))
    logs = start.copy()
    for _ in range(_ITERATIONS):
        shares, along, across = np.exp(logs).transpose(2, 0, 1)[..., None]
        shares /= shares.sum(axis=1, keepdims=True)
        parts = shares * np.exp(-b_along * along - b_across * across)
        predicted = parts.sum(axis=1, keepdims=True)
        slopes = parts - shares * predicted, -parts * b_along * along, -parts * b_across * across
        jacobian = np.stack(slopes, axis=2).reshape(len(signal), -1, signal.shape[1])
        hessian = jacobian @ jacobian.mT + precision[..., None] * np.eye(precision.shape[1])
        pull = precision * (start - logs).reshape(precision.shape)
        gradient = np.matvec(jacobian, signal - predicted[:, 0]) + pull
        logs += np.linalg.solve(hessian, gradient[..., None]).reshape(logs.shape).clip(-0.4, 0.4)
    return np.exp(logs[..., 1:]) * is_there[..., None]
