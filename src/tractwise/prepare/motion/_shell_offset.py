"""Where the mean of a weighted shell lies against the b0.

Their outlines differ, since fluid rims the brain in the b0 alone: matching them shifts real scans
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

_TELLING = 0.04  # nats above chance; real brains have 0.15 and more


def shell_offset(
    mean: Image, b0: Image, mask: Image, family: AffineParameters, guess: Array
) -> Array:
    """Return the transform from a shell's mean to the b0, or the identity if nothing tells."""
    voxel = mask.grid.voxel_volume ** (1 / 3)
    rigid = replace(family, held=(*family.held, *range(6, 6 + len(family.stretches))))
    near = dilate(mask.data, 3 * voxel, mask.voxel_size)
    start = family.parameters(guess)
    rough = _search([mean, b0], near, rigid, np.zeros_like(start), 2)[0]
    core = erode(mask.data, 0.22 * family.radius, mask.voxel_size)
    if core.any():
        width = max(0.07 * family.radius, voxel)
        wide, fine = ([high_pass(x, mask.data, n * width) for x in (mean, b0)] for n in (2, 1))
        starts = [_search(wide, core, family, at, 1.5)[0] for at in (start, rough)]
        tries = [_search(fine, core, family, at, 1) for at in starts]
        found, information = max(tries, key=lambda one: one[1])
        if information > _TELLING:
            return family.matrices(found)
    found, information = _search([mean, b0], near, rigid, rough, 1)  # a phantom: only an outline
    return family.matrices(found) if information > _TELLING else np.eye(4)


def _search(
    images: list[Image], inside: Bools, family: AffineParameters, start: Array, voxels: float
) -> tuple[Array, float]:
    """Register two images within a mask, at a scale of so many voxels."""
    upright, grid = reorder(inside, images[0].grid)
    scale = voxels * grid.voxel_volume ** (1 / 3)
    points = scattered_points(upright, grid.affine, int(60_000 / voxels**2))
    points = points[is_inside(grid, points, 1.5)]
    if len(points) < 200:
        return start, 0.0
    fixed, moving = (BSplineInterpolator.of(image, scale) for image in images)
    wanted, pull = fixed.read(points)[0], prior_weight(inside.sum() * grid.voxel_volume, scale)
    cost = matrix_cost(moving, points, wanted, MattesMutualInformation())
    found = family.search(cost, start, scale, pull=pull)[0]
    seen = moving.read(points, family.matrices(found))[0]
    return found, excess_information(wanted, seen, inside.sum() / voxels**3)
