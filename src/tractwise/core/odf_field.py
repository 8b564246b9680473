"""An ODF or FOD in every voxel, as SH coefficients."""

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
        The tensors of the same scan, if known.
    own_peaks : Peaks or None
        The peaks of a model that estimates fibers directly, more sharply than its SH can.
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
        """lmax, the highest SH order."""
        return lmax_of(self.shape[3])

    @cached_property
    def peaks(self) -> Peaks:
        """The model's own peaks, or else those of `find_peaks`."""
        return self.own_peaks or self.find_peaks()

    @cached_property
    def gfa(self) -> Image:
        """Generalized fractional anisotropy: the SD over the sphere, over the root mean square."""
        return self._power_ratio(slice(1, None), slice(None), "gfa", 0.5)

    @cached_property
    def order2_share(self) -> Image:
        """The fraction of the anisotropic SH power at l = 2. It is low where fibers cross."""
        return self._power_ratio(slice(1, 6), slice(1, None), "order2_share", 1)

    @papers.cites(papers.GHOSH_2008)
    def find_peaks(self, *, count: int = PEAK_COUNT, share: float = PEAK_THRESHOLD) -> Peaks:
        """Find the exact peaks of the SH series, by Newton's method [1]_.

        Parameters
        ----------
        count : int, optional
            The most per voxel.
        share : float, optional
            A peak must rise over the voxel's minimum by this fraction of what its highest does.

        Returns
        -------
        Peaks
        """
        check_count("count", count)
        check_range("share", share, 0, 1)
        from tractwise._numerics.harmonics.maxima import sh_peaks

        vectors = np.zeros((len(self._voxels), count, 3), np.float32)

        def fill(block: slice) -> None:
            vectors[block] = sh_peaks(self._rows(block), count, share)

        run_all(fill, blocks(len(vectors), 512), "Finding peaks")
        data = scatter(vectors.reshape(-1, 3 * count), self._voxels, self.grid.shape)
        return Peaks(data, self.affine, mask=self.mask, tensors=self.tensors)

    def amplitudes(self, directions: ArrayLike) -> Array:
        """Return the amplitudes, shape (x, y, z, m), along m world directions."""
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
        """Interpolate the SH coefficients at points in the world. Beyond the mask they are 0.

        Parameters
        ----------
        points : array_like, shape (..., 3)
            World mm.
        interpolation : {"karcher", "linear", "nearest"}, optional
            ``"karcher"`` is the weighted Karcher mean of square roots, which blurs less.

        Returns
        -------
        ndarray, shape (..., n)
        """
        return sample_odfs(self, np.asarray(points, dtype=np.float64), interpolation)

    @cached_property
    def _voxels(self) -> Array:
        return voxel_indices(self.mask.data)

    def _rows(self, block: slice) -> Array:
        if self.data.flags.f_contiguous:
            return flat_volumes(self.data).take(self._voxels[block], axis=1).T
        # MRtrix3 stores a voxel's SH together, and transposing them takes longer than tracking.
        return self.data[np.unravel_index(self._voxels[block], self.grid.shape, order="F")]

    @cached_property
    def _ranges(self) -> Array:
        """Per flat voxel, the floor (the minimum amplitude, if above 0) and the rise over it."""
        basis = sh_sampling(self.order, 4 * self.shape[3])[1].T.astype(np.float32)
        ranges = np.zeros((2, np.prod(self.grid.shape)), np.float32)

        def fill(block: slice) -> None:
            values = self._rows(block) @ basis
            floors = values.min(axis=1).clip(0)
            ranges[:, self._voxels[block]] = floors, values.max(axis=1) - floors

        run_all(fill, blocks(len(self._voxels), 2048))
        return ranges

    @cached_property
    def _usual_rise(self) -> float:
        return robust_maximum(self._ranges[1, self._voxels])

    @cached_property
    def _like_tensors(self) -> TensorField:
        return self.tensors or self.peaks._like_tensors

    def _power_ratio(self, part: slice, whole: slice, name: str, power: float) -> Image:
        partial, total = (
            np.einsum("...n,...n->...", x, x) for x in (self.data[..., part], self.data[..., whole])
        )
        return Image((partial / np.maximum(total, 1e-30)) ** np.float32(power), self.affine, name)


Field = TensorField | OdfField | Peaks


def as_tensors(field: Field) -> TensorField:
    """Return a field's tensors, or stand-ins made from its peaks."""
    return field if isinstance(field, TensorField) else field._like_tensors


def peaks_in(field: OdfField | Peaks) -> Peaks:
    """Return a field's peaks."""
    return field if isinstance(field, Peaks) else field.peaks


ODF_INTERPOLATIONS = ("karcher", "linear", "nearest")


def sample_odfs(field: OdfField, points: Array, interpolation: str) -> Array:
    """Interpolate SH coefficients at world points, for `OdfField.sample`."""
    check_choice("interpolation of ODFs", interpolation, ODF_INTERPOLATIONS)
    if points.shape[-1:] != (3,):
        raise DataError(f"Points must have shape (..., 3), not {points.shape}.")
    rows, last = points.reshape(-1, 3), np.array(field.grid.shape) - 1
    sampled = np.zeros((len(rows), field.shape[3]), np.float32)
    inside = np.flatnonzero(field.mask.sample(rows, interpolation="nearest", outside=0))

    def fill(block: slice) -> None:
        voxels = np.clip(field.grid.to_voxels(rows[inside[block]]), 0, last)
        voxels = np.floor(voxels + 0.5) if interpolation == "nearest" else voxels
        corners = cell_corners(voxels, field.shape)
        weights = corner_weights(voxels) * field.mask.data[corners]
        weights /= weights.sum(axis=1, keepdims=True) + 1e-30
        if interpolation == "karcher":
            sampled[inside[block]] = karcher_mean(field.data[corners], weights)
        else:
            sampled[inside[block]] = (weights[:, None] @ field.data[corners])[:, 0]

    run_all(fill, blocks(len(inside), 256))
    return sampled.reshape(*points.shape[:-1], -1)


@papers.cites(papers.CHIANG_2008)
def average_odfs(fields: Sequence[OdfField]) -> OdfField:
    """Average ODF fields that share a grid, as the Karcher mean of their square roots [1]_.

    Parameters
    ----------
    fields : sequence of OdfField
        Of one lmax; `warp` brings them onto one grid. Each voxel counts those that have it.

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

    def mean(block: slice) -> Array:
        index = np.unravel_index(voxels[block], first.grid.shape, order="F")
        present = np.stack([field.mask.data[index] for field in fields], axis=1)
        sh = np.stack([field.data[index] for field in fields], axis=1)
        return karcher_mean(sh, present / present.sum(axis=1, keepdims=True))

    rows = [np.zeros((0, first.shape[3])), *run_all(mean, blocks(len(voxels), 256))]
    return OdfField(scatter(np.concatenate(rows), voxels, first.grid.shape), first.affine)
