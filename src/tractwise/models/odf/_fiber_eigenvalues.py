"""Each fiber's own eigenvalues, from one cylindrical tensor along each peak."""

import numpy as np

from tractwise._runtime.types import Array
from tractwise.core.gradients import Gradients

_START = 1.4e-3, 0.4e-3  # mm²/s, axial and radial
_PRIOR_SDS = 0.5, 0.5, 0.5  # prior SDs of the logarithms of a fiber's fraction and diffusivities
_ITERATIONS = 12


def fiber_eigenvalues(signal: Array, variance: Array, gradients: Gradients, peaks: Array) -> Array:
    """Return each peak's axial and radial diffusivity, shape (voxels, peaks, 2), in mm²/s.

    Leow et al. take the distribution's mean along a peak. But sharp tensors that fan out, with some
    isotropic ones, give nearly the signal of one blunt tensor, so that mean is always too sharp.
    These are Gauss-Newton fits to the attenuations, whose noise has `variance`, with a weak prior.
    """
    masses = np.linalg.norm(peaks, axis=2)
    is_present = masses > 0
    squares = (peaks @ gradients.directions.T / (masses[..., None] + 1e-30)) ** 2
    b_axial, b_radial = gradients.bvals * squares, gradients.bvals * (1 - squares)
    start = np.log(np.stack(np.broadcast_arrays(masses + 1e-30, *_START), axis=2))
    precision = np.outer(variance + 1e-8, np.tile(np.power(_PRIOR_SDS, -2), peaks.shape[1]))
    logs = start.copy()
    for _ in range(_ITERATIONS):
        fractions, axial, radial = np.exp(logs).transpose(2, 0, 1)[..., None]
        fractions /= fractions.sum(axis=1, keepdims=True)
        compartments = fractions * np.exp(-b_axial * axial - b_radial * radial)
        predicted = compartments.sum(axis=1, keepdims=True)
        derivatives = (
            compartments - fractions * predicted,
            -compartments * b_axial * axial,
            -compartments * b_radial * radial,
        )
        jacobian = np.stack(derivatives, axis=2).reshape(len(signal), -1, signal.shape[1])
        hessian = jacobian @ jacobian.mT + precision[..., None] * np.eye(precision.shape[1])
        prior_gradient = precision * (start - logs).reshape(precision.shape)
        gradient = np.matvec(jacobian, signal - predicted[:, 0]) + prior_gradient
        logs += np.linalg.solve(hessian, gradient[..., None]).reshape(logs.shape).clip(-0.4, 0.4)
    return np.exp(logs[..., 1:]) * is_present[..., None]
