"""The tensors within a mask, as a row per voxel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tractwise._numerics.eigen import decompose
from tractwise._numerics.flat import flat_volumes, voxel_indices
from tractwise._runtime.types import Array, Bools


@dataclass(frozen=True, eq=False)
class MaskedTensors:
    """The arrays of a tensor field, from which its maps and interpolators are made."""

    data: Array
    mask: Bools
    affine: Array

    @property
    def shape(self) -> tuple[int, ...]:
        """Voxels along each axis."""
        return self.mask.shape

    @property
    def voxel_size(self) -> Array:
        """The voxel's edges, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @cached_property
    def voxels(self) -> Array:
        """The flat index of each row's voxel."""
        return voxel_indices(self.mask)

    @cached_property
    def rows(self) -> Array:
        """xx, yy, zz, xy, xz and yz, shape (voxels, 6)."""
        return flat_volumes(self.data).take(self.voxels, axis=1).T.astype(np.float64, order="C")

    @property
    def eigenvalues(self) -> Array:
        """Shape (voxels, 3), the largest first; negative ones count as 0."""
        return self._eigensystem[0]

    @property
    def eigenvectors(self) -> Array:
        """Shape (voxels, 3, 3), a row each; zero where no eigenvalue is positive."""
        return self._eigensystem[1]

    @cached_property
    def _eigensystem(self) -> tuple[Array, Array]:
        values, vectors = decompose(self.rows)
        vectors[values[:, 0] <= 0] = 0
        return np.maximum(values, 0), vectors
