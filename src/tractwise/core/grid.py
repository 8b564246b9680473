"""Where voxels lie in the world."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array, Bools

_CORNERS = np.array(list(product((0, 1), repeat=3)))


@dataclass(frozen=True, eq=False)
class Grid:
    """A block of voxels in the world.

    Attributes
    ----------
    shape : tuple of 3 int
        Voxels along each array axis.
    affine : ndarray, shape (4, 4)
        From 0-based voxel centers to world RAS+ mm.
    """

    shape: tuple[int, ...]
    affine: Array

    def __post_init__(self) -> None:
        affine = np.array(self.affine, dtype=np.float64)
        if affine.shape != (4, 4) or not (np.abs(affine) < 1e9).all():
            raise DataError("The affine must be a 4x4 matrix of finite numbers, in mm.")
        sizes = np.linalg.norm(affine[:3, :3], axis=0)
        if sizes.min() < 1e-9 or abs(np.linalg.det(affine[:3, :3] / sizes)) < 1e-3:
            raise DataError("The affine is singular: it gives the voxels no volume.")
        if len(self.shape) != 3 or min(self.shape) < 1:
            raise DataError(f"An image needs three axes with voxels, not the shape {self.shape}.")
        affine[3] = 0, 0, 0, 1
        object.__setattr__(self, "affine", affine)
        object.__setattr__(self, "shape", tuple(int(n) for n in self.shape))

    @cached_property
    def voxel_size(self) -> Array:
        """The voxel's edges along the array axes, in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        """The volume of a voxel, in mm³."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    @property
    def axes(self) -> Array:
        """The world direction of each array axis, as unit columns."""
        return self.affine[:3, :3] / self.voxel_size

    @property
    def orientation(self) -> str:
        """The side that each array axis points to most nearly, such as ``"LAS"``."""
        codes = [""] * 3
        for world, (axis, sign) in enumerate(self._nearest_axes(np.eye(3))):
            codes[axis] = ("RAS" if sign > 0 else "LPI")[world]
        return "".join(codes)

    @property
    def bounds(self) -> Array:
        """The lowest and highest world coordinates covered, shape (2, 3), in mm."""
        corners = self.to_world(list(product(*((-0.5, n - 0.5) for n in self.shape))))
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def to_world(self, voxels: ArrayLike) -> Array:
        """Turn voxel coordinates, shape (..., 3), into world mm."""
        return apply_affine(self.affine, voxels)

    def to_voxels(self, points: ArrayLike) -> Array:
        """Turn world mm, shape (..., 3), into voxel coordinates; whole numbers are centers."""
        return apply_affine(self._inverse, points)

    def centers(self) -> Array:
        """Return the middle of every voxel, shape (x, y, z, 3), in world mm."""
        i, j, k = (np.arange(n)[:, None] * self.affine[:3, a] for a, n in enumerate(self.shape))
        return (i[:, None, None] + j[:, None]) + (k + self.affine[:3, 3])

    def resized(self, voxel_size: ArrayLike) -> "Grid":
        """Return the grid that fills the same block with voxels of about this size, in mm."""
        shape = np.maximum(np.rint(self.voxel_size * self.shape / np.asarray(voxel_size)), 1)
        to_old = np.diag([*(self.shape / shape), 1])
        to_old[:3, 3] = (self.shape / shape - 1) / 2
        return Grid(tuple(shape), self.affine @ to_old)

    def matches(self, other: "Grid") -> bool:
        """Tell whether both have the same voxels in the same order, to 1/100 of a voxel."""
        if self.shape != other.shape:
            return False
        corners = np.array(list(product(*((0, n) for n in self.shape))))
        return bool(np.abs(self.to_voxels(other.to_world(corners)) - corners).max() < 0.01)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.affine)

    def _nearest_axes(self, directions: Array) -> list[tuple[int, int]]:
        """Give, for each column of `directions`, the array axis along it and its sign."""
        cosines = directions.T @ self.axes
        best = max(permutations(range(3)), key=lambda axes: np.abs(cosines[range(3), axes]).sum())
        return [(axis, 1 if cosines[i, axis] >= 0 else -1) for i, axis in enumerate(best)]


def voxels_within(grid: Grid, points: Array) -> tuple[Array, Bools]:
    """Return the clamped voxel coordinates of the points inside a grid, and which those are."""
    voxels, last = grid.to_voxels(points), np.array(grid.shape) - 1
    within = ((voxels >= -0.5) & (voxels < last + 0.5)).all(axis=-1)
    return np.clip(voxels[within], 0, last), within


def nearest_voxels(voxels: Array) -> tuple[Array, ...]:
    """Index an array by coordinates from `voxels_within`."""
    return tuple((voxels + 0.5).astype(np.intp).T)


def cell_corners(voxels: Array, shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Index the 8 voxels around each of n coordinates, as shape (n, 8)."""
    corner_indices = np.minimum(voxels.astype(np.intp)[:, None] + _CORNERS, np.array(shape[:3]) - 1)
    return tuple(np.moveaxis(corner_indices, 2, 0))


def corner_weights(voxels: Array) -> Array:
    """Return the trilinear weights of `cell_corners`."""
    return np.abs(1 - _CORNERS - voxels[:, None] % 1).prod(axis=2)


def reorder(data: Array, grid: Grid, like: Grid | None = None) -> tuple[Array, Grid]:
    """View `data` with its axes flipped and swapped to run as those of `like` do (default RAS).

    No value is interpolated and none moves in the world.
    """
    nearest = grid._nearest_axes(np.eye(3) if like is None else like.axes)
    to_old = np.zeros((4, 4))
    to_old[3, 3] = 1
    for new, (old, sign) in enumerate(nearest):
        to_old[old, new] = sign
        to_old[old, 3] = 0 if sign > 0 else grid.shape[old] - 1
    view = data.transpose([old for old, _ in nearest] + list(range(3, data.ndim)))
    view = view[tuple(slice(None, None, sign) for _, sign in nearest)]
    return view, Grid(view.shape[:3], grid.affine @ to_old)


def bvec_frame(grid: Grid) -> Array:
    """Return the matrix that takes a vector of FSL's bvec files to the world."""
    flip = -1.0 if np.linalg.det(grid.affine[:3, :3]) > 0 else 1.0
    return grid.axes * (flip, 1.0, 1.0)


def describe_bounds(bounds: Array) -> str:
    """Put a box of shape (2, 3) into words."""
    digits = 0 if np.ptp(bounds, axis=0).max() > 5 else 2
    spans = (
        f"{name} {low:z.{digits}f} to {high:z.{digits}f}"
        for name, low, high in zip("xyz", *bounds, strict=True)
    )
    return ", ".join(spans) + " mm"
