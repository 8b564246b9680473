"""Maps as the page takes them: NIfTI on the viewer's grid, with its axes running RAS."""

from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Image

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid, reorder
from tractwise.core.image import Image
from tractwise.core.labels import is_mask
from tractwise.figures.slices import auto_window, is_color

_MAX_VOXELS = 24_000_000
_RGB = np.dtype([("R", "u1"), ("G", "u1"), ("B", "u1")])


def upright(grid: Grid) -> Grid:
    """Return the same voxels, stored to run right, anterior and superior."""
    return reorder(np.broadcast_to(False, grid.shape), grid)[1]


def page_volume(
    image: Image, grid: Grid, *, is_labels: bool = False
) -> tuple[bytes, dict[str, Any]]:
    """Encode a map, and give its default window and its range. Colors span that range."""
    data, reordered_grid = reorder(image.data, image.grid)
    target = upright(grid)
    if not reordered_grid.matches(target):
        target = _as_fine_as(target, image.grid)
        data = _resliced(image, target, is_labels or is_mask(image))
    data = np.nan_to_num(np.asarray(data, dtype=np.float32), nan=0, posinf=0, neginf=0)
    low, high = float(min(data.min(), 0)), float(data.max())
    if is_color(image):
        low, high = 0, max(high, -low) or 1
        levels = np.ascontiguousarray(np.abs(data) * (255 / high) + 0.5, dtype=np.uint8)
        data = levels.view(_RGB)[..., 0]
    # The page places the grid itself. All maps fill the same box.
    affine = np.diag([*target.voxel_size, 1])
    affine[:3, 3] = target.voxel_size / 2
    file = Nifti1Image(data, affine)
    file.header.set_xyzt_units("mm")
    facts = {"window": auto_window(image), "range": (low, max(high, low + 1e-30))}
    return file.to_bytes(), {**facts, "color": is_color(image), "empty": low == high}


def _as_fine_as(grid: Grid, other: Grid) -> Grid:
    """Split a grid's voxels, so that a finer image such as a T1 keeps its detail."""
    sizes = [other.voxel_size[axis] for axis, _ in other._nearest_axes(grid.axes)]
    splits = np.clip(np.ceil(grid.voxel_size / sizes - 0.15), 1, 8)
    while np.prod(splits * grid.shape) > _MAX_VOXELS and splits.max() > 1:
        splits[splits.argmax()] -= 1
    inner = np.diag([*1 / splits, 1])
    inner[:3, 3] = (1 / splits - 1) / 2
    return Grid(tuple((splits * grid.shape).astype(int)), grid.affine @ inner)


def _resliced(image: Image, grid: Grid, is_labels: bool) -> Array:
    kind = "nearest" if is_labels else "linear"
    if not is_labels:
        image = Image(np.asfortranarray(image.data, np.float32), image.affine)
    plane = grid.to_world(np.moveaxis(np.indices((*grid.shape[:2], 1)), 0, -1))

    def cut(index: int) -> Array:
        points = plane + index * grid.affine[:3, 2]
        return image.sample(points, interpolation=kind, outside=0).astype(np.float32)

    return np.concatenate(run_all(cut, range(grid.shape[2])), axis=2)
