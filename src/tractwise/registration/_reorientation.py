"""Reorientation of tensors, peaks and ODFs. Each function takes voxel rows and Jacobians."""

import numpy as np

from tractwise._numerics.eigen import compose, decompose
from tractwise._numerics.harmonics.basis import lmax_of, sh_sampling
from tractwise._numerics.harmonics.polynomial import value_of
from tractwise._numerics.symmetric import from_matrices, to_matrices
from tractwise._numerics.vectors import dot, get_row, unit
from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import blocks
from tractwise._runtime.types import Array
from tractwise.core.harmonics import to_tensor
from tractwise.registration.transforms.affine import nearest_orthogonal


def by_finite_strain(tensors: Array, jacobians: Array) -> Array:
    """Reorient tensors by finite strain: the rotation of the Jacobian's polar decomposition."""
    rotations = nearest_orthogonal(jacobians)
    return from_matrices(rotations @ to_matrices(tensors) @ rotations.mT)


def by_principal_direction(tensors: Array, jacobians: Array) -> Array:
    """Reorient tensors by preservation of principal direction (PPD)."""
    values, vectors = decompose(tensors)
    first, second, _ = np.moveaxis(vectors @ jacobians.mT, 1, 0)
    third = np.cross(first, second)
    frames = np.stack([first, np.cross(third, first), third], axis=1)
    return compose(values, frames / np.linalg.norm(frames, axis=2, keepdims=True).clip(1e-30))


def reorient_peaks(peaks: Array, jacobians: Array) -> Array:
    """Map each peak by the Jacobian, and keep its amplitude."""
    vectors = peaks.reshape(len(peaks), -1, 3)
    reoriented = vectors @ jacobians.mT
    before, after = (np.linalg.norm(x, axis=2, keepdims=True) for x in (vectors, reoriented))
    return (reoriented * before / (after + 1e-30)).reshape(peaks.shape)


def reorient_odfs(coefficients: Array, jacobians: Array) -> Array:
    """Reorient ODFs, as SH coefficients, by the Jacobian, and keep each one's integral."""
    lmax = lmax_of(coefficients.shape[1])
    directions, _, inverse_basis = sh_sampling(lmax, 3 * coefficients.shape[1])
    inverse_jacobians = np.broadcast_to(np.linalg.inv(jacobians), (len(coefficients), 3, 3))
    reoriented = np.empty_like(coefficients)
    for block in blocks(len(coefficients), 4096):
        values = np.empty((len(coefficients[block]), len(directions)))
        _amplitudes(
            to_tensor(coefficients[block]),
            lmax,
            inverse_jacobians[block].copy(),
            directions,
            values,
        )
        reoriented[block] = values @ inverse_basis.T
    has_mass = np.abs(reoriented[:, :1]) > 0.5 * np.abs(coefficients[:, :1])
    return reoriented * np.divide(
        coefficients[:, :1], reoriented[:, :1], where=has_mass, out=np.ones_like(has_mass, "f4")
    )


@kernel
def _amplitudes(
    elements: Array, lmax: int, inverse_jacobians: Array, directions: Array, values: Array
) -> None:
    for n in range(len(elements)):
        x, y, z = (
            get_row(inverse_jacobians[n], 0),
            get_row(inverse_jacobians[n], 1),
            get_row(inverse_jacobians[n], 2),
        )
        for m in range(len(directions)):
            direction = get_row(directions, m)
            values[n, m] = value_of(
                elements[n], lmax, unit((dot(x, direction), dot(y, direction), dot(z, direction)))
            )
