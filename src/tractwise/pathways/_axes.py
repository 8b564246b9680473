"""The fiber direction of each voxel and how far to trust it, for kernels."""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.voxel_mask import Shape, to_corner
from tractwise._numerics.vectors import dot, get_row
from tractwise._runtime.jit import inline
from tractwise._runtime.types import Affine, Array, Bools, Vector
from tractwise.core.grid import Grid, reorder
from tractwise.core.odf_field import Field, peaks_in
from tractwise.core.peaks import Peaks, robust_maximum
from tractwise.core.regions import bounding_box
from tractwise.core.tensor_field import TensorField

BLOCKED = -1.0  # the strength of a voxel that no front enters
FLAT = 2.0  # the strength of a planar tensor's voxel; its direction is the plane's normal


class Axes(NamedTuple):
    """Per voxel, first axis fastest: v1, and a strength of 0 to 1, `BLOCKED` or `FLAT`.

    Where there are peaks, the first stands for v1, and the others follow the strength.
    """

    values: Array
    shape: Shape
    to_corner: Affine


def _of_tensors(field: TensorField, min_fa: float) -> Array:
    first, second, third = field._eigenvalues.T
    fa = field.fa.data.ravel(order="F")[field._voxels]
    strength = np.clip(2 * fa / min_fa - 1.5, 0, 1)
    # In a planar tensor, as where fibers cross, v1 is set by the noise, but its plane is not.
    is_flat = (first - second < 0.5 * (second - third)) & (strength > 0.5)
    values = np.zeros((np.prod(field.grid.shape), 4), dtype=np.float32)
    values[field._voxels, :3] = np.where(
        is_flat[:, None], field._eigenvectors[:, 2], field._eigenvectors[:, 0]
    )
    values[field._voxels, 3] = np.where(is_flat, FLAT, strength)
    return values


def _of_peaks(peaks: Peaks, min_fa: float) -> Array:
    vectors = peaks.vectors[..., :3, :].swapaxes(0, 2).reshape(peaks.mask.data.size, -1, 3)
    amplitudes = np.linalg.norm(vectors, axis=2, keepdims=True)
    relative_amplitudes = amplitudes[:, 0, 0] / (
        robust_maximum(amplitudes[peaks.mask.data.ravel(order="F"), 0]) + 1e-30
    )
    strength = np.clip(10 * relative_amplitudes - 1, 0, 1)
    if peaks.tensors is not None:  # crossings lower FA, so half of it will do
        strength *= np.clip(4 * peaks.tensors.fa.data.ravel(order="F") / min_fa - 1.5, 0, 1)
    axes = (vectors / (amplitudes + 1e-30)).reshape(len(vectors), -1)
    return np.insert(axes, 3, strength, axis=1)


def box_around(passable: Bools, grid: Grid) -> tuple[Array, Grid]:
    """Return the box around the passable voxels, in RAS order and with a border of one voxel.

    The array gives each of its voxels' indices in `grid`, or -1 where nothing may pass. Both are
    flat, first axis fastest.
    """
    indices = np.arange(passable.size, dtype=np.int32).reshape(grid.shape, order="F")
    indices, grid = reorder(np.where(passable, indices, -1), grid)
    box = bounding_box(indices >= 0)
    padded = np.pad(indices[box], 1, constant_values=-1)
    affine = grid.affine.copy()
    affine[:3, 3] = grid.to_world([side.start - 1 for side in box])
    return padded.ravel(order="F"), Grid(padded.shape, affine)


def pack_axes(field: Field, passable: Bools, min_fa: float) -> tuple[Axes, Grid]:
    """Pack the box around the passable voxels."""
    if isinstance(field, TensorField):
        values = _of_tensors(field, min_fa)
    else:
        values = _of_peaks(peaks_in(field), min_fa)
    indices, grid = box_around(passable, field.grid)
    values = values[indices].astype(np.float32)
    values[indices < 0] = BLOCKED * (np.arange(values.shape[1]) == 3)
    return Axes(values, grid.shape, to_corner(grid.affine)), grid


def randomized_directions(axes: Axes, random: np.random.Generator) -> Axes:
    """Give every voxel a random direction, and leave the strengths.

    Trading directions between voxels would change nothing in a straight bundle.
    """
    values, voxels = axes.values.copy(), np.flatnonzero(axes.values[:, 3] > 0)
    for first in 0, *range(4, values.shape[1], 3):
        voxels = voxels[values[voxels, first : first + 3].any(axis=1)] if first else voxels
        directions = random.standard_normal((len(voxels), 3), dtype=np.float32)
        values[voxels, first : first + 3] = (
            directions / np.sqrt(np.einsum("ij,ij->i", directions, directions))[:, None]
        )
    return axes._replace(values=values)


def axes_at(axes: Axes, points: Array, headings: Array | None = None) -> Array:
    """Return the rows of the voxels that hold some points, with the peak nearest each heading."""
    matrix = np.reshape(axes.to_corner, (3, 4))
    voxels = np.floor(points @ matrix[:, :3].T + matrix[:, 3]).astype(np.intp)
    rows = axes.values[
        np.ravel_multi_index(tuple(np.moveaxis(voxels, -1, 0)), axes.shape, "clip", "F")
    ]
    for first in range(4, rows.shape[-1], 3) if headings is not None else ():
        nearest, other = rows[..., :3], rows[..., first : first + 3]
        is_nearer = np.abs((other * headings).sum(axis=-1)) > np.abs(
            (nearest * headings).sum(axis=-1)
        )
        nearest[is_nearer] = other[is_nearer]
    return rows


@inline
def agreement(axes: Axes, voxel: int, direction: Vector) -> tuple[float, float]:
    """Return the absolute cosine between a direction and a voxel's fibers, and their strength."""
    cosine, strength = (
        min(abs(dot(get_row(axes.values, voxel), direction)), 1.0),
        axes.values[voxel, 3],
    )
    if strength == FLAT:  # within the plane counts as 8 degrees off
        return 0.99 * math.sqrt(1.0 - cosine * cosine), 1.0
    for first in range(4, axes.values.shape[1], 3):
        row = axes.values[voxel]
        other = row[first] * 1.0, row[first + 1] * 1.0, row[first + 2] * 1.0
        cosine = max(cosine, min(abs(dot(other, direction)), 1.0))
    return cosine, max(strength * 1.0, 0.0)
