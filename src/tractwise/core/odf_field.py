"""A function on the sphere in every voxel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.flat import flat_volumes, scatter, voxel_indices
from tractwise._numerics.harmonics.basis import lmax_of, sh_basis, sh_sampling, smoothing_factors
from tractwise._numerics.harmonics.karcher import karcher_mean
from tractwise._runtime import papers
from tractwise._runtime.errors import (
    DataError,
    OptionError,
    check_choice,
    check_count,
    check_range,
)
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import cell_corners, corner_weights
from tractwise.core.image import Image, OnGrid
from tractwise.core.peaks import Peaks, fitted_voxels, robust_maximum
from tractwise.core.tensor_field import TensorField

PEAK_COUNT, PEAK_THRESHOLD = 3, 1 / 3


@dataclass(frozen=True, eq=False, repr=False)
class OdfField(OnGrid):
    """Orientation distribution functions, of diffusion or of fibers.

    Attributes
    ----------
    data : ndarray, shape (x, y, z, n)
        Spherical harmonics in world axes, in MRtrix3's basis and order; zero outside the mask.
    affine : ndarray, shape (4, 4)
        From 0-based voxel centers to world RAS+ mm.
    mask : Image
        Where there is a fit. Give any region, or nothing for the voxels that are not zero.
    tensors : TensorField or None
        The same scan's, if known.
    own_peaks : Peaks or None
        Those of a model that gives fibers itself, more sharply than its harmonics can.
    maps : mapping of str to Image
        What else the model gives.
    settings : mapping
        How it was fitted, such as its ``model`` and ``order``.
    grid : Grid
        The shape and affine together.
    """

    mask: Image = field(default=None, kw_only=True)  # type: ignore[assignment]
    tensors: TensorField | None = field(default=None, kw_only=True)
    own_peaks: Peaks | None = field(default=None, kw_only=True)
    maps: Mapping[str, Image] = field(default_factory=dict, kw_only=True)
    settings: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        self._set(data=np.asarray(self.data, dtype=np.float32))
        if self.data.ndim != 4 or lmax_of(self.shape[3]) < 2:
            raise DataError(f"ODFs need the shape (x, y, z, harmonics), not {self.shape}.")
        super().__post_init__()
        inside, strays = fitted_voxels(self, self.mask, self.tensors)
        if strays.any():
            self._set(data=np.asfortranarray(np.where(inside[..., None], self.data, 0)))
        self._set(mask=Image(inside, self.affine, "mask"))

    @property
    def order(self) -> int:
        """The highest order of its harmonics."""
        return lmax_of(self.shape[3])

    @cached_property
    def peaks(self) -> Peaks:
        """The model's own peaks, or else those of `find_peaks`."""
        return self.own_peaks or self.find_peaks()

    @cached_property
    def gfa(self) -> Image:
        """Generalized fractional anisotropy: the SD over the sphere, over the root mean square."""
        return self._share(slice(1, None), slice(None), "gfa", 0.5)

    @cached_property
    def order2_share(self) -> Image:
        """The share of order 2 in the anisotropy's energy. It is low where fibers cross."""
        return self._share(slice(1, 6), slice(1, None), "order2_share", 1)

    @papers.cites(papers.GHOSH_2008)
    def find_peaks(self, *, count: int = PEAK_COUNT, share: float = PEAK_THRESHOLD) -> Peaks:
        """Find the exact maxima of the harmonics, by Newton's steps [1]_.

        Parameters
        ----------
        count : int, optional
            The most per voxel.
        share : float, optional
            A peak must rise over the voxel's least value by this share of what its highest does.

        Returns
        -------
        Peaks
        """
        check_count("count", count)
        check_range("share", share, 0, 1)
        from tractwise._numerics.harmonics.maxima import sh_peaks

        vectors = np.zeros((len(self._voxels), count, 3), np.float32)

        def fill(some: slice) -> None:
            vectors[some] = sh_peaks(self._rows(some), count, share)

        run_all(fill, blocks(len(vectors), 512), "Finding peaks")
        data = scatter(vectors.reshape(-1, 3 * count), self._voxels, self.grid.shape)
        return Peaks(data, self.affine, mask=self.mask, tensors=self.tensors)

    def amplitudes(self, directions: ArrayLike) -> Array:
        """Return the values, shape (x, y, z, m), along m world directions."""
        return self.data @ sh_basis(directions, self.order).T.astype(np.float32)

    @papers.cites(papers.FLORACK_2008)
    def smoothed(self, time: float, *, scheme: str = "heat") -> "OdfField":
        """Smooth each function over the sphere [1]_.

        Parameters
        ----------
        time : float
            t, in radians². 0.01 is mild.
        scheme : {"heat", "first", "second"}, optional
            Order l is scaled by ``exp(-t L)``, ``1 / (1 + t L)`` or ``1 / (1 + t L²)``, where L is
            ``l (l + 1)``.

        Returns
        -------
        OdfField
        """
        factors = smoothing_factors(self.order, time, scheme).astype(np.float32)
        return replace(self, data=self.data * factors, own_peaks=None)

    def sample(self, points: ArrayLike, *, interpolation: str = "karcher") -> Array:
        """Interpolate the harmonics at points in the world. Beyond the mask they are 0.

        Parameters
        ----------
        points : array_like, shape (..., 3)
            World mm.
        interpolation : {"karcher", "linear", "nearest"}, optional
            The first is the weighted Karcher mean of square roots, which blurs less.

        Returns
        -------
        ndarray, shape (..., n)
        """
        return sample_odfs(self, np.asarray(points, dtype=np.float64), interpolation)

    @cached_property
    def _voxels(self) -> Array:
        return voxel_indices(self.mask.data)

    def _rows(self, some: slice) -> Array:
        if self.data.flags.f_contiguous:
            return flat_volumes(self.data).take(self._voxels[some], axis=1).T
        # MRtrix3 stores a voxel's terms together, and turning them takes longer than tracking.
        return self.data[np.unravel_index(self._voxels[some], self.grid.shape, order="F")]

    @cached_property
    def _ranges(self) -> Array:
        """Each voxel's floor, its least value if above 0, and how far it rises over that; flat."""
        basis = sh_sampling(self.order, 4 * self.shape[3])[1].T.astype(np.float32)
        ranges = np.zeros((2, np.prod(self.grid.shape)), np.float32)

        def fill(some: slice) -> None:
            values = self._rows(some) @ basis
            floors = values.min(axis=1).clip(0)
            ranges[:, self._voxels[some]] = floors, values.max(axis=1) - floors

        run_all(fill, blocks(len(self._voxels), 2048))
        return ranges

    @cached_property
    def _usual_rise(self) -> float:
        return robust_maximum(self._ranges[1, self._voxels])

    @cached_property
    def _like_tensors(self) -> TensorField:
        return self.tensors or self.peaks._like_tensors

    def _share(self, part: slice, whole: slice, name: str, power: float) -> Image:
        own, total = (
            np.einsum("...n,...n->...", x, x) for x in (self.data[..., part], self.data[..., whole])
        )
        return Image((own / np.maximum(total, 1e-30)) ** np.float32(power), self.affine, name)


Field = TensorField | OdfField | Peaks


def as_tensors(field: Field) -> TensorField:
    """Return a field's tensors, or stand-ins made from its peaks."""
    return field if isinstance(field, TensorField) else field._like_tensors


def peaks_in(field: OdfField | Peaks) -> Peaks:
    """Return a field's peaks."""
    return field if isinstance(field, Peaks) else field.peaks


ODF_INTERPOLATIONS = ("karcher", "linear", "nearest")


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


@papers.cites(papers.CHIANG_2008)
def average_odfs(fields: Sequence[OdfField]) -> OdfField:
    """Average ODF fields that share a grid, as the Karcher mean of their square roots [1]_.

    Parameters
    ----------
    fields : sequence of OdfField
        Of one order; `warp` brings them onto one grid. Each voxel counts those that have it.

    Returns
    -------
    OdfField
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
