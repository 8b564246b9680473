"""Carrying images, scans, tensors and streamlines through a transform."""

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
from tractwise.registration._reorientation import by_finite_strain, turned_odfs, turned_peaks
from tractwise.registration._resampling import IMAGE_INTERPOLATIONS, is_labels, reader
from tractwise.registration.methods import REORIENTATIONS
from tractwise.registration.subdivision import subdivide
from tractwise.registration.transforms.affine import nearest_orthogonal

Content = TypeVar("Content", bound=Image | Scan | Field | Tractogram)
_BLOCK = 131_072
_OF_THE_GRID = ("PhaseEncoding", "SliceEncoding", "SliceTiming")  # facts that new axes void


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
    """Carry anything from the space of `align`'s moving image to that of its fixed one.

    Parameters
    ----------
    content : Image, Scan, TensorField, OdfField, Peaks or Tractogram
        Tensors, and a scan's gradients, turn with the tissue. A scan needs a linear transform.
    transform : Transform, optional
        With none, an image is only resampled onto `reference`.
    reference : Image, Scan, TensorField or Grid, optional
        The voxels to write on; by default those of the image that is warped to.
    inverse : bool, optional
        Carry from the fixed image's space to the moving one's.
    interpolation : str, optional
        For images ``"linear"``, ``"nearest"``, ``"spline"``, or ``"labels"``, which gives each
        voxel the label that fills most of it. The default is that for masks and label maps, and
        else linear. For tensors, any of `TensorField.sample`, or ``"subdivision"``; for
        ODFs, any of `OdfField.sample`.
    reorientation : {"principal-direction", "finite-strain"}, optional
        Turn each fiber as a line along it turns, or by the rigid part of the deformation [1]_.

    Returns
    -------
    Image, Scan, TensorField, OdfField, Peaks or Tractogram
        Zero where the input does not reach.
    """
    turn = REORIENTATIONS.get(reorientation)
    if not isinstance(content, Image | Scan | Field | Tractogram):
        raise OptionError(f"Cannot warp a {type(content).__name__}.")
    if transform is None and (reference is None or inverse):
        raise OptionError("Give a `transform` to apply, or only a `reference` to resample onto.")
    way = _Way(transform or Transform(np.eye(4)), inverse)
    grid = reference.grid if isinstance(reference, OnGrid) else reference or way.target
    way.check(content.grid)
    return _warped(content, way, grid, interpolation, turn)


def _warped(
    content: Any, way: "_Way", grid: Grid | None, interpolation: str | None, turn: Any
) -> Any:
    if isinstance(content, Tractogram):
        if interpolation is not None:
            raise OptionError("Streamlines are moved point by point, with no interpolation.")
        return _tracts(content, way, grid, turn)
    if grid is None:
        raise OptionError("The transform does not say which voxels to write on. Give `reference`.")
    if isinstance(content, TensorField):
        return _tensors(content, way, grid, interpolation or "linear", turn)
    if isinstance(content, OdfField | Peaks):
        return _crossing(content, way, grid, interpolation, is_rigid=turn.func is by_finite_strain)
    if isinstance(content, Scan):
        return _scan(content, way, grid, interpolation or "linear")
    default = "labels" if is_labels(content.data) else "linear"
    return Image(_voxels(content, way, grid, interpolation or default), grid.affine, content.name)


@dataclass(frozen=True)
class _Way:
    """A transform, and the way round that it is used."""

    transform: Transform
    inverse: bool

    @property
    def target(self) -> Grid | None:
        return self.transform.moving if self.inverse else self.transform.fixed

    def forth(self, points: Array) -> Array:
        return (self.transform.to_moving if self.inverse else self.transform.to_fixed)(points)

    def back(self, points: Array) -> Array:
        return (self.transform.to_fixed if self.inverse else self.transform.to_moving)(points)

    def jacobian(self, sources: Array, targets: Array) -> Array:
        """Return the derivative of `forth`, for points and where they go."""
        if self.transform.displacement is None:
            sources, targets = sources[:1], targets[:1]
        if self.inverse:
            return self.transform.jacobian(sources)
        return np.linalg.inv(self.transform.jacobian(targets))

    def check(self, grid: Grid | None) -> None:
        """Tell of an input that lies where the result should."""
        source = self.transform.fixed if self.inverse else self.transform.moving
        if (
            grid
            and source
            and self.target
            and grid.matches(self.target)
            and not grid.matches(source)
        ):
            cure = "without" if self.inverse else "with"
            caution(
                "Warping",
                f"The input has the voxels of the image that it is warped to. Should it go the "
                f"other way, {cure} `inverse`?",
            )


def _by_slabs(content: OnGrid, way: _Way, grid: Grid, fill: Callable[..., None]) -> None:
    """Call ``fill(slab, sources, targets)`` for slabs of the new grid's last axis."""

    def work(slab: slice) -> bool:
        shift = np.eye(4)
        shift[2, 3] = slab.start
        targets = Grid((*grid.shape[:2], slab.stop - slab.start), grid.affine @ shift).centers()
        sources = way.back(targets)
        fill(slab, sources, targets)
        middle = (np.array(content.grid.shape) - 1) / 2
        return bool((np.abs(content.grid.to_voxels(sources) - middle) < middle + 0.5).all(-1).any())

    slabs = blocks(grid.shape[2], max(_BLOCK // (grid.shape[0] * grid.shape[1]), 1))
    if not any(run_all(work, slabs, "Warping")):
        raise DataError(
            f"Nothing of the input ({describe_bounds(content.grid.bounds)}) lands on the reference "
            f"({describe_bounds(grid.bounds)}). Is the transform theirs, and the right way round?"
        )


def _voxels(content: OnGrid, way: _Way, grid: Grid, interpolation: str) -> Array:
    check_choice("interpolation of images", interpolation, IMAGE_INTERPOLATIONS)
    read, dtype = reader(Image(content.data, content.affine), interpolation)
    data = np.zeros(grid.shape + content.shape[3:], dtype, order="F")

    def fill(slab: slice, sources: Array, targets: Array) -> None:
        data[:, :, slab] = read(sources)

    _by_slabs(content, way, grid, fill)
    return data


def _scan(scan: Scan, way: _Way, grid: Grid, interpolation: str) -> Scan:
    if way.transform.displacement is not None:
        raise DataError(
            "A deformation would need other gradients in every voxel. Fit the scan first, and warp "
            "its tensors."
        )
    if scan.rejected is not None and scan.rejected.any():
        notice(
            "Warping",
            f"The rejected slices of {scan.name} are resampled with the others, and unmarked.",
        )
    turn = nearest_orthogonal(way.jacobian(np.zeros((1, 3)), np.zeros((1, 3)))[0])
    return Scan(
        _voxels(scan, way, grid, interpolation),
        grid.affine,
        replace(scan.gradients, directions=scan.gradients.directions @ turn.T),
        metadata={k: v for k, v in scan.metadata.items() if not k.startswith(_OF_THE_GRID)},
        name=scan.name,
    )


def _tensors(
    field: TensorField, way: _Way, grid: Grid, interpolation: str, turn: Any
) -> TensorField:
    check_choice("interpolation of tensors", interpolation, (*INTERPOLATORS, "subdivision"))
    filled = _carried_on(field)
    if interpolation == "subdivision":
        filled, interpolation = subdivide(filled), "linear"
    packed, inside = (
        tensor_interpolator(filled._masked, interpolation),
        reader(field.mask, "labels")[0],
    )
    data = np.zeros((*grid.shape, 6), np.float32, order="F")

    def fill(slab: slice, sources: Array, targets: Array) -> None:
        kept = inside(sources) > 0
        if kept.any():
            jacobians = way.jacobian(sources[kept], targets[kept])
            data[:, :, slab][kept] = turn(sample_tensors(packed, sources[kept]), jacobians)

    _by_slabs(field, way, grid, fill)
    return TensorField(data, grid.affine)


def _crossing(
    field: OdfField | Peaks, way: _Way, grid: Grid, interpolation: str | None, *, is_rigid: bool
) -> OdfField | Peaks:
    turn: Callable[[Array, Array], Array]
    if isinstance(field, Peaks):
        check_choice("interpolation of peaks", interpolation or "nearest", ("nearest",))
        read, turn = reader(Image(field.data, field.affine), "nearest")[0], turned_peaks
    else:
        read, turn = partial(field.sample, interpolation=interpolation or "karcher"), turned_odfs
    data = np.zeros((*grid.shape, field.shape[3]), np.float32, order="F")

    def fill(slab: slice, sources: Array, targets: Array) -> None:
        rows = read(sources)
        if (kept := rows.any(axis=3)).any():
            jacobians = way.jacobian(sources[kept], targets[kept])
            data[:, :, slab][kept] = turn(
                rows[kept], nearest_orthogonal(jacobians) if is_rigid else jacobians
            )

    _by_slabs(field, way, grid, fill)
    return type(field)(data, grid.affine)


def _carried_on(field: TensorField) -> TensorField:
    """Copy tensors a little beyond the mask, or the zeros there would lower those at its edge."""
    if field.mask.data.all() or not field.mask.data.any():
        return field
    distance, nearest = ndimage.distance_transform_edt(~field.mask.data, return_indices=True)
    return TensorField(field.data[tuple(nearest)] * (distance < 3)[..., None], field.affine)


def _tracts(tracts: Tractogram, way: _Way, grid: Grid | None, turn: Any) -> Tractogram:
    points, point_data = np.empty_like(tracts.points), dict(tracts.point_data)
    tensors = point_data.get("tensors")
    if has_tensors := tensors is not None and tensors.shape[1:] == (9,):
        point_data["tensors"] = np.array(tensors, dtype=np.float32)

    def move(some: slice) -> None:
        points[some] = way.forth(tracts.points[some])
        if has_tensors:
            rows = point_data["tensors"][some][:, [0, 4, 8, 1, 2, 5]].astype(np.float64, order="C")
            turned = turn(rows, way.jacobian(tracts.points[some], points[some]))
            point_data["tensors"][some] = to_matrices(turned).reshape(-1, 9)

    run_all(move, blocks(len(points), _BLOCK), "Warping")
    return replace(tracts, points=points, grid=grid, point_data=point_data)
