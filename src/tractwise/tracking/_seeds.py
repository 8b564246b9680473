"""Seed points, in numbered batches that are the same for any threads and any storage order."""

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.flat import voxel_indices
from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid, describe_bounds, reorder
from tractwise.core.image import Image
from tractwise.core.regions import Region, Sphere, cropped, rasterize, region_name

BATCH = 2048


class Seeds:
    """`per_voxel` seeds in each voxel of a region or, if that is None, endless random ones."""

    def __init__(
        self, region: Region | ArrayLike, grid: Grid, per_voxel: int | None, seed: int
    ) -> None:
        self._per_voxel, self._seed = per_voxel, seed
        self._ball = None
        if isinstance(region, Sphere):
            self._centers, self._edges = _voxels(Image(rasterize(region, grid), grid.affine))
            if per_voxel is None or not len(self._centers):
                self._centers, self._ball = np.array([region.center]), region.radius
        elif isinstance(region, Image):
            self._centers, self._edges = _voxels(cropped(region))
        else:
            self._centers, self._edges = _points(region), np.zeros((3, 3))
            if per_voxel != 1:
                raise OptionError(
                    "Seed points are used once each; count and seeds_per_voxel need a region."
                )
        self.total = None if per_voxel is None else per_voxel * len(self._centers)
        voxels = grid.to_voxels(self._centers)
        reach = 0.5 + (self._ball or 0) / grid.voxel_size
        if not ((voxels >= -reach) & (voxels <= np.array(grid.shape) - 1 + reach)).all(1).any():
            name = region_name(region) if isinstance(region, Region) else "the list"
            raise DataError(
                f"No seed of {name} lies in the image ({describe_bounds(grid.bounds)}). They are "
                "probably in another space."
            )

    def batch(self, number: int) -> Array:
        """Return the world points of one batch."""
        random = np.random.default_rng([self._seed, number])
        if self.total is None:
            chosen = random.integers(len(self._centers), size=BATCH)
        else:
            chosen = np.arange(number * BATCH, min((number + 1) * BATCH, self.total))
            chosen //= self.total // len(self._centers)
        centers = self._centers[chosen]
        if self._per_voxel == 1:
            return centers
        if self._ball is None:
            return centers + random.uniform(-0.5, 0.5, centers.shape) @ self._edges.T
        directions = random.normal(size=centers.shape)
        radii = self._ball * random.random(len(directions)) ** (1 / 3)
        return centers + directions * (radii / np.linalg.norm(directions, axis=1))[:, None]


def _voxels(mask: Image) -> tuple[Array, Array]:
    """Return the centers of a mask's voxels, in an order fixed by the world, and their edges."""
    data, grid = reorder(mask.data, mask.grid)
    indices = np.unravel_index(voxel_indices(data), data.shape, order="F")
    return grid.to_world(np.column_stack(indices)), grid.affine[:3, :3]


def _points(given: ArrayLike) -> Array:
    try:
        points = np.array(given, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise OptionError(
            "Seeds are a Sphere, an Image, or finite points of shape (n, 3) in world mm. Open a "
            "file with load_region."
        )
    return points
