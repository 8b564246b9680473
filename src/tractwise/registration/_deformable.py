"""Deformable registration: a B-spline displacement field applied before a linear transform."""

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

# Maps displaced points, before the matrix, to the cost and its gradient at each point.
PointCost = Callable[[Array], tuple[float, Array]]
# Builds `PointCost` for points of the fixed image, a scale in mm and the current transform.
MetricFactory = Callable[[Array, float, Transform], PointCost]


class _Stage(NamedTuple):
    spacing: float  # of the control points, as a multiple of the finest spacing
    stiffness: float
    steps: int


_STAGES = _Stage(4, 4, 30), _Stage(2, 2, 40), _Stage(1, 1, 40)
_STIFFNESS = 0.2  # bending energy weight, in squared radii of the foreground, over 100
_MULTIMODAL_FACTOR = (
    10  # times as stiff between contrasts, whose edges can be mistaken for each other
)


def intensity_metric(moving: MaskedPyramid, fixed: MaskedPyramid, *, local: bool) -> MetricFactory:
    """Use local correlation as the similarity metric, or else mutual information."""

    def make_metric(points: Array, scale: float, current: Transform) -> PointCost:
        fixed_values, interpolator = fixed.level(scale).read(points)[0], moving.level(scale)
        metric: Metric = (
            LocalCorrelation(points, 2.5 * scale) if local else MattesMutualInformation()
        )

        def point_cost(displaced: Array) -> tuple[float, Array]:
            values, gradients = interpolator.read(displaced, current.matrix)
            cost, _, d_values = metric(fixed_values, values)
            gradients *= d_values[:, None]
            return cost, gradients @ current.matrix[:3, :3]

        return point_cost

    return make_metric


def deform(
    moving: MaskedPyramid,
    fixed: MaskedPyramid,
    matrix: Array,
    make_metric: MetricFactory,
    spacing: float | None,
) -> Image:
    """Return the displacement field; the finest control points are `spacing` mm apart."""
    full_grid = previous = fixed.image.grid
    radius = fixed.motions.radius
    finest = max(finest_scale(moving, fixed), radius / 25)
    spacing = spacing or max(3 * finest, radius / 6)
    field = np.zeros((3, *full_grid.shape), np.float32)
    regularization = (
        _STIFFNESS
        * radius**2
        / 100
        * (1 if _same_contrast(moving, fixed, matrix) else _MULTIMODAL_FACTOR)
    )
    for number, stage in enumerate(_STAGES):
        scale = max(finest, min(stage.spacing * spacing / 4.5, radius / 8))
        grid = full_grid.resized(np.maximum(full_grid.voxel_size, scale))
        field = regridded(field, previous, grid)
        current, centers = Transform(matrix, displacement=as_image(field, grid)), grid.centers()
        inside = covers(fixed.near(scale), centers)
        inside[inside] = covers(moving.near(2 * scale), current.to_moving(centers[inside]))
        if inside.sum() >= 100:
            cost = _cost(make_metric(centers[inside], scale, current), centers, inside, grid)
            stiffness = regularization * stage.stiffness * inside.size / inside.sum()
            field = Splines(grid, stage.spacing * spacing).search(
                cost, field, stiffness=stiffness, curvature=0.3 / scale**2, steps=stage.steps
            )[0]
        previous = grid
        report_progress("Deforming", (number + 1) / len(_STAGES))
    return as_image(without_folds(field, previous), previous)


def _same_contrast(moving: MaskedPyramid, fixed: MaskedPyramid, matrix: Array) -> bool:
    """Tell whether two images have the same contrast, by their correlation."""
    region = fixed.core if fixed.core.data.sum() > 200 else fixed.near(fixed.voxel)
    points, scale = scattered_points(region.data, region.affine, 10_000), fixed.motions.radius / 8
    fixed_values, moving_values = (
        fixed.level(scale).read(points)[0],
        moving.level(scale).read(points, matrix)[0],
    )
    fixed_values, moving_values = (
        fixed_values - fixed_values.mean(),
        moving_values - moving_values.mean(),
    )
    return bool(
        fixed_values @ moving_values
        > 0.4 * np.linalg.norm(fixed_values) * np.linalg.norm(moving_values)
    )


def _cost(point_cost: PointCost, centers: Array, inside: Array, grid: Grid) -> FieldCost:
    voxels, points = np.flatnonzero(inside), centers[inside]

    def cost(field: Array, _: Array) -> tuple[float, Array, Array]:
        value, point_gradients = point_cost(points + field.reshape(3, -1).take(voxels, axis=1).T)
        gradient = np.zeros_like(field)
        gradient.reshape(3, -1)[:, voxels] = point_gradients.T
        return value + folding_cost(field, grid, 100 / len(points), gradient), gradient, NOTHING

    return cost
