"""Isosurfaces, found by marching along each pixel's ray."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.geometry.voxel_mask import clip_to_box
from tractwise._numerics.interpolation.trilinear import value_at
from tractwise._numerics.vectors import (
    add_scaled,
    scaled,
    set_row,
    transform_point,
    transform_vector,
    unit,
)
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Affine, Array, Vector
from tractwise.core.image import Image
from tractwise.figures.three_d._buffers import Buffers
from tractwise.figures.views import Frame

_LEVEL = 0.5
_STEP = 0.5  # voxels
_FAR = 1e6  # steps, which a ray runs either way


@dataclass(frozen=True, eq=False)
class Surface:
    """Where an image of float32, which is 0 at its border, rises through one half."""

    image: Image
    color: Vector = (1.0, 1.0, 1.0)

    @property
    def points(self) -> Array:
        """The world points of the voxels within."""
        return self.image.grid.to_world(np.argwhere(self.image.data > _LEVEL))

    @cached_property
    def _volume(self) -> Array:
        """Its values; but well outside, minus the steps that a ray can take without meeting it."""
        distances = ndimage.distance_transform_cdt(self.image.data <= _LEVEL, "chessboard")
        # The normals are read up to three voxels away.
        marked = np.where(distances > 3, (2 - distances) / _STEP, self.image.data)
        return marked.astype(np.float32).ravel(order="F")

    def draw(self, frame: Frame, buffers: Buffers, *, far_side: bool = False) -> None:
        """Draw it where it is nearer than what the buffers hold."""
        to_voxels = np.linalg.inv(frame.to_picture @ self.image.affine)
        voxel = float(self.image.voxel_size.min()) / frame.pixel
        volume, side = self._volume, -1.0 if far_side else 1.0
        _march(
            volume, self.image.grid.shape, affine_rows(to_voxels), voxel, side, self.color, buffers
        )


@kernel
def _march(
    volume: Array,
    shape: tuple[int, ...],
    to_voxels: Affine,
    voxel: float,
    side: float,
    color: Vector,
    buffers: Buffers,
) -> None:
    height, width = buffers.depths.shape
    step = transform_vector(to_voxels, (0.0, 0.0, -side * _STEP * voxel))
    for row in range(height):
        for column in range(width):
            origin = transform_point(to_voxels, (column + 0.5, row + 0.5, 0.0))
            steps = _first_hit(volume, shape, origin, step)
            depth = -side * _STEP * voxel * steps
            if depth > buffers.depths[row, column]:  # false for NaN
                point = add_scaled(origin, step, steps)
                x = _slope(volume, shape, point, transform_vector(to_voxels, (voxel, 0.0, 0.0)))
                y = _slope(volume, shape, point, transform_vector(to_voxels, (0.0, voxel, 0.0)))
                z = _slope(volume, shape, point, transform_vector(to_voxels, (0.0, 0.0, voxel)))
                buffers.depths[row, column] = depth
                set_row(buffers.normals, row * width + column, scaled(unit((x, y, z)), -side))
                set_row(buffers.colors, row * width + column, color)


@inline
def _first_hit(volume: Array, shape: tuple[int, ...], origin: Vector, step: Vector) -> float:
    """Return the steps from the origin to the surface, which may be negative; or NaN."""
    start = add_scaled(add_scaled(origin, (0.5, 0.5, 0.5), 1.0), step, -_FAR)
    enter, leave = clip_to_box(start, scaled(step, 2 * _FAR), shape)
    steps, last, before = (2 * enter - 1) * _FAR, (2 * leave - 1) * _FAR, 0.0
    while steps < last:
        value = value_at(volume, shape, add_scaled(origin, step, steps))
        if value > _LEVEL:
            return steps - (value - _LEVEL) / (value - before)
        steps, before = steps + 1.0 + max(-value, 0.0) // 1.0, value
    return np.nan


@inline
def _slope(volume: Array, shape: tuple[int, ...], point: Vector, step: Vector) -> float:
    ahead, behind = add_scaled(point, step, 1.0), add_scaled(point, step, -1.0)
    return value_at(volume, shape, ahead) - value_at(volume, shape, behind)
