"""Turning tensors with the tissue. Each function takes rows of six and the tissue's Jacobians."""

import numpy as np

from tractwise.core._eigen import compose, decompose, from_matrices
from tractwise.core._types import Array
from tractwise.registration._linear import nearest_orthogonal


def by_finite_strain(tensors: Array, jacobians: Array) -> Array:
    """Turn by the rotation of the polar decomposition."""
    turns = nearest_orthogonal(jacobians)
    return from_matrices(turns @ tensors[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]] @ turns.mT)


def by_principal_direction(tensors: Array, jacobians: Array) -> Array:
    """Turn v1 as a line would turn, and v2 as the plane of both would."""
    values, vectors = decompose(tensors)
    first, second, _ = np.moveaxis(vectors @ jacobians.mT, 1, 0)
    third = np.cross(first, second)
    frames = np.stack([first, np.cross(third, first), third], axis=1)
    return compose(values, frames / np.linalg.norm(frames, axis=2, keepdims=True).clip(1e-30))
