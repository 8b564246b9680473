"""The fiber direction of each voxel and how far to trust it, for kernels."""

import math
from typing import NamedTuple

import numpy as np

from tractwise.core._grid import Grid, reorder
from tractwise.core._jit import inline
from tractwise.core._regions import bounding_box
from tractwise.core._tensor_field import TensorField
from tractwise.core._types import Affine, Array, Bools, Vector
from tractwise.core._vectors import dot, row
from tractwise.core._voxel_mask import Shape, to_corner

BLOCKED = -1.0  # the strength of a voxel that no front enters
FLAT = 2.0  # that of one whose fibers lie somewhere in a plane; its direction is the normal


class Axes(NamedTuple):
    """Per voxel, first axis fastest: v1, and a strength of 0 to 1, `BLOCKED` or `FLAT`."""

    values: Array
    shape: Shape
    to_corner: Affine


def pack_axes(field: TensorField, passable: Bools, min_fa: float) -> tuple[Axes, Grid]:
    """Pack the box around the passable voxels, in RAS order and within a blocked border."""
    first, second, third = field._values.T
    fa = field.fa.data.ravel(order="F")[field._voxels]
    strength = np.clip(2 * fa / min_fa - 1.5, 0, 1)
    # In a flat tensor, as where fibers cross, v1 is an accident of the noise; its plane is not.
    is_flat = (first - second < 0.5 * (second - third)) & (strength > 0.5)
    values = np.zeros((np.prod(field.grid.shape), 4), dtype=np.float32)
    values[field._voxels, :3] = np.where(
        is_flat[:, None], field._vectors[:, 2], field._vectors[:, 0]
    )
    values[field._voxels, 3] = np.where(is_flat, FLAT, strength)
    values[~passable.ravel(order="F")] = 0, 0, 0, BLOCKED
    values, grid = reorder(
        values.reshape(*field.grid.shape[::-1], 4).transpose(2, 1, 0, 3), field.grid
    )
    box = bounding_box(values[..., 3] >= 0)
    padded = np.zeros((*np.add(values[box].shape[2::-1], 2), 4), dtype=np.float32)
    padded[..., 3] = BLOCKED
    padded[1:-1, 1:-1, 1:-1] = values[box].transpose(2, 1, 0, 3)
    affine = grid.affine.copy()
    affine[:3, 3] = grid.to_world([side.start - 1 for side in box])
    return Axes(padded.reshape(-1, 4), padded.shape[2::-1], to_corner(affine)), Grid(
        padded.shape[2::-1], affine
    )


def scrambled(axes: Axes, random: np.random.Generator) -> Axes:
    """Give every voxel a random direction, and leave the strengths.

    Trading directions between voxels would change nothing in a straight bundle.
    """
    values, at = axes.values.copy(), np.flatnonzero(axes.values[:, 3] > 0)
    ways = random.standard_normal((len(at), 3), dtype=np.float32)
    values[at, :3] = ways / np.sqrt(np.einsum("ij,ij->i", ways, ways))[:, None]
    return axes._replace(values=values)


def axes_at(axes: Axes, points: Array) -> Array:
    """Return the rows of the voxels that hold some points."""
    matrix = np.reshape(axes.to_corner, (3, 4))
    voxels = np.floor(points @ matrix[:, :3].T + matrix[:, 3]).astype(np.intp)
    return axes.values[
        np.ravel_multi_index(tuple(np.moveaxis(voxels, -1, 0)), axes.shape, "clip", "F")
    ]


@inline
def agreement(axes: Axes, voxel: int, direction: Vector) -> tuple[float, float]:
    """Return the absolute cosine between a direction and a voxel's fibers, and their strength."""
    cosine, strength = min(abs(dot(row(axes.values, voxel), direction)), 1.0), axes.values[voxel, 3]
    if strength == FLAT:  # within the plane counts as 8 degrees off
        return 0.99 * math.sqrt(1.0 - cosine * cosine), 1.0
    return cosine, max(strength * 1.0, 0.0)
