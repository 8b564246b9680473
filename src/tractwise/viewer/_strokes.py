"""Masks from the pointer's strokes: across the 3D view, and with a brush on slices."""

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw

from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.viewer._workspace import Brush, Dab, Stroke

_MOST_CELLS = 200  # along a stroke's mask
_FINEST = 0.1  # of a voxel


def stroke_mask(stroke: Stroke, grid: Grid) -> Image:
    """Extend a stroke along the line of sight: a mask of one slice, thicker than the whole grid."""
    points, toward = np.array(stroke.points), np.array(stroke.toward)
    if not toward.any():
        raise DataError("A stroke needs the direction that it was seen from.")
    axes = np.linalg.svd(toward[None])[2][[1, 2, 0]]
    flat = points @ axes[:2].T
    cell = max(np.ptp(flat, axis=0).max() / _MOST_CELLS, _FINEST * grid.voxel_size.min())
    cells = np.rint((flat - flat.min(axis=0)) / cell).astype(int)
    picture = Picture.new("1", tuple(cells.max(axis=0) + 1))
    corners = list(map(tuple, cells.tolist()))
    if stroke.closed:
        ImageDraw.Draw(picture).polygon(corners, 1, 1)
    else:
        ImageDraw.Draw(picture).line(corners, 1)
    affine = np.eye(4)
    affine[:3, :3] = axes.T * (cell, cell, 2 * np.linalg.norm(np.ptp(grid.bounds, axis=0)))
    affine[:3, 3] = (*flat.min(axis=0), grid.bounds.mean(axis=0) @ axes[2]) @ axes
    # Rounded as its NIfTI file will be, so that the exported command selects just the same.
    return Image(np.asarray(picture).T[..., None], affine.astype(np.float32), "the stroke")


def brush_mask(brush: Brush, grid: Grid) -> Image:
    """Paint and erase in order, each dab on its own slice."""
    data = np.zeros(grid.shape, dtype=bool)
    for dab in brush.dabs:
        data[tuple(_under(dab, grid).T)] = not dab.erases
    if not data.any():
        raise DataError("That would leave no voxel painted. Remove the region instead.")
    return Image(data, grid.affine, "the painted region")


def _under(dab: Dab, grid: Grid) -> Array:
    """List the voxels that a dab's path runs through, or passes within its radius of."""
    from scipy.spatial import KDTree

    corners = np.array(dab.points)
    arc = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    places = np.linspace(0, arc[-1], min(int(4 * arc[-1] / grid.voxel_size.min()), 20_000) + 1)
    path = np.column_stack([np.interp(places, arc, axis) for axis in corners.T])
    visited = np.rint(grid.to_voxels(path)).astype(int)
    axis = int(np.abs(np.array(dab.toward) @ grid.axes).argmax())
    reach = np.where(np.arange(3) == axis, 0, np.ceil(dab.radius / grid.voxel_size)).astype(int)
    low = np.clip(visited.min(axis=0) - reach, 0, grid.shape)
    high = np.clip(visited.max(axis=0) + reach + 1, low, grid.shape)
    box = np.mgrid[tuple(map(slice, low, high))].reshape(3, -1).T
    distances = KDTree(path).query(grid.to_world(box), distance_upper_bound=dab.radius + 1e-6)[0]
    is_inside = ((visited >= 0) & (visited < grid.shape)).all(axis=1)
    return np.concatenate([box[np.isfinite(distances)], visited[is_inside]])
