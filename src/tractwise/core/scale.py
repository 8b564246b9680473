"""The size of the anatomy against an adult human brain, which default lengths follow."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from tractwise._runtime.findings import notice
from tractwise._runtime.options import AdultLength, scaled
from tractwise.core.grid import Grid, nearest_voxels, voxels_within
from tractwise.core.image import Image, OnGrid
from tractwise.core.regions import Sphere, bounding_box
from tractwise.core.tractogram import Tractogram, segment_lengths
from tractwise.core.transform import Transform

Content = TypeVar("Content")

ADULT_LENGTH = 177.0  # mm from front to back: the mean of the masks of 11 adult scans
_ADULT_SCALES = 0.67, 1.6
_ROUND_RATIOS = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
_HUMAN_VIEW = 150.0  # mm; a field of view this wide is a human's, however small the mask in it
_FINE, _COARSE = 1.0, 4.5  # mm; human scans have voxels between these
_MIN_VOXELS = 40  # along a brain that is imaged whole
_MIN_FULLNESS = 0.12  # its volume over the cube of its length; a tube or a slab has less
_VIEW_FILLED = 0.8  # of a field of view's longest side, by the anatomy that it was planned for
_HUMAN_STEPS = 0.05, 0.12  # mm; shorter steps are never, and are seldom, those of a human scan
_MIN_SCATTER = 0.2  # the least eigenvalue of a whole brain's directions; a bundle's is near 0


def anatomy_scale(mask: Image) -> float:
    """Return the length of what a mask holds over that of an adult brain; 1 if that may be one.

    A crop, a phantom or an ROI at human resolution does not tell the anatomy's size, and gives 1.
    """
    if _is_human_view(mask.grid) or not mask.data.any():
        return 1.0
    voxel, (length, is_whole) = float(mask.voxel_size.min()), _extent(mask)
    return _relative(max(length, _MIN_VOXELS * voxel)) if is_whole or voxel < _FINE else 1.0


def image_scale(image: Image) -> float:
    """Return the `anatomy_scale` of the voxels of a map that are not zero."""
    if _is_human_view(image.grid):
        return 1.0
    filled = (np.abs(image.data) > 0).reshape(*image.grid.shape, -1).any(axis=3)
    return anatomy_scale(Image(np.asarray(filled), image.affine))


def grid_scale(grid: Grid | None) -> float:
    """Estimate the anatomy's scale by its field of view alone; 1 at human resolution."""
    if grid is None or _is_human_view(grid) or grid.voxel_size.min() >= _FINE:
        return 1.0
    length = _VIEW_FILLED * (grid.voxel_size * grid.shape).max()
    return _relative(max(length, _MIN_VOXELS * grid.voxel_size.min()))


def tract_scale(tracts: Tractogram, grid: Grid | None = None) -> float:
    """Return the scale of the anatomy that streamlines lie in; `grid` serves if they have none.

    A whole brain's streamlines tell its length. A bundle does not, so the field of view does.
    """
    grid = tracts.grid if tracts.grid and max(tracts.grid.shape) > 1 else grid
    if grid is None:
        return _scale_by_steps(tracts)
    if _is_human_view(grid):
        return 1.0
    visited = np.zeros(grid.shape, dtype=bool)
    points = tracts.points[:: len(tracts.points) // 2_000_000 + 1]
    visited[nearest_voxels(voxels_within(grid, points)[0])] = True
    # Streamlines leave the ventricles and the deep nuclei empty.
    filled = np.maximum.accumulate(visited) & np.maximum.accumulate(visited[::-1])[::-1]
    length, is_whole = _extent(Image(filled, grid.affine)) if filled.any() else (0.0, False)
    return _relative(length) if is_whole else grid_scale(grid)


def notice_scale(scale: float) -> None:
    """Say that default lengths are scaled, if they are."""
    if scale != 1:
        notice(
            "Size",
            f"The anatomy is about {ADULT_LENGTH * scale:.0f} mm long, so default lengths are "
            f"{scale:.2g} times those for an adult human brain. Lengths that you give are kept.",
        )


def in_force(options: Mapping[str, Any], scale: float) -> dict[str, Any]:
    """Return options with their default lengths scaled, as provenance records them."""
    return {name: scaled(value, scale) for name, value in options.items()}


def at_adult_size(length: float, scale: float) -> float:
    """Return an option's length for inputs that are `rescaled` to adult size."""
    return float(length) if isinstance(length, AdultLength) else length / scale


def decimals(scale: float) -> int:
    """Return the further decimals that show a length, or by the scale's cube a volume."""
    return max(math.ceil(-math.log10(2 * scale)), 0)


def rescaled(content: Content, factor: float) -> Content:
    """Enlarge or shrink data about the world's origin. Voxel values and plain numbers are kept.

    An algorithm with many lengths of its own runs on inputs of adult size, and its results are
    rescaled back. A factor of 1 returns the same object.
    """
    return content if factor == 1 else _rescaled(content, factor)


def _rescaled(content: Any, factor: float) -> Any:
    zoom = np.diag([factor, factor, factor, 1])
    match content:
        case Grid():
            return Grid(content.shape, zoom @ content.affine)
        case Sphere():
            return Sphere(tuple(np.multiply(content.center, factor)), content.radius * factor)
        case Tractogram():
            return replace(
                content, points=content.points * factor, grid=_rescaled(content.grid, factor)
            )
        case Transform():
            shifts = _rescaled(content.displacement, factor)
            return replace(
                content,
                matrix=zoom @ content.matrix @ np.linalg.inv(zoom),
                displacement=shifts and replace(shifts, data=shifts.data * factor),
                fixed=_rescaled(content.fixed, factor),
                moving=_rescaled(content.moving, factor),
            )
        case OnGrid():
            parts = {f.name: getattr(content, f.name) for f in fields(content) if f.init}
            return type(content)(**_rescaled(parts, factor) | {"affine": zoom @ content.affine})
        case Mapping():
            return {name: _rescaled(part, factor) for name, part in content.items()}
        case list() | tuple():
            return [_rescaled(part, factor) for part in content]
    return content


def _is_human_view(grid: Grid) -> bool:
    size = grid.voxel_size
    return bool((size * grid.shape).max() >= _HUMAN_VIEW and size.min() < _COARSE)


def _extent(mask: Image) -> tuple[float, bool]:
    """Return a mask's length in mm, and whether it may be a whole brain."""
    box = bounding_box(mask.data)
    extents = np.array([side.stop - side.start for side in box]) * mask.voxel_size
    length, axis = float(extents.max()), int(extents.argmax())
    return length, bool(
        length >= _MIN_VOXELS * mask.voxel_size.min()
        and box[axis].stop - box[axis].start < mask.shape[axis]
        and np.count_nonzero(mask.data) * mask.grid.voxel_volume >= _MIN_FULLNESS * length**3
    )


def _relative(length: float) -> float:
    scale = float(length) / ADULT_LENGTH
    if _ADULT_SCALES[0] <= scale <= _ADULT_SCALES[1]:
        return 1.0
    # A round ratio, so that the animals of one study seldom get limits of their own.
    ratio = max(scale, 1 / scale)
    ratios = _ROUND_RATIOS * 10.0 ** math.floor(math.log10(ratio))
    ratio = float(ratios[np.abs(np.log(ratios / ratio)).argmin()])
    return ratio if scale > 1 else 1 / ratio


def _scale_by_steps(tracts: Tractogram) -> float:
    """Tell small anatomy by very short steps, or by short ones that run in every direction."""
    bare = Tractogram(tracts.points, tracts.offsets)[:: len(tracts) // 500 + 1]
    steps = segment_lengths(bare)
    starts = np.flatnonzero(steps)
    if not len(starts) or (step := float(np.median(steps[starts]))) >= _HUMAN_STEPS[1]:
        return 1.0
    directions = (bare.points[starts + 1] - bare.points[starts]) / steps[starts, None]
    scatter = np.linalg.eigvalsh(directions.T @ directions / len(starts))[0]
    if step >= _HUMAN_STEPS[0] and (scatter < _MIN_SCATTER or len(tracts) < 1000):
        return 1.0
    return _relative(max(np.ptp(tracts.bounds, axis=0).max(), 2 * _MIN_VOXELS * step))
