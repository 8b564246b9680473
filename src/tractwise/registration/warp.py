"""Applying a transform to images, scans, tensors, ODFs, peaks and streamlines."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import ndimage

from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise._numerics.interpolation.tensors import sample_tensors, tensor_interpolator
from tractwise._numerics.symmetric import to_matrices
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_choice
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid, describe_bounds
from tractwise.core.image import Image, OnGrid
from tractwise.core.odf_field import Field, OdfField
from tractwise.core.peaks import Peaks
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.core.transform import Transform
from tractwise.registration._reorientation import by_finite_strain, reorient_odfs, reorient_peaks
from tractwise.registration._resampling import IMAGE_INTERPOLATIONS, is_labels, reader
from tractwise.registration.methods import REORIENTATIONS
from tractwise.registration.subdivision import subdivide
from tractwise.registration.transforms.affine import nearest_orthogonal

Content = TypeVar("Content", bound=Image | Scan | Field | Tractogram)
_BLOCK = 131_072
_AXIS_METADATA = ("PhaseEncoding", "SliceEncoding", "SliceTiming")  # void on a new grid


@papers.cites(papers.ALEXANDER_2001)
def warp(
    content: Content,
    transform: Transform | None = None,
    *,
    reference: OnGrid | Grid | None = None,
    inverse: bool = False,
    interpolation: str | None = None,
    reorientation: str = "principal-direction",
) -> Content:
    """Warp data from the space of `align`'s moving image to that of its fixed image.

    Parameters
    ----------
    content : Image, Scan, TensorField, OdfField, Peaks or Tractogram
        Tensors, ODFs, peaks and b-vectors are reoriented. A scan needs a linear transform.
    transform : Transform, optional
        With none, an image is only resampled onto `reference`.
    reference : Image, Scan, TensorField or Grid, optional
        The output grid; by default that of the image that is warped to.
    inverse : bool, optional
        Warp from the fixed image's space to the moving one's.
    interpolation : str, optional
        For images ``"linear"``, ``"nearest"``, ``"spline"``, or ``"labels"``, which gives each
        voxel the label that fills most of it. The default is that for masks and label maps, and
        else linear. For tensors, any of `TensorField.sample`, or ``"subdivision"``; for
        ODFs, any of `OdfField.sample`.
    reorientation : {"principal-direction", "finite-strain"}, optional
        Preservation of principal direction (PPD), or the rotation of the Jacobian [1]_.

    Returns
    -------
    Image, Scan, TensorField, OdfField, Peaks or Tractogram
        Zero where the input does not reach.
    """
    reorient = REORIENTATIONS.get(reorientation)
    if not isinstance(content, Image | Scan | Field | Tractogram):
        raise OptionError(f"Cannot warp a {type(content).__name__}.")
    if transform is None and (reference is None or inverse):
        raise OptionError("Give a `transform` to apply, or only a `reference` to resample onto.")
    mapping = _Mapping(transform or Transform(np.eye(4)), inverse)
    grid = reference.grid if isinstance(reference, OnGrid) else reference or mapping.target
    mapping.check(content.grid)
    return _warped(content, mapping, grid, interpolation, reorient)


def _warped(
    content: Any, mapping: "_Mapping", grid: Grid | None, interpolation: str | None, reorient: Any
) -> Any:
    if isinstance(content, Tractogram):
        if interpolation is not None:
            raise OptionError("Streamlines are moved point by point, with no interpolation.")
        return _tracts(content, mapping, grid, reorient)
    if grid is None:
        raise OptionError("The transform does not say which voxels to write on. Give `reference`.")
    if isinstance(content, TensorField):
        return _tensors(content, mapping, grid, interpolation or "linear", reorient)
    if isinstance(content, OdfField | Peaks):
        return _odfs_or_peaks(
            content, mapping, grid, interpolation, is_rigid=reorient.func is by_finite_strain
        )
    if isinstance(content, Scan):
        return _scan(content, mapping, grid, interpolation or "linear")
    default = "labels" if is_labels(content.data) else "linear"
    return Image(
        _voxels(content, mapping, grid, interpolation or default), grid.affine, content.name
    )


@dataclass(frozen=True)
class _Mapping:
    """A transform, and the direction in which it is applied."""

    transform: Transform
    inverse: bool

    @property
    def target(self) -> Grid | None:
        return self.transform.moving if self.inverse else self.transform.fixed

    def forward(self, points: Array) -> Array:
        return (self.transform.to_moving if self.inverse else self.transform.to_fixed)(points)

    def backward(self, points: Array) -> Array:
        return (self.transform.to_fixed if self.inverse else self.transform.to_moving)(points)

    def jacobian(self, sources: Array, targets: Array) -> Array:
        """Return the Jacobian of `forward`, given source points and their targets."""
        if self.transform.displacement is None:
            sources, targets = sources[:1], targets[:1]
        if self.inverse:
            return self.transform.jacobian(sources)
        return np.linalg.inv(self.transform.jacobian(targets))

    def check(self, grid: Grid | None) -> None:
        """Warn of an input that is already on the target grid."""
        source = self.transform.fixed if self.inverse else self.transform.moving
        if (
            grid
            and source
            and self.target
            and grid.matches(self.target)
            and not grid.matches(source)
        ):
            advice = "without" if self.inverse else "with"
            caution(
                "Warping",
                f"The input has the voxels of the image that it is warped to. Should it go the "
                f"other way, {advice} `inverse`?",
            )


def _by_slabs(content: OnGrid, mapping: _Mapping, grid: Grid, fill: Callable[..., None]) -> None:
    """Call ``fill(slab, sources, targets)`` for slabs of the new grid's last axis."""

    def work(slab: slice) -> bool:
        shift = np.eye(4)
        shift[2, 3] = slab.start
        targets = Grid((*grid.shape[:2], slab.stop - slab.start), grid.affine @ shift).centers()
        sources = mapping.backward(targets)
        fill(slab, sources, targets)
        center = (np.array(content.grid.shape) - 1) / 2
        return bool((np.abs(content.grid.to_voxels(sources) - center) < center + 0.5).all(-1).any())

    slabs = blocks(grid.shape[2], max(_BLOCK // (grid.shape[0] * grid.shape[1]), 1))
    if not any(run_all(work, slabs, "Warping")):
        raise DataError(
            f"Nothing of the input ({describe_bounds(content.grid.bounds)}) lands on the reference "
            f"({describe_bounds(grid.bounds)}). Is the transform theirs, and the right way round?"
        )


def _voxels(content: OnGrid, mapping: _Mapping, grid: Grid, interpolation: str) -> Array:
    check_choice("interpolation of images", interpolation, IMAGE_INTERPOLATIONS)
    read, dtype = reader(Image(content.data, content.affine), interpolation)
    data = np.zeros(grid.shape + content.shape[3:], dtype, order="F")

    def fill(slab: slice, sources: Array, targets: Array) -> None:
        data[:, :, slab] = read(sources)

    _by_slabs(content, mapping, grid, fill)
    return data


def _scan(scan: Scan, mapping: _Mapping, grid: Grid, interpolation: str) -> Scan:
    if mapping.transform.displacement is not None:
        raise DataError(
            "A deformation would need other gradients in every voxel. Fit the scan first, and warp "
            "its tensors."
        )
    if scan.rejected is not None and scan.rejected.any():
        notice(
            "Warping",
            f"The rejected slices of {scan.name} are resampled with the others, and unmarked.",
        )
    rotation = nearest_orthogonal(mapping.jacobian(np.zeros((1, 3)), np.zeros((1, 3)))[0])
    return Scan(
        _voxels(scan, mapping, grid, interpolation),
        grid.affine,
        replace(scan.gradients, directions=scan.gradients.directions @ rotation.T),
        metadata={k: v for k, v in scan.metadata.items() if not k.startswith(_AXIS_METADATA)},
        name=scan.name,
    )


def _tensors(
    field: TensorField, mapping: _Mapping, grid: Grid, interpolation: str, reorient: Any
) -> TensorField:
    check_choice("interpolation of tensors", interpolation, (*INTERPOLATORS, "subdivision"))
    extrapolated = _extrapolated(field)
    if interpolation == "subdivision":
        extrapolated, interpolation = subdivide(extrapolated), "linear"
    interpolator, inside = (
        tensor_interpolator(extrapolated._masked, interpolation),
        reader(field.mask, "labels")[0],
    )
    data = np.zeros((*grid.shape, 6), np.float32, order="F")

    def fill(slab: slice, sources: Array, targets: Array) -> None:
        kept = inside(sources) > 0
        if kept.any():
            jacobians = mapping.jacobian(sources[kept], targets[kept])
            data[:, :, slab][kept] = reorient(
                sample_tensors(interpolator, sources[kept]), jacobians
            )

    _by_slabs(field, mapping, grid, fill)
    return TensorField(data, grid.affine)


def _odfs_or_peaks(
    field: OdfField | Peaks,
    mapping: _Mapping,
    grid: Grid,
    interpolation: str | None,
    *,
    is_rigid: bool,
) -> OdfField | Peaks:
    reorient: Callable[[Array, Array], Array]
    if isinstance(field, Peaks):
        check_choice("interpolation of peaks", interpolation or "nearest", ("nearest",))
        read, reorient = reader(Image(field.data, field.affine), "nearest")[0], reorient_peaks
    else:
        read, reorient = (
            partial(field.sample, interpolation=interpolation or "karcher"),
            reorient_odfs,
        )
    data = np.zeros((*grid.shape, field.shape[3]), np.float32, order="F")

    def fill(slab: slice, sources: Array, targets: Array) -> None:
        rows = read(sources)
        if (kept := rows.any(axis=3)).any():
            jacobians = mapping.jacobian(sources[kept], targets[kept])
            data[:, :, slab][kept] = reorient(
                rows[kept], nearest_orthogonal(jacobians) if is_rigid else jacobians
            )

    _by_slabs(field, mapping, grid, fill)
    return type(field)(data, grid.affine)


def _extrapolated(field: TensorField) -> TensorField:
    """Copy tensors a little beyond the mask, or the zeros there would lower those at its edge."""
    if field.mask.data.all() or not field.mask.data.any():
        return field
    distance, nearest = ndimage.distance_transform_edt(~field.mask.data, return_indices=True)
    return TensorField(field.data[tuple(nearest)] * (distance < 3)[..., None], field.affine)


def _tracts(tracts: Tractogram, mapping: _Mapping, grid: Grid | None, reorient: Any) -> Tractogram:
    points, point_data = np.empty_like(tracts.points), dict(tracts.point_data)
    tensors = point_data.get("tensors")
    if has_tensors := tensors is not None and tensors.shape[1:] == (9,):
        point_data["tensors"] = np.array(tensors, dtype=np.float32)

    def move(block: slice) -> None:
        points[block] = mapping.forward(tracts.points[block])
        if has_tensors:
            rows = point_data["tensors"][block][:, [0, 4, 8, 1, 2, 5]].astype(np.float64, order="C")
            reoriented = reorient(rows, mapping.jacobian(tracts.points[block], points[block]))
            point_data["tensors"][block] = to_matrices(reoriented).reshape(-1, 9)

    run_all(move, blocks(len(points), _BLOCK), "Warping")
    return replace(tracts, points=points, grid=grid, point_data=point_data)
