"""GTRACT's guided tracking: v1, unless it strays from a guide fiber's direction."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import spatial

from tractwise._numerics.eigen import anisotropy, principal_direction
from tractwise._numerics.interpolation.cells import Lattice, cell_at, corner, lattice
from tractwise._numerics.interpolation.tensors import tensor_at, tensor_interpolator
from tractwise._numerics.vectors import add_scaled, align_sign, dot, get_row, unit
from tractwise._runtime.errors import DataError, OptionError, check_range
from tractwise._runtime.types import Array, Vector
from tractwise.core.overlap import check_overlap
from tractwise.core.resampling import resample
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram, segment_lengths
from tractwise.tracking._integrators import Stepper, stepper
from tractwise.tracking._loop import STEER


class Guided(NamedTuple):
    """The tensors, and per voxel the direction of the nearest guide, or zero if that is far."""

    tensors: Any
    grid: Lattice
    guides: Array
    min_cosine: float


def guided(
    field: TensorField,
    *,
    guide: Tractogram | None,
    guide_angle: float,
    guide_distance: float,
    step: float | None,
    integrator: str,
    interpolation: str,
    sharpness: float | None,
) -> Stepper:
    """Build the guided direction getter, with the nearest guide's tangent in each voxel."""
    if not isinstance(guide, Tractogram):
        raise OptionError("The method 'guided' needs a guide: a tractogram of one or more fibers.")
    check_range("guide_angle", guide_angle, 0, 90)
    check_range("guide_distance", guide_distance, 0, above=True)
    check_overlap(guide, field.grid, "the guide", "the field")
    fine = resample(guide, spacing=min(float(field.voxel_size.min()) / 4, 0.5))
    starts = np.flatnonzero(segment_lengths(fine) > 0)
    if not len(starts):
        raise DataError("The guide has no fiber with two different points.")
    segments = fine.points[starts + 1] - fine.points[starts]
    centers = field.grid.to_world(
        np.column_stack(np.unravel_index(field._voxels, field.grid.shape, order="F"))
    )
    nearest = spatial.KDTree(fine.points[starts] + segments / 2).query(
        centers, distance_upper_bound=guide_distance
    )[1]
    guides = np.zeros((np.prod(field.grid.shape), 3), dtype=np.float32)
    guides[field._voxels] = np.vstack(
        [segments / np.linalg.norm(segments, axis=1, keepdims=True), (0, 0, 0)]
    )[nearest]
    tensors = tensor_interpolator(field._masked, interpolation, sharpness)
    getter = Guided(
        tensors, lattice(field.shape, field.affine), guides, math.cos(math.radians(guide_angle))
    )
    return stepper(getter, field.grid, step, integrator)


@STEER.of(Guided)
def _steer(getter: Guided, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    tensor = tensor_at(getter.tensors, point)
    direction = principal_direction(tensor, heading)
    cell, guide = cell_at(getter.grid, point), (0.0, 0.0, 0.0)
    for number in range(8):
        voxel, weight = corner(cell, number)
        guide = add_scaled(guide, align_sign(get_row(getter.guides, voxel), guide), weight)
    if dot(guide, guide) > 0.25 and abs(dot(unit(guide), direction)) < getter.min_cosine:
        # The guide gives a direction even where the tensor has none.
        return align_sign(unit(guide), heading), max(anisotropy(tensor), 1e-5)
    return direction, anisotropy(tensor)
