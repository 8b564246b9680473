"""A diffusion scan: its volumes and their gradients."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tractwise._numerics.flat import voxel_indices
from tractwise._runtime.errors import DataError, GradientError, OptionError
from tractwise._runtime.types import Array, Bools
from tractwise.core.gradients import Gradients, as_gradients, require_b0, require_weighted
from tractwise.core.grid import bvec_frame, describe_bounds, reorder
from tractwise.core.image import Image, OnGrid

MIXED = "MixedPhaseEncoding"  # in the metadata, where the volumes differ in it
PE_SCHEME = "PhaseEncodingScheme"  # then per volume: i, j and k, and the readout time
WARNINGS = "TractwiseWarnings"  # in the metadata: what went wrong earlier, for a verdict to repeat


@dataclass(frozen=True, eq=False, repr=False)
class Scan(OnGrid):
    """A diffusion-weighted scan.

    Attributes
    ----------
    data : ndarray, shape (x, y, z, volumes)
        The signal, kept as float32 with the first axis fastest.
    affine : ndarray, shape (4, 4)
        From 0-based voxel centers to world RAS+ mm.
    gradients : Gradients
        One b-value and world direction per volume. DIPY's table may be given, and is read as the
        FSL files that it was made from.
    rejected : ndarray of bool, shape (volumes, slices), or None
        The slice images that fits leave out. None means that nobody has looked yet, so a fit
        finds them itself.
    slice_axis : int
        The array axis along which slices were acquired.
    metadata : mapping
        Acquisition facts under their BIDS names.
    name : str
        What messages call it.
    grid : Grid
        The shape and affine together.
    """

    gradients: Gradients
    rejected: Bools | None = field(default=None, kw_only=True)
    slice_axis: int = field(default=2, kw_only=True)
    metadata: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    name: str = field(default="The scan", kw_only=True)

    def __post_init__(self) -> None:
        data = np.asfortranarray(self.data, dtype=np.float32)
        self._set(data=data[..., None] if data.ndim == 3 else data)
        super().__post_init__()
        self._set(gradients=as_gradients(self.gradients, self.grid))
        if self.data.ndim != 4 or self.shape[3] != len(self.gradients):
            raise GradientError(
                f"{self.name} has the shape {self.shape}, but its {len(self.gradients)} "
                f"gradients need (x, y, z, {len(self.gradients)})."
            )
        if self.slice_axis not in (0, 1, 2):
            raise OptionError(f"slice_axis must be 0, 1 or 2, not {self.slice_axis!r}.")
        if self.rejected is not None:
            rejected = np.array(self.rejected, dtype=bool)
            if rejected.shape != self._slice_images:
                raise DataError(
                    f"rejected must have the shape (volumes, slices) = {self._slice_images}, "
                    f"not {rejected.shape}."
                )
            self._set(rejected=rejected)

    @cached_property
    def b0(self) -> Image:
        """The mean of the unweighted volumes."""
        require_b0(self.gradients, self.name)
        return Image(mean_volume(self, np.flatnonzero(self.gradients.is_b0)), self.affine, "b0")

    @cached_property
    def mean_dwi(self) -> Image:
        """The mean of the weighted volumes."""
        require_weighted(self.gradients, self.name)
        volumes = np.flatnonzero(~self.gradients.is_b0)
        return Image(mean_volume(self, volumes), self.affine, "mean_dwi")

    @property
    def bvecs(self) -> Array:
        """The directions as in FSL's bvec file, shape (volumes, 3), which DIPY's table takes."""
        vectors = self.gradients.directions @ np.linalg.inv(bvec_frame(self.grid)).T
        norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors / np.where(norms > 0, norms, 1)

    def take(self, volumes: Any) -> "Scan":
        """Return a scan of some of the volumes.

        Parameters
        ----------
        volumes : slice, or array_like of int or bool
            Which to keep, counting from 0.
        """
        indices = np.atleast_1d(np.arange(self.shape[3])[volumes])
        return replace(
            self,
            data=self.data.T[indices].T,
            gradients=self.gradients[indices],
            rejected=None if self.rejected is None else self.rejected[indices],
            metadata=_metadata_of(self, indices),
        )

    def with_rejected(self, slices: Iterable[tuple[int, int]]) -> "Scan":
        """Return the scan with these slice images, and no others, marked as rejected.

        Parameters
        ----------
        slices : iterable of (volume, slice)
            Both count from 0.
        """
        rejected = np.zeros(self._slice_images, dtype=bool)
        for volume, index in slices:
            if not (0 <= volume < rejected.shape[0] and 0 <= index < rejected.shape[1]):
                raise DataError(
                    f"Cannot reject slice {index} of volume {volume}: the scan has volumes 0 to "
                    f"{rejected.shape[0] - 1} and slices 0 to {rejected.shape[1] - 1}."
                )
            rejected[volume, index] = True
        return replace(self, rejected=rejected)

    @classmethod
    def concatenate(cls, scans: Sequence["Scan"]) -> "Scan":
        """Join repeats or parts of an acquisition into one scan, with nothing averaged.

        Parameters
        ----------
        scans : sequence of Scan
            They must cover the same voxels, in any storage order.
        """
        if not scans:
            raise DataError("There are no scans to join.")
        first = scans[0]
        if len(scans) == 1:
            return first
        encodings = [encoding for encoding in map(_phase_encoding, scans) if encoding is not None]
        mixed: dict[str, Any] = {}
        if any(encoding @ encodings[0] < 0.9 for encoding in encodings):
            mixed = {MIXED: True, **_scheme_of(scans)}
        scans = [_stored_like(scan, first) for scan in scans]
        timings = [scan.gradients.timing for scan in scans if scan.gradients.timing is not None]
        echoes = [times for scan in scans if (times := scan.gradients.echo_times) is not None]
        gradients = replace(
            first.gradients,
            bvals=np.concatenate([scan.gradients.bvals for scan in scans]),
            directions=np.concatenate([scan.gradients.directions for scan in scans]),
            timing=np.concatenate(timings) if len(timings) == len(scans) else None,
            echo_times=np.concatenate(echoes) if len(echoes) == len(scans) else None,
        )
        inspected = any(scan.rejected is not None for scan in scans)
        return replace(
            first,
            data=np.concatenate([scan.data.T for scan in scans]).T,
            gradients=gradients,
            rejected=np.concatenate([rejected_or_none(s) for s in scans]) if inspected else None,
            metadata={
                key: value
                for key, value in first.metadata.items()
                if all(scan.metadata.get(key) == value for scan in scans)
            }
            | mixed,
        )

    @property
    def _slice_images(self) -> tuple[int, int]:
        return self.shape[3], self.shape[self.slice_axis]


def rejected_or_none(scan: Scan) -> Bools:
    """Return the table of rejected slices, all False where nobody has looked."""
    return np.zeros(scan._slice_images, dtype=bool) if scan.rejected is None else scan.rejected


def mean_volume(scan: Scan, volumes: Array) -> Array:
    """Average some volumes, leaving out values that are not finite."""
    total = np.zeros(scan.grid.shape, dtype=np.float32, order="F")
    with np.errstate(invalid="ignore", over="ignore"):
        for volume in volumes:
            total += scan.data[..., volume]
    total /= len(volumes)
    non_finite = ~np.isfinite(total)
    if non_finite.any():
        values = np.ma.masked_invalid(scan.data[non_finite][:, volumes].astype(np.float64))
        total[non_finite] = values.mean(axis=1).filled(0)
    return total


def _phase_encoding(scan: Scan) -> Array | None:
    text = str(scan.metadata.get("PhaseEncodingDirection"))
    if text[:1] not in ("i", "j", "k"):
        return None
    return scan.grid.axes[:, "ijk".index(text[0])] * (-1 if text.endswith("-") else 1)


def phase_encoding_scheme(scan: Scan) -> Array | None:
    """Return a row per volume, as MRtrix3's pe_scheme, if the volumes differ and each is known."""
    try:
        rows = np.array(scan.metadata.get(PE_SCHEME), dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return rows if rows.shape == (scan.shape[3], 4) and np.isfinite(rows).all() else None


def _scheme_of(scans: Sequence[Scan]) -> dict[str, Any]:
    rows = []
    for scan in scans:
        direction, time = _phase_encoding(scan), scan.metadata.get("TotalReadoutTime")
        if direction is None or not isinstance(time, int | float):
            return {}
        along_axes = np.rint(direction @ scans[0].grid.axes) + 0.0
        rows += [[*along_axes.tolist(), time]] * scan.shape[3]
    return {PE_SCHEME: rows}


def _metadata_of(scan: Scan, volumes: Array) -> Mapping[str, Any]:
    """Keep the rows of some volumes; if those agree, as a direction and a readout time."""
    scheme = phase_encoding_scheme(scan)
    if scheme is None or not len(volumes):
        return scan.metadata
    rows = scheme[volumes]
    if (rows != rows[0]).any():
        return {**scan.metadata, PE_SCHEME: rows.tolist()}
    axis = int(np.abs(rows[0, :3]).argmax())
    return {key: value for key, value in scan.metadata.items() if key not in (MIXED, PE_SCHEME)} | {
        "PhaseEncodingDirection": "ijk"[axis] + ("-" if rows[0, axis] < 0 else ""),
        "TotalReadoutTime": float(rows[0, 3]),
    }


def _stored_like(scan: Scan, first: Scan) -> Scan:
    data, grid = reorder(scan.data, scan.grid, first.grid)
    if not grid.matches(first.grid):
        raise DataError(
            f"{scan.name} and {first.name} cannot be one scan, because their voxels differ: "
            f"{scan!r} at {describe_bounds(scan.grid.bounds)}, and {first!r} at "
            f"{describe_bounds(first.grid.bounds)}. Resample one onto the other first."
        )
    rejected = scan.rejected
    if rejected is not None:
        axis, sign = scan.grid._nearest_axes(first.grid.axes)[first.slice_axis]
        if axis != scan.slice_axis:
            raise DataError(f"{scan.name} and {first.name} were sliced along different axes.")
        rejected = rejected[:, ::sign]
    return replace(
        scan, data=data, affine=grid.affine, rejected=rejected, slice_axis=first.slice_axis
    )


def corrections_of(scan: Scan) -> list[str]:
    """Return the steps that a scan says it has been through."""
    steps = scan.metadata.get("Corrections")
    return [str(step) for step in steps] if isinstance(steps, list) else []


def slice_voxels(scan: Scan, mask: Bools) -> list[Array]:
    """Return, per acquired slice, the flat indices of a mask's voxels as `flat_volumes` counts."""
    voxels = voxel_indices(mask)
    stride = int(np.prod(scan.shape[: scan.slice_axis]))
    index = voxels // stride % scan.shape[scan.slice_axis]
    order = np.argsort(index, kind="stable")
    return np.split(voxels[order], np.searchsorted(index[order], range(1, scan._slice_images[1])))
