"""An array of voxels that knows where it lies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime.errors import DataError, check_choice
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core._arithmetic import Arithmetic
from tractwise.core._attributes import Explained
from tractwise.core.grid import Grid, nearest_voxels, reorder, voxels_within


@dataclass(frozen=True, eq=False, repr=False)
class OnGrid(Explained):
    """What images, scans and fields share: voxel data and its place in the world."""

    data: Array
    affine: Array
    grid: Grid = field(init=False)

    def __post_init__(self) -> None:
        if hasattr(self.data, "dataobj"):
            raise DataError("Give nibabel's image to load_image, or its get_fdata() here.")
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

    def to_nibabel(self) -> Any:
        """Return a ``nibabel.Nifti1Image``, as `save` would write it."""
        return import_module("tractwise.io.foreign").nibabel_image(self)

    def _repr_png_(self) -> bytes | None:
        return import_module("tractwise.figures.notebook").slices_png(self)

    def __repr__(self) -> str:
        shape = "x".join(map(str, self.shape))
        size = "x".join(f"{edge:.3g}" for edge in self.voxel_size)
        return f"<{type(self).__name__} {shape}, {size} mm, {self.grid.orientation}>"


@dataclass(frozen=True, eq=False, repr=False)
class Image(OnGrid, Arithmetic):
    """A map or a mask. NumPy functions and indexing take it as they take its `data`.

    Arithmetic, comparisons and ``& | ^ ~`` give an Image, as in ``(fa > 0.2) & mask``. Two images
    must have the same voxels, in any storage order. ``==`` between images tells whether they are
    the same object; compare their `data` instead.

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

    def __getitem__(self, index: Any) -> Any:
        return self.data[self._voxels_of(index) if isinstance(index, Image) else index]

    __iter__ = None  # or indexing would make it pass for a list of slices

    def __bool__(self) -> bool:
        if "_is_comparison" in vars(self):  # or 0.2 < fa < 0.8 would silently be fa < 0.8
            raise DataError(
                "A comparison of images is neither true nor false. Join two by & or |, as in "
                "(0.2 < fa) & (fa < 0.8); or use .data.any() or .data.all()."
            )
        return True

    def get_fdata(self) -> Array:
        """Return the voxels as float64, as nibabel does."""
        return np.asarray(self.data, dtype=np.float64)

    def _voxels_of(self, other: "Image") -> Array:
        data, grid = reorder(other.data, other.grid, self.grid)
        if not grid.matches(self.grid):
            raise DataError(
                f"{self!r} and {other!r} do not have the same voxels. Bring one onto the other "
                "with warp(image, reference=other)."
            )
        return data

    def _operate(self, operation: Callable[..., Any], *others: Any) -> "Image":
        images = map(_from_nibabel, others)
        operands = [self._voxels_of(x) if isinstance(x, Image) else x for x in images]
        arrays = [self.data, *operands]
        if any(np.ndim(x) == 4 for x in arrays):  # a 3D image goes with each volume
            arrays = [x[..., None] if np.shape(x) == self.grid.shape else x for x in arrays]
        try:
            data = operation(*arrays)
        except (TypeError, ValueError) as error:
            raise DataError(f"This cannot be computed with {self!r}: {error}") from None
        if data.shape[:3] != self.grid.shape:
            raise DataError(f"The result's shape, {data.shape}, is not that of {self!r}.")
        result = Image(data, self.affine)
        if data.dtype == bool:
            result._set(_is_comparison=True)
        return result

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


def _from_nibabel(operand: Any) -> Any:
    if not hasattr(operand, "dataobj"):
        return operand
    return import_module("tractwise.io.foreign").converted(operand, (Image,), "image", None)
