"""A diffusion tensor in every voxel."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.flat import scatter
from tractwise._numerics.interpolation.tensors import sample_tensors, tensor_interpolator
from tractwise._numerics.masked_tensors import MaskedTensors
from tractwise._numerics.tensor_maps import tensor_map
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array, Bools
from tractwise.core.image import Image, OnGrid
from tractwise.core.regions import Region, rasterize


@dataclass(frozen=True, eq=False)
class FitRecord:
    """What a tensor fit left out or repaired.

    Attributes
    ----------
    estimator : str
        The estimator's name.
    rejected : ndarray of bool, shape (volumes, slices)
        The slice images left out.
    invalid_signal : int
        Voxels with a zero, negative or NaN value, which was left out.
    non_positive : int
        Voxels with an eigenvalue of zero or less, which was raised to 1e-9 mm²/s.
    failed : int
        Voxels with too few valid values for a fit. Their tensor is zero.
    """

    estimator: str
    rejected: Bools
    invalid_signal: int
    non_positive: int
    failed: int


@dataclass(frozen=True, eq=False, repr=False)
class TensorField(OnGrid):
    """Diffusion tensors, and the maps that follow from them.

    Attributes
    ----------
    data : ndarray, shape (x, y, z, 6)
        xx, yy, zz, xy, xz, yz in world axes, in mm²/s; zero outside the mask.
    affine : ndarray, shape (4, 4)
        From 0-based voxel centers to world RAS+ mm.
    mask : Image
        Where there are tensors, less those that are not finite. Give any region, or nothing for
        the tensors that are not zero.
    s0 : Image or None
        The fitted signal without diffusion weighting.
    fit : FitRecord or None
        Set by `fit_tensors`.
    grid : Grid
        The shape and affine together.
    """

    mask: Image = field(default=None, kw_only=True)  # type: ignore[assignment]
    s0: Image | None = field(default=None, kw_only=True)
    fit: FitRecord | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(data=np.asfortranarray(self.data, dtype=np.float32))
        if self.data.ndim != 4 or self.shape[3] != 6:
            raise DataError(f"Tensors need the shape (x, y, z, 6), not {self.shape}.")
        super().__post_init__()
        given: Region | None = self.mask
        filled = self.data.any(axis=3)
        inside = filled if given is None else rasterize(given, self.grid)
        inside = np.asarray(inside & np.isfinite(self.data).all(axis=3))
        if (filled & ~inside).any():
            self._set(data=np.asfortranarray(np.where(inside[..., None], self.data, 0)))
        self._set(mask=Image(inside, self.affine, "mask"))

    @papers.cites(papers.JIANG_2006)
    def map(self, name: str) -> Image:
        """Compute a map, which is 0 outside the mask. Negative eigenvalues count as 0.

        Parameters
        ----------
        name : str
            Unitless: ``fa``, ``ra``, ``vr``, ``fa12``, ``fa13``, ``fa23`` [1]_, ``linear``,
            ``planar``, ``spherical``, ``ga``, ``tanh_ga``, ``lattice``, ``coherence``, ``mode``.
            In mm²/s: ``md``, ``trace``, ``ad``, ``rd``, ``l1`` to ``l3``, ``eigenvalues``,
            ``eigenvalue_sd``, ``dxx`` to ``dyz``. Unit vectors: ``v1`` to ``v3``. Colors: an
            anisotropy times an eigenvector, as in ``color_fa`` or ``color_planar_v3``.

        Returns
        -------
        Image
        """
        rows = tensor_map(name)(self._masked)
        return Image(scatter(rows, self._voxels, self.grid.shape), self.affine, name)

    def sample(
        self, points: ArrayLike, *, interpolation: str = "linear", sharpness: float | None = None
    ) -> Array:
        """Interpolate the tensors at world points. Beyond the image, its border is extended.

        Parameters
        ----------
        points : array_like, shape (..., 3)
            World mm.
        interpolation : str, optional
            ``"linear"``, ``"nearest"``, ``"cubic"``, ``"spline"``, ``"log-euclidean"``,
            ``"clear"``, ``"sigmoid"`` or ``"sigmoid-printed"``. Each keeps tensors positive.
        sharpness : float, optional
            The sigmoid's greatest steepness; by default 10.

        Returns
        -------
        ndarray, shape (..., 6)
            xx, yy, zz, xy, xz, yz, in mm²/s.
        """
        points = np.asarray(points)
        if points.shape[-1:] != (3,):
            raise DataError(f"Points must have shape (..., 3), not {points.shape}.")
        tensors = sample_tensors(
            tensor_interpolator(self._masked, interpolation, sharpness), points.reshape(-1, 3)
        )
        return tensors.reshape(*points.shape[:-1], 6)

    @cached_property
    def fa(self) -> Image:
        """Fractional anisotropy, from 0 to 1."""
        return self.map("fa")

    @cached_property
    def md(self) -> Image:
        """Mean diffusivity, in mm²/s."""
        return self.map("md")

    @cached_property
    def ad(self) -> Image:
        """Axial diffusivity, the largest eigenvalue, in mm²/s."""
        return self.map("ad")

    @cached_property
    def rd(self) -> Image:
        """Radial diffusivity, the mean of the two smaller eigenvalues, in mm²/s."""
        return self.map("rd")

    @cached_property
    def v1(self) -> Image:
        """The principal direction, as unit vectors in world axes."""
        return self.map("v1")

    @cached_property
    def color_fa(self) -> Image:
        """FA times ``abs(v1)``: red is left-right, green front-back and blue up-down."""
        return self.map("color_fa")

    @cached_property
    def _masked(self) -> MaskedTensors:
        return MaskedTensors(self.data, self.mask.data, self.affine)

    @property
    def _voxels(self) -> Array:
        return self._masked.voxels

    @property
    def _rows(self) -> Array:
        return self._masked.rows

    @property
    def _eigenvalues(self) -> Array:
        return self._masked.eigenvalues

    @property
    def _eigenvectors(self) -> Array:
        return self._masked.eigenvectors
