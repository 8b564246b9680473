"""A map between the spaces of two images."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image


@dataclass(frozen=True, eq=False, repr=False)
class Transform:
    """Where each point of the fixed image lies in the moving one: ``matrix @ (x + u(x))``.

    That is the direction that resampling needs, and that ITK's files store.

    Attributes
    ----------
    matrix : ndarray, shape (4, 4)
        In world RAS+ mm.
    displacement : Image or None
        u, as 3 volumes in world mm. Beyond its grid, its border is extended.
    fixed, moving : Grid or None
        The grids of the two images, which `warp` writes on by default.
    agreement : float or None
        How well the edges of the two images agreed after `align`: 0 by chance, 1 at best.
    """

    matrix: Array
    displacement: Image | None = field(default=None, kw_only=True)
    fixed: Grid | None = field(default=None, kw_only=True)
    moving: Grid | None = field(default=None, kw_only=True)
    agreement: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        matrix = np.array(self.matrix, dtype=np.float64)
        if matrix.shape != (4, 4) or not (np.abs(matrix) < 1e9).all():
            raise DataError("A transform needs a 4x4 matrix of finite numbers.")
        if np.abs(matrix[3] - (0, 0, 0, 1)).max() > 1e-6 or np.linalg.cond(matrix[:3, :3]) > 1e6:
            raise DataError("A transform's matrix must be invertible, with 0 0 0 1 as last row.")
        object.__setattr__(self, "matrix", matrix)
        if (given := self.displacement) is not None:
            if given.shape[3:] != (3,) or not np.isfinite(given.data).all():
                raise DataError("A displacement needs 3 volumes of finite numbers, in mm.")
            data = np.asfortranarray(given.data, dtype=np.float32)
            object.__setattr__(self, "displacement", Image(data, given.affine, "displacement"))

    def __repr__(self) -> str:
        return f"<Transform: {'linear' if self.displacement is None else 'deformable'}>"

    def to_moving(self, points: ArrayLike) -> Array:
        """Map world points, shape (..., 3), from the fixed image to the moving one."""
        return apply_affine(self.matrix, self._displaced(points))

    def to_fixed(self, points: ArrayLike) -> Array:
        """Map world points, shape (..., 3), from the moving image to the fixed one."""
        targets = apply_affine(np.linalg.inv(self.matrix), points)
        inverted = self._displaced(targets, undo=True)
        for point in targets[np.isnan(inverted[..., 0]) & np.isfinite(targets[..., 0])]:
            raise DataError(
                f"The transform has no inverse near {np.round(point).tolist()} mm: its "
                "displacement folds there."
            )
        return inverted

    def jacobian(self, points: ArrayLike) -> Array:
        """Return the derivative of `to_moving`, shape (..., 3, 3), at points of the fixed image."""
        points = np.asarray(points, dtype=np.float64)
        if self.displacement is None:
            return np.tile(self.matrix[:3, :3], (*points.shape[:-1], 1, 1))
        span = self.displacement.voxel_size.min()
        offsets = np.eye(3) * span / 2
        return (
            np.stack([self.to_moving(points + w) - self.to_moving(points - w) for w in offsets], -1)
            / span
        )

    @cached_property
    def inverse(self) -> "Transform":
        """The transform with fixed and moving exchanged. A displacement is sampled anew."""
        displacement = None
        if self.displacement is not None:
            grid = self.moving or self.displacement.grid
            grid = grid.resized(max(self.displacement.voxel_size.min(), grid.voxel_size.min()))
            points = grid.centers()
            shifts = apply_affine(self.matrix, self.to_fixed(points)) - points
            displacement = Image(shifts, grid.affine)
        return Transform(
            np.linalg.inv(self.matrix),
            displacement=displacement,
            fixed=self.moving,
            moving=self.fixed,
            agreement=self.agreement,
        )

    def _displaced(self, points: ArrayLike, undo: bool = False) -> Array:
        if self.displacement is None:
            return np.asarray(points, dtype=np.float64)
        from tractwise._numerics.interpolation.displacement import (
            displaced,  # keeps Numba out of plain reading
        )

        return displaced(
            self.displacement.data, self.displacement.affine, np.asarray(points), undo=undo
        )
