"""Distances between diffusion tensors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tractwise._numerics.eigen import decompose
from tractwise._numerics.symmetric import from_matrices
from tractwise._numerics.tensor_maps import fractional_anisotropy
from tractwise._runtime.types import Array


@dataclass(frozen=True, eq=False)
class Tensors:
    """Positive definite tensors, as eigenvalues (n, 3) and eigenvectors in rows (n, 3, 3)."""

    values: Array
    vectors: Array

    def __getitem__(self, rows: Array) -> "Tensors":
        return Tensors(self.values[rows], self.vectors[rows])

    def matrices(self, values: Array) -> Array:
        """Return the matrices that have its eigenvectors and these eigenvalues."""
        return self.vectors.mT * values[:, None] @ self.vectors

    @property
    def fa(self) -> Array:
        """Their fractional anisotropy."""
        return fractional_anisotropy(self.values)


def _between(a: Tensors, b: Tensors, function: Callable[[Array], Array]) -> Array:
    difference = a.matrices(function(a.values)) - b.matrices(function(b.values))
    return np.linalg.norm(difference, axis=(1, 2))


def _ratios(a: Tensors, b: Tensors) -> Array:
    """Return the generalized eigenvalues of b with respect to a."""
    root = a.matrices(a.values**-0.5)
    return np.maximum(decompose(from_matrices(root @ b.matrices(b.values) @ root))[0], 1e-12)


def _angle(a: Tensors, b: Tensors) -> Array:
    return np.arccos(np.minimum(np.abs((a.vectors[:, 0] * b.vectors[:, 0]).sum(axis=1)), 1))


def _kullback_leibler(a: Tensors, b: Tensors) -> Array:
    ratios = _ratios(a, b)
    return np.sqrt(((ratios - 1) ** 2 / ratios).sum(axis=1)) / 2


DISTANCES: dict[str, Callable[[Tensors, Tensors], Array]] = {
    "fa": lambda a, b: np.abs(a.fa - b.fa),
    "md": lambda a, b: np.abs((a.values - b.values).mean(axis=1)),
    "angle": _angle,
    "frobenius": lambda a, b: _between(a, b, np.positive),
    "affine_invariant": lambda a, b: np.linalg.norm(np.log(_ratios(a, b)), axis=1),
    "log_euclidean": lambda a, b: _between(a, b, np.log),
    "kullback_leibler": _kullback_leibler,
}
