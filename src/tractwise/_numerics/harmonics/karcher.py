"""Means of ODFs, taken on the sphere that their square roots lie on."""

import numpy as np

from tractwise._numerics.harmonics.basis import lmax_of, sh_sampling
from tractwise._runtime.types import Array


def karcher_mean(terms: Array, weights: Array) -> Array:
    """Average harmonics (means, members, n) by weights (means, members) that sum to 1 or 0.

    A square root needs a positive function of mass 1, so masses and any negative lobes are
    averaged plainly. The mean of one member is then that member.
    """
    _, basis, fitting = sh_sampling(lmax_of(terms.shape[2]), 5 * terms.shape[2])
    values = terms.astype(np.float32) @ basis.T.astype(np.float32)
    roots, weights = np.sqrt(np.maximum(values, 0)), weights.astype(np.float32)[:, None]
    masses = np.einsum("abc,abc->ab", roots, roots)[..., None]
    roots /= np.sqrt(masses) + 1e-30
    shares = weights * (masses.mT > 0)
    mean = _unit(shares @ roots)
    for _ in range(4):
        # The mean is where the members, each weighted by its angle over that angle's sine, point.
        angles = np.arccos(np.minimum(mean @ roots.mT, 1))
        mean = _unit(shares / np.sinc(angles / np.pi) @ roots)
    return ((weights @ masses) * mean**2 + weights @ np.minimum(values, 0))[:, 0] @ fitting.T


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-30)
