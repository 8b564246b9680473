"""Means of ODFs, taken on the sphere that their square roots lie on."""

from collections.abc import Sequence

import numpy as np

from tractwise.core._errors import DataError, OptionError, check_choice
from tractwise.core._grid import cell_corners, corner_weights
from tractwise.core._harmonics import order_of, sampling
from tractwise.core._image import scatter, voxel_indices
from tractwise.core._odf_field import OdfField
from tractwise.core._threads import blocks, run_all
from tractwise.core._types import Array

ODF_INTERPOLATIONS = ("karcher", "linear", "nearest")


def karcher_mean(terms: Array, weights: Array) -> Array:
    """Average harmonics (means, members, n) by weights (means, members) that sum to 1 or 0.

    A square root needs a positive function of mass 1, so masses and any negative lobes are
    averaged plainly. The mean of one member is then that member.
    """
    _, basis, fitting = sampling(order_of(terms.shape[2]), 5 * terms.shape[2])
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


def sample_odfs(field: OdfField, points: Array, interpolation: str) -> Array:
    """Do as `OdfField.sample` says."""
    check_choice("interpolation of ODFs", interpolation, ODF_INTERPOLATIONS)
    if points.shape[-1:] != (3,):
        raise DataError(f"Points must have shape (..., 3), not {points.shape}.")
    rows, last = points.reshape(-1, 3), np.array(field.grid.shape) - 1
    found = np.zeros((len(rows), field.shape[3]), np.float32)
    inside = np.flatnonzero(field.mask.sample(rows, interpolation="nearest", outside=0))

    def fill(some: slice) -> None:
        voxels = np.clip(field.grid.to_voxels(rows[inside[some]]), 0, last)
        voxels = np.floor(voxels + 0.5) if interpolation == "nearest" else voxels
        around = cell_corners(voxels, field.shape)
        weights = corner_weights(voxels) * field.mask.data[around]
        weights /= weights.sum(axis=1, keepdims=True) + 1e-30
        if interpolation == "karcher":
            found[inside[some]] = karcher_mean(field.data[around], weights)
        else:
            found[inside[some]] = (weights[:, None] @ field.data[around])[:, 0]

    run_all(fill, blocks(len(inside), 256))
    return found.reshape(*points.shape[:-1], -1)


def average_odfs(fields: Sequence[OdfField]) -> OdfField:
    """Average ODF fields that share a grid, as the Karcher mean of their square roots [1]_.

    Parameters
    ----------
    fields : sequence of OdfField
        Of one order; `warp` brings them onto one grid. Each voxel counts those that have it.

    Returns
    -------
    OdfField

    References
    ----------
    .. [1] Chiang et al. (2008), MICCAI Workshop on Computational Diffusion MRI.
    """
    if not fields:
        raise OptionError("There are no ODFs to average.")
    first = fields[0]
    if not all(f.shape == first.shape and f.grid.matches(first.grid) for f in fields):
        raise DataError("ODFs to average must share their voxels and order. Warp them first.")
    voxels = voxel_indices(np.any([field.mask.data for field in fields], axis=0))

    def mean(some: slice) -> Array:
        at = np.unravel_index(voxels[some], first.grid.shape, order="F")
        has = np.stack([field.mask.data[at] for field in fields], axis=1)
        terms = np.stack([field.data[at] for field in fields], axis=1)
        return karcher_mean(terms, has / has.sum(axis=1, keepdims=True))

    rows = [np.zeros((0, first.shape[3])), *run_all(mean, blocks(len(voxels), 256))]
    return OdfField(scatter(np.concatenate(rows), voxels, first.grid.shape), first.affine)


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-30)
