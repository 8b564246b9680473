"""Registering the mean of a weighted shell to the b0.

Their outlines differ, since CSF rims the brain in the b0 alone: matching them shifts real scans
by 2 mm and stretches them by 2%. The ventricles and sulci within are the same in both.
"""

from dataclasses import replace

import numpy as np

from tractwise._numerics.morphology import dilate, erode
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import reorder
from tractwise.core.image import Image
from tractwise.registration.high_pass import high_pass
from tractwise.registration.interpolator import BSplineInterpolator, is_inside
from tractwise.registration.metrics.mutual_information import (
    MattesMutualInformation,
    excess_information,
)
from tractwise.registration.transforms.affine import (
    AffineParameters,
    matrix_cost,
    prior_weight,
    scattered_points,
)

_MIN_INFORMATION = 0.04  # nats above chance; real brains have 0.15 and more


def shell_offset(
    mean: Image, b0: Image, mask: Image, model: AffineParameters, guess: Array
) -> Array:
    """Return the transform from a shell's mean to the b0, or the identity if nothing tells."""
    voxel = mask.grid.voxel_volume ** (1 / 3)
    rigid = replace(model, held=(*model.held, *range(6, 6 + len(model.stretches))))
    near = dilate(mask.data, 3 * voxel, mask.voxel_size)
    start = model.parameters(guess)
    rough = _search([mean, b0], near, rigid, np.zeros_like(start), 2)[0]
    core = erode(mask.data, 0.22 * model.radius, mask.voxel_size)
    if core.any():
        width = max(0.07 * model.radius, voxel)
        coarse, fine = ([high_pass(x, mask.data, n * width) for x in (mean, b0)] for n in (2, 1))
        starts = [_search(coarse, core, model, initial, 1.5)[0] for initial in (start, rough)]
        tries = [_search(fine, core, model, initial, 1) for initial in starts]
        parameters, information = max(tries, key=lambda one: one[1])
        if information > _MIN_INFORMATION:
            return model.matrices(parameters)
    parameters, information = _search(
        [mean, b0], near, rigid, rough, 1
    )  # a phantom: only an outline
    return model.matrices(parameters) if information > _MIN_INFORMATION else np.eye(4)


def _search(
    images: list[Image], inside: Bools, model: AffineParameters, start: Array, voxels: float
) -> tuple[Array, float]:
    """Register two images within a mask, at a scale given in voxels."""
    reordered, grid = reorder(inside, images[0].grid)
    scale = voxels * grid.voxel_volume ** (1 / 3)
    points = scattered_points(reordered, grid.affine, int(60_000 / voxels**2))
    points = points[is_inside(grid, points, 1.5)]
    if len(points) < 200:
        return start, 0.0
    fixed, moving = (BSplineInterpolator.of(image, scale) for image in images)
    fixed_values, regularization = (
        fixed.read(points)[0],
        prior_weight(inside.sum() * grid.voxel_volume, scale),
    )
    cost = matrix_cost(moving, points, fixed_values, MattesMutualInformation())
    parameters = model.search(cost, start, scale, pull=regularization)[0]
    moving_values = moving.read(points, model.matrices(parameters))[0]
    return parameters, excess_information(fixed_values, moving_values, inside.sum() / voxels**3)
