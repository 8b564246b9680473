"""The single-fiber response function, estimated from the most linear tensors."""

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from tractwise._numerics.morphology import erode
from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.types import Array
from tractwise.models._protocol import MaskedSignal

_VOXELS = 300


def response_rows(response: ArrayLike) -> Array:
    """Return a response that the user gave, as a row per shell."""
    try:
        return np.array(response, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise OptionError(
            "A response is rows of numbers, all of one length. tractwise.io.load_response reads "
            "them from a file."
        ) from None


def zonal(cosines: Array, lmax: int) -> Array:
    """Return the zonal harmonics (m = 0), shape (..., lmax / 2 + 1)."""
    ls = np.arange(0, lmax + 1, 2)
    legendre = legvander(cosines, lmax).reshape(*cosines.shape, lmax + 1)
    return legendre[..., ls] * np.sqrt((2 * ls + 1) / (4 * np.pi))


def single_fiber_response(masked: MaskedSignal, volumes: Array, lmax: int) -> Array:
    """Fit zonal harmonics about v1 to the most linear tensors, less those that noise made so."""
    tensors = masked.tensors
    eigenvalues, voxels, mask = tensors._eigenvalues, tensors._voxels, tensors.mask.data
    core = erode(mask, 1, np.where(np.array(mask.shape) < 8, 9, 1)).ravel(order="F")[voxels]
    is_sane = (eigenvalues[:, 2] > 0.02 * eigenvalues[:, 0]) & (
        masked.s0(slice(None))[:, 0] > 0.25 * masked._typical_b0
    )
    is_sane &= core | (core.sum() < 0.2 * len(core))
    # Two crossing fibers also have a high FA, but not a linear tensor.
    linearity = (
        (eigenvalues[:, 0] - eigenvalues[:, 1])
        / (eigenvalues.sum(axis=1) + 1e-30)
        * (is_sane | ~is_sane.any())
    )
    best = np.argsort(-linearity, kind="stable")[:_VOXELS]
    best = best[linearity[best] >= 0.8 * linearity[best[min(len(best) // 10, len(voxels) // 200)]]]
    if not linearity[best[0]] > 0.01:
        raise DataError(f"{masked.scan.name} has no voxel of a single fiber. Give a `response`.")
    cosines = tensors._eigenvectors[best, 0] @ masked.scan.gradients.directions[volumes].T
    design = zonal(cosines.ravel(), lmax)
    return np.linalg.lstsq(design, masked.signal(best, volumes).ravel(), rcond=1e-6)[0]
