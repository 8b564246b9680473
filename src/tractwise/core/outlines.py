"""Regions drawn on one slice of an image."""

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid
from tractwise.core.image import Image, OnGrid


def polygon(image: OnGrid, corners: ArrayLike) -> Image:
    """Mark the voxels of one slice whose centers lie in a polygon.

    Parameters
    ----------
    image : Image, Scan or TensorField
        Gives the grid.
    corners : array_like, shape (n, 3)
        Three or more points on one of its slices, in world mm.

    Returns
    -------
    Image
        A mask, one slice thick.
    """
    outline, u, v, plane = _on_slice(image.grid, corners)
    if len(outline) < 3:
        raise OptionError(f"A polygon needs at least 3 corners, not {len(outline)}.")
    inside = np.zeros(u.shape, dtype=bool)
    for (u0, v0), (u1, v1) in zip(outline, np.roll(outline, 1, axis=0), strict=True):
        if v0 != v1:
            inside ^= ((v0 > v) != (v1 > v)) & (u < u0 + (v - v0) * (u1 - u0) / (v1 - v0))
    return _mask(image.grid, plane, inside, "the polygon")


def rectangle(image: OnGrid, corner: ArrayLike, opposite: ArrayLike) -> Image:
    """Mark the voxels of one slice whose centers lie in a rectangle along the image's axes.

    Parameters
    ----------
    image : Image, Scan or TensorField
        Gives the grid.
    corner, opposite : array_like, shape (3,)
        Two points on one of its slices, in world mm.

    Returns
    -------
    Image
        A mask, one slice thick.
    """
    u, v, plane = _in_box(image.grid, corner, opposite)
    return _mask(image.grid, plane, np.maximum(np.abs(u), np.abs(v)) <= 1, "the rectangle")


def oval(image: OnGrid, corner: ArrayLike, opposite: ArrayLike) -> Image:
    """Mark the voxels of one slice whose centers lie in the oval that fills a rectangle.

    Parameters
    ----------
    image : Image, Scan or TensorField
        Gives the grid.
    corner, opposite : array_like, shape (3,)
        Two points on one of its slices, in world mm.

    Returns
    -------
    Image
        A mask, one slice thick.
    """
    u, v, plane = _in_box(image.grid, corner, opposite)
    return _mask(image.grid, plane, u * u + v * v <= 1, "the oval")


def _on_slice(grid: Grid, points: ArrayLike) -> tuple[Array, Array, Array, tuple[int, int]]:
    """Return the points and the voxel centers in their slice's plane, and its axis and index."""
    world = np.asarray(points, dtype=np.float64)
    if world.ndim != 2 or world.shape[1] != 3 or not world.size or not np.isfinite(world).all():
        raise OptionError("An outline needs finite points of shape (n, 3), in world mm.")
    voxels = grid.to_voxels(world)
    axis = int(np.argmin(np.ptp(voxels, axis=0)))
    index = int(np.floor(voxels[:, axis].mean() + 0.5))
    if np.ptp(voxels[:, axis]) > 1 or not 0 <= index < grid.shape[axis]:
        raise DataError("The outline's points do not lie on one slice of the image.")
    u, v = np.indices(np.delete(grid.shape, axis).tolist())
    return np.delete(voxels, axis, axis=1), u, v, (axis, index)


def _in_box(
    grid: Grid, corner: ArrayLike, opposite: ArrayLike
) -> tuple[Array, Array, tuple[int, int]]:
    """Return the voxel centers in units that run from -1 to 1 across the box, and the slice."""
    ends, u, v, plane = _on_slice(grid, np.array([corner, opposite]))
    middle, half = ends.mean(axis=0), np.ptp(ends, axis=0) / 2 + 1e-6
    return (u - middle[0]) / half[0], (v - middle[1]) / half[1], plane


def _mask(grid: Grid, plane: tuple[int, int], inside: Bools, name: str) -> Image:
    if not inside.any():
        raise DataError(f"No voxel center lies in {name}.")
    data = np.zeros(grid.shape, dtype=bool)
    np.moveaxis(data, plane[0], 0)[plane[1]] = inside
    return Image(data, grid.affine, name)
