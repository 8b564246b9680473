"""A few fiber directions in every voxel."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tractwise._numerics.symmetric import from_matrices
from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array, Bools
from tractwise.core.image import Image, OnGrid
from tractwise.core.regions import Region, rasterize
from tractwise.core.tensor_field import TensorField


@dataclass(frozen=True, eq=False, repr=False)
class Peaks(OnGrid):
    """The fibers of each voxel, as vectors.

    Attributes
    ----------
    data : ndarray, shape (x, y, z, 3 n)
        x, y and z of each peak in world axes, the longest first, as in MRtrix3. A vector is as
        long as its fiber's amplitude or fraction. One that is missing is 0.
    affine : ndarray, shape (4, 4)
        From 0-based voxel centers to world RAS+ mm.
    mask : Image
        Where there is a fit. Give any region, or nothing for the voxels with a peak.
    tensors : TensorField or None
        The tensors of the same scan, if known.
    grid : Grid
        The shape and affine together.
    """

    mask: Image = field(default=None, kw_only=True)  # type: ignore[assignment]
    tensors: TensorField | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        data = np.asarray(self.data, dtype=np.float32)
        if data.ndim not in (4, 5) or data.shape[-1] % 3 or data.shape[4:] not in ((), (3,)):
            raise DataError(f"Peaks need the shape (x, y, z, 3 n), not {data.shape}.")
        self._set(data=np.where(np.isfinite(data), data, 0).reshape(*data.shape[:3], -1))
        super().__post_init__()
        inside = fitted_voxels(self, self.mask, self.tensors)[0]
        vectors = self.data[inside].reshape(inside.sum(), self.shape[3] // 3, 3)
        order = np.argsort(-np.linalg.norm(vectors, axis=2), axis=1, kind="stable")
        self.data[...] = 0
        self.data[inside] = np.take_along_axis(vectors, order[..., None], 1).reshape(
            -1, self.shape[3]
        )
        self._set(mask=Image(inside, self.affine, "mask"))

    @property
    def vectors(self) -> Array:
        """The data with the shape (x, y, z, n, 3)."""
        return self.data.reshape(*self.grid.shape, -1, 3)

    @cached_property
    def count(self) -> Image:
        """The number of peaks in each voxel."""
        return Image(
            self.vectors.any(axis=4).sum(axis=3, dtype=np.uint8), self.affine, "peak_count"
        )

    @cached_property
    def _like_tensors(self) -> TensorField:
        """Its tensors, or else stand-ins: for what needs one direction and its strength."""
        if self.tensors is not None:
            return self.tensors
        vectors = self.vectors[self.mask.data].astype(np.float64)
        amplitudes = np.linalg.norm(vectors, axis=2, keepdims=True)
        scatter = (
            (vectors / (amplitudes + 1e-30)).mT
            @ vectors
            / (robust_maximum(amplitudes[:, 0]) + 1e-30)
        )
        data = np.zeros((*self.grid.shape, 6), np.float32)
        data[self.mask.data] = from_matrices(1.4e-3 * scatter + 3e-4 * np.eye(3))
        return TensorField(data, self.affine, mask=self.mask)


def fitted_voxels(
    field: OnGrid, mask: Region | None, tensors: TensorField | None
) -> tuple[Bools, Bools]:
    """Return the finite voxels of a mask, by default all but zeros; and the others with values."""
    if tensors is not None and not tensors.grid.matches(field.grid):
        raise DataError("The tensors must lie on the same voxels as the field.")
    squares = np.einsum("...n,...n->...", field.data, field.data)
    filled = squares != 0
    inside = (filled if mask is None else rasterize(mask, field.grid)) & np.isfinite(squares)
    return inside, filled & ~inside


def robust_maximum(strengths: Array) -> float:
    """Return the 99th percentile: a single-bundle voxel's value, which scales thresholds."""
    return float(np.quantile(strengths, 0.99)) if strengths.size else 0.0
