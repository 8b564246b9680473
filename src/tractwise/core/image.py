"""An array of voxels that knows where it lies."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime.errors import DataError, check_choice
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid, nearest_voxels, voxels_within


@dataclass(frozen=True, eq=False, repr=False)
class OnGrid:
    """What images, scans and fields share: voxel data and its place in the world."""

    data: Array
    affine: Array
    grid: Grid = field(init=False)

    def __post_init__(self) -> None:
        self._set(data=np.asarray(self.data))
        self._set(grid=Grid(self.data.shape[:3], self.affine))
        self._set(affine=self.grid.affine)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `data`."""
        return self.data.shape

    @property
    def voxel_size(self) -> Array:
        """The voxel's edges along the array axes, in mm."""
        return self.grid.voxel_size

    def __repr__(self) -> str:
        shape = "x".join(map(str, self.shape))
        size = "x".join(f"{edge:.3g}" for edge in self.voxel_size)
        return f"<{type(self).__name__} {shape}, {size} mm, {self.grid.orientation}>"


@dataclass(frozen=True, eq=False, repr=False)
class Image(OnGrid):
    """A map or a mask. NumPy functions take it as they take its `data`.

    Attributes
    ----------
    data : ndarray, shape (x, y, z) or (x, y, z, n)
        The voxels. Vectors along the last axis are in world axes.
    affine : ndarray, shape (4, 4)
        From 0-based voxel centers to world RAS+ mm.
    name : str
        What messages and tables call it.
    grid : Grid
        The shape and affine together.
    """

    name: str = ""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.data, dtype=dtype, copy=copy)

    def sample(
        self, points: ArrayLike, *, interpolation: str = "linear", outside: float = np.nan
    ) -> Array:
        """Read the image at points in the world.

        Parameters
        ----------
        points : array_like, shape (..., 3)
            World mm.
        interpolation : {"linear", "nearest"}, optional
            The outer half of each border voxel takes that voxel's value.
        outside : float, optional
            The value of points beyond the image.

        Returns
        -------
        ndarray, shape (...) or (..., n)
        """
        check_choice("interpolation", interpolation, ("linear", "nearest"))
        points = np.asarray(points)
        if points.shape[-1:] != (3,):
            raise DataError(f"Points must have shape (..., 3), not {points.shape}.")
        rows = points.reshape(-1, 3)
        values = np.full((len(rows), *self.shape[3:]), outside, dtype=np.float64)

        def nearest(block: slice) -> None:
            voxels, within = voxels_within(self.grid, rows[block])
            values[block][within] = self.data[nearest_voxels(voxels)]

        if interpolation == "nearest":
            run_all(nearest, blocks(len(rows), 32768))
        else:
            from tractwise._numerics.interpolation.trilinear import (
                trilinear,  # keeps Numba out of plain reading
            )

            flat = values.reshape(len(rows), int(np.prod(self.shape[3:])))
            trilinear(self.data.reshape(*self.grid.shape, -1), self.affine, rows, flat)
        return values.reshape(points.shape[:-1] + self.shape[3:])
