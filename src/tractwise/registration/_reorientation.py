"""Turning fibers with the tissue. Each function takes a row per voxel, and the Jacobians."""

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
    """Turn by the rotation of the polar decomposition."""
    turns = nearest_orthogonal(jacobians)
    return from_matrices(turns @ to_matrices(tensors) @ turns.mT)


def by_principal_direction(tensors: Array, jacobians: Array) -> Array:
    """Turn v1 as a line would turn, and v2 as the plane of both would."""
    values, vectors = decompose(tensors)
    first, second, _ = np.moveaxis(vectors @ jacobians.mT, 1, 0)
    third = np.cross(first, second)
    frames = np.stack([first, np.cross(third, first), third], axis=1)
    return compose(values, frames / np.linalg.norm(frames, axis=2, keepdims=True).clip(1e-30))


def turned_peaks(peaks: Array, jacobians: Array) -> Array:
    """Turn each peak as a line, and keep its length."""
    vectors = peaks.reshape(len(peaks), -1, 3)
    turned = vectors @ jacobians.mT
    before, after = (np.linalg.norm(x, axis=2, keepdims=True) for x in (vectors, turned))
    return (turned * before / (after + 1e-30)).reshape(peaks.shape)


def turned_odfs(terms: Array, jacobians: Array) -> Array:
    """Carry each direction's value to where a line along it goes, and keep the mass."""
    order = lmax_of(terms.shape[1])
    directions, _, fitting = sh_sampling(order, 3 * terms.shape[1])
    backs = np.broadcast_to(np.linalg.inv(jacobians), (len(terms), 3, 3))
    turned = np.empty_like(terms)
    for some in blocks(len(terms), 4096):
        values = np.empty((len(terms[some]), len(directions)))
        _values(to_tensor(terms[some]), order, backs[some].copy(), directions, values)
        turned[some] = values @ fitting.T
    has_mass = np.abs(turned[:, :1]) > 0.5 * np.abs(terms[:, :1])
    return turned * np.divide(
        terms[:, :1], turned[:, :1], where=has_mass, out=np.ones_like(has_mass, "f4")
    )


@kernel
def _values(elements: Array, order: int, backs: Array, directions: Array, values: Array) -> None:
    for n in range(len(elements)):
        x, y, z = get_row(backs[n], 0), get_row(backs[n], 1), get_row(backs[n], 2)
        for m in range(len(directions)):
            way = get_row(directions, m)
            values[n, m] = value_of(
                elements[n], order, unit((dot(x, way), dot(y, way), dot(z, way)))
            )
