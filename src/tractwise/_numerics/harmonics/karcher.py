"""Means of ODFs, taken on the sphere that their square roots lie on."""

import numpy as np

from tractwise._numerics.harmonics.basis import lmax_of, sh_sampling
from tractwise._runtime.types import Array


def karcher_mean(sh: Array, weights: Array) -> Array:
    """Average SH coefficients (means, members, n) by weights (means, members) of sum 1 or 0.

    A square root needs a positive function of mass 1, so masses and any negative lobes are
    averaged linearly. The mean of one member is then that member.
    """
    _, basis, amp_to_sh = sh_sampling(lmax_of(sh.shape[2]), 5 * sh.shape[2])
    amplitudes = sh.astype(np.float32) @ basis.T.astype(np.float32)
    roots, weights = np.sqrt(np.maximum(amplitudes, 0)), weights.astype(np.float32)[:, None]
    masses = np.einsum("abc,abc->ab", roots, roots)[..., None]
    roots /= np.sqrt(masses) + 1e-30
    root_weights = weights * (masses.mT > 0)
    mean = _unit(root_weights @ roots)
    for _ in range(4):
        # The mean is where the members, each weighted by its angle over that angle's sine, point.
        angles = np.arccos(np.minimum(mean @ roots.mT, 1))
        mean = _unit(root_weights / np.sinc(angles / np.pi) @ roots)
    return ((weights @ masses) * mean**2 + weights @ np.minimum(amplitudes, 0))[:, 0] @ amp_to_sh.T


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-30)
