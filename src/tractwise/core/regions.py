"""Regions of the world: spheres, and the non-zero voxels of images."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime.errors import DataError, OptionError, check_range
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid, describe_bounds, reorder
from tractwise.core.image import Image


@dataclass(frozen=True)
class Sphere:
    """A ball in the world.

    Attributes
    ----------
    center : tuple of 3 float
        World RAS+ mm.
    radius : float
        In mm.
    """

    center: tuple[float, ...]
    radius: float

    def __post_init__(self) -> None:
        center = np.asarray(self.center, dtype=np.float64)
        if center.shape != (3,) or not np.isfinite(center).all():
            raise OptionError(f"A sphere's center must be three finite numbers, not {self.center}.")
        check_range("A sphere's radius", self.radius, 0, above=True)
        object.__setattr__(self, "center", tuple(center.tolist()))
        object.__setattr__(self, "radius", float(self.radius))

    @property
    def name(self) -> str:
        """The sphere as the command line writes it."""
        return "sphere:" + ",".join(f"{number:g}" for number in (*self.center, self.radius))


Region = Sphere | Image


def as_list(regions: Region | Iterable[Region]) -> list[Region]:
    """Take one region, or several, as a list."""
    is_one = isinstance(regions, str | np.ndarray) or not isinstance(regions, Iterable)
    listed = [regions] if is_one else list(regions)  # type: ignore[arg-type]
    return [one if isinstance(one, Sphere) else as_mask(one) for one in listed]  # type: ignore[arg-type]


def region_name(region: Region) -> str:
    """Return what a message calls a region."""
    return region.name or "the region"


def as_mask(image: Image) -> Image:
    """Read an image as a mask: 3D, and True where it is neither 0 nor NaN."""
    if not isinstance(image, Image):
        raise OptionError(
            f"A region is a Sphere or an Image, not a {type(image).__name__}. Open a file with "
            "load_region, or give an array its place with Image(array, affine)."
        )
    if image.data.size != np.prod(image.grid.shape):
        raise DataError(f"A mask must be 3D, but {region_name(image)} has the shape {image.shape}.")
    data = image.data.reshape(image.grid.shape)
    return Image(data if data.dtype == bool else (data > 0) | (data < 0), image.affine, image.name)


def cropped(image: Image) -> Image:
    """Return the smallest block of a mask that holds all of it."""
    mask = as_mask(image)
    if not mask.data.any():
        raise DataError(f"There is no voxel in {region_name(mask)}: it is all zeros.")
    box = bounding_box(mask.data)
    affine = mask.affine.copy()
    affine[:3, 3] = mask.grid.to_world([side.start for side in box])
    return Image(mask.data[box], affine, mask.name)


def bounding_box(mask: Bools, margin: int = 0) -> tuple[slice, ...]:
    """Return the slices that hold a mask's voxels, with a margin as far as the array reaches."""
    filled = (np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(
        slice(max(int(indices[0]) - margin, 0), int(indices[-1]) + 1 + margin) for indices in filled
    )


def region_bounds(region: Region) -> Array:
    """Return the lowest and highest world coordinates of a region, shape (2, 3)."""
    if isinstance(region, Sphere):
        return np.add(region.center, [[-region.radius], [region.radius]])
    return cropped(region).grid.bounds


def check_reach(region: Region, bounds: Array, name: str) -> None:
    """Refuse a region that lies wholly beyond a box, shape (2, 3), which `name` describes."""
    extent = region_bounds(region)
    if (extent[0] > bounds[1]).any() or (extent[1] < bounds[0]).any():
        raise DataError(
            f"{region_name(region)} ({describe_bounds(extent)}) lies outside {name} "
            f"({describe_bounds(bounds)}). It is probably in another space."
        )


def contains(region: Region, points: ArrayLike) -> Bools:
    """Tell which world points, shape (..., 3), lie in a region."""
    if isinstance(region, Sphere):
        return np.linalg.norm(np.subtract(points, region.center), axis=-1) <= region.radius
    return as_mask(region).sample(points, interpolation="nearest", outside=0) > 0


def rasterize(region: Region, grid: Grid) -> Bools:
    """Mark the voxels of `grid` whose centers lie in a region."""
    if not isinstance(region, Sphere):
        region = as_mask(region)
        data, same = reorder(region.data, region.grid, grid)
        if same.matches(grid):
            return np.asfortranarray(data)
        if not data.any():
            return np.zeros(grid.shape, dtype=bool, order="F")
    low, high = region_bounds(region)
    corners = grid.to_voxels(np.where(np.indices((2, 2, 2)).reshape(3, -1).T, high, low))
    start = np.clip(np.floor(corners.min(axis=0)), 0, grid.shape).astype(int)
    stop = np.clip(np.ceil(corners.max(axis=0)) + 1, start, grid.shape).astype(int)
    box = tuple(map(slice, start, stop))
    inside = np.zeros(grid.shape, dtype=bool, order="F")
    inside[box] = contains(region, grid.to_world(np.moveaxis(np.mgrid[box], 0, -1)))
    return inside


def rasterize_some(region: Region, grid: Grid) -> Bools:
    """Rasterize a region, and raise with the reason if no voxel is marked."""
    inside = rasterize(region, grid)
    if not inside.any():
        raise DataError(
            f"No voxel center of the image ({describe_bounds(grid.bounds)}) lies in "
            f"{region_name(region)} ({describe_bounds(region_bounds(region))}). It is in another "
            "space, or smaller than a voxel."
        )
    return inside
