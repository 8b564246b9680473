"""Deformable alignment: a smooth displacement that goes before a linear transform."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tractwise._runtime.messages import report_progress
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.transform import Transform
from tractwise.registration._linear_alignment import finest_scale
from tractwise.registration.interpolator import Metric
from tractwise.registration.metrics.correlation import LocalCorrelation
from tractwise.registration.metrics.mutual_information import MattesMutualInformation
from tractwise.registration.pyramid import MaskedPyramid, covers
from tractwise.registration.transforms.affine import scattered_points
from tractwise.registration.transforms.folding import folding_cost, without_folds
from tractwise.registration.transforms.splines import (
    NOTHING,
    FieldCost,
    Splines,
    as_image,
    regridded,
)

# From where points go before the matrix to a cost, and its slope by each of their coordinates.
Forces = Callable[[Array], tuple[float, Array]]
# Makes that for some points of the fixed image, at a scale in mm, from the transform so far.
Drive = Callable[[Array, float, Transform], Forces]


class _Stage(NamedTuple):
    spacing: float  # of the knots, in the finest spacing
    stiffness: float
    steps: int


_STAGES = _Stage(4, 4, 30), _Stage(2, 2, 40), _Stage(1, 1, 40)
_STIFFNESS = 0.2  # in squared radii of the body, over 100
_UNLIKE = 10  # times as stiff between contrasts, whose edges can be mistaken for each other


def by_intensity(moving: MaskedPyramid, fixed: MaskedPyramid, *, local: bool) -> Drive:
    """Drive by local correlation, or else by mutual information."""

    def drive(points: Array, scale: float, so_far: Transform) -> Forces:
        wanted, probe = fixed.probe(scale).read(points)[0], moving.probe(scale)
        mismatch: Metric = (
            LocalCorrelation(points, 2.5 * scale) if local else MattesMutualInformation()
        )

        def forces(places: Array) -> tuple[float, Array]:
            values, slopes = probe.read(places, so_far.matrix)
            cost, _, by_value = mismatch(wanted, values)
            slopes *= by_value[:, None]
            return cost, slopes @ so_far.matrix[:3, :3]

        return forces

    return drive


def deform(
    moving: MaskedPyramid, fixed: MaskedPyramid, matrix: Array, drive: Drive, spacing: float | None
) -> Image:
    """Return the displacement, with knots at last `spacing` mm apart."""
    whole = previous = fixed.image.grid
    radius = fixed.motions.radius
    finest = max(finest_scale(moving, fixed), radius / 25)
    spacing = spacing or max(3 * finest, radius / 6)
    field = np.zeros((3, *whole.shape), np.float32)
    firmness = _STIFFNESS * radius**2 / 100 * (1 if _look_alike(moving, fixed, matrix) else _UNLIKE)
    for number, stage in enumerate(_STAGES):
        scale = max(finest, min(stage.spacing * spacing / 4.5, radius / 8))
        grid = whole.resized(np.maximum(whole.voxel_size, scale))
        field = regridded(field, previous, grid)
        so_far, centers = Transform(matrix, displacement=as_image(field, grid)), grid.centers()
        inside = covers(fixed.near(scale), centers)
        inside[inside] = covers(moving.near(2 * scale), so_far.to_moving(centers[inside]))
        if inside.sum() >= 100:
            cost = _cost(drive(centers[inside], scale, so_far), centers, inside, grid)
            stiffness = firmness * stage.stiffness * inside.size / inside.sum()
            field = Splines(grid, stage.spacing * spacing).search(
                cost, field, stiffness=stiffness, curvature=0.3 / scale**2, steps=stage.steps
            )[0]
        previous = grid
        report_progress("Deforming", (number + 1) / len(_STAGES))
    return as_image(without_folds(field, previous), previous)


def _look_alike(moving: MaskedPyramid, fixed: MaskedPyramid, matrix: Array) -> bool:
    """Tell whether two images are of one contrast."""
    region = fixed.core if fixed.core.data.sum() > 200 else fixed.near(fixed.voxel)
    points, scale = scattered_points(region.data, region.affine, 10_000), fixed.motions.radius / 8
    first, second = fixed.probe(scale).read(points)[0], moving.probe(scale).read(points, matrix)[0]
    first, second = first - first.mean(), second - second.mean()
    return bool(first @ second > 0.4 * np.linalg.norm(first) * np.linalg.norm(second))


def _cost(forces: Forces, centers: Array, inside: Array, grid: Grid) -> FieldCost:
    voxels, points = np.flatnonzero(inside), centers[inside]

    def cost(field: Array, _: Array) -> tuple[float, Array, Array]:
        value, pulls = forces(points + field.reshape(3, -1).take(voxels, axis=1).T)
        slope = np.zeros_like(field)
        slope.reshape(3, -1)[:, voxels] = pulls.T
        return value + folding_cost(field, grid, 100 / len(points), slope), slope, NOTHING

    return cost
