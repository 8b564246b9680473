"""A mask as kernels see it, and the walk of a line through voxels."""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import add_scaled, transform_point
from tractwise._runtime.jit import inline
from tractwise._runtime.types import Affine, Array, Bools, Vector

Shape = tuple[int, ...]
_TOUCH = 1e-4  # voxels; well above the rounding of float32 points


class VoxelMask(NamedTuple):
    """Voxels laid out flat, first axis fastest."""

    inside: Array
    shape: Shape
    to_corner: Affine


def to_corner(affine: Array) -> Affine:
    """Map the world to coordinates in which voxel i spans i to i + 1."""
    inverse = np.linalg.inv(affine)
    inverse[:3, 3] += 0.5
    return affine_rows(inverse)


def voxel_mask(inside: Bools, affine: Array) -> VoxelMask:
    """Convert a mask and its affine for use in kernels."""
    return VoxelMask(inside.flatten(order="F"), inside.shape, to_corner(affine))


@inline
def flat_index(shape: Shape, position: Vector) -> int:
    """Return the flat index of the voxel at corner coordinates `position`, or -1 if outside."""
    x, y, z = position
    if 0.0 <= x < shape[0] and 0.0 <= y < shape[1] and 0.0 <= z < shape[2]:
        return int(x) + shape[0] * (int(y) + shape[1] * int(z))
    return -1


@inline
def mask_contains(mask: VoxelMask, point: Vector) -> bool:
    index = flat_index(mask.shape, transform_point(mask.to_corner, point))
    return index >= 0 and mask.inside[index]


@inline
def time_to_face(position: Vector, velocity: Vector, within: Vector) -> float:
    """Return when a line from `position` leaves the voxel that holds the point `within`."""
    x = _time_to_plane(position[0], velocity[0], within[0])
    y = _time_to_plane(position[1], velocity[1], within[1])
    return min(x, y, _time_to_plane(position[2], velocity[2], within[2]))


@inline
def _time_to_plane(position: float, speed: float, within: float) -> float:
    return (np.floor(within) + (speed > 0.0) - position) / speed if abs(speed) > 1e-9 else math.inf


@inline
def next_voxel(
    position: Vector, velocity: Vector, shape: Shape, time: float, end: float
) -> tuple[int, float]:
    """Return the voxel that a segment is in just after `time`, and when it leaves that voxel.

    A voxel that is only touched, as by a FACT line that ends on its face, is passed over: -1.
    """
    later = time + _TOUCH / max(abs(velocity[0]), abs(velocity[1]), abs(velocity[2]), 1e-30)
    if not later < end:
        return -1, end
    within = add_scaled(position, velocity, later)
    return flat_index(shape, within), min(max(time_to_face(position, velocity, within), later), end)


@inline
def clip_to_box(position: Vector, velocity: Vector, shape: Shape) -> tuple[float, float]:
    """Return the times, within 0 to 1, at which a segment enters and leaves the block of voxels."""
    enter, leave = 0.0, 1.0
    for axis in range(3):
        if velocity[axis] != 0.0:
            a, b = -position[axis] / velocity[axis], (shape[axis] - position[axis]) / velocity[axis]
            enter, leave = max(enter, min(a, b)), min(leave, max(a, b))
        elif not 0.0 <= position[axis] < shape[axis]:
            return 1.0, 0.0
    return enter, leave
