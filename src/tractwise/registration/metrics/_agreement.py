"""Edge agreement: a check of a registration by a measure that it does not optimize."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.types import Array
from tractwise.core.transform import Transform
from tractwise.registration.pyramid import MaskedPyramid, covers
from tractwise.registration.transforms.affine import scattered_points


class Agreement(NamedTuple):
    """The correlation of all edges and of inner edges; and the smaller foreground's overlap.

    Any two objects of one size agree at their outlines, so the inner edges tell more, unless an
    image `is_plain`: it has no edge but its outline.
    """

    edges: float
    inner: float
    overlap: float
    is_plain: bool = False

    def reaches(self, inner: float) -> bool:
        """Tell whether the images overlap, and any inner edges agree by at least `inner`."""
        return self.overlap >= 0.3 and (self.inner >= inner or (self.is_plain and self.edges > 0.5))

    @property
    def merit(self) -> float:
        """One number to rank attempts by."""
        return (self.edges + 2 * self.inner) / 3 * min(self.overlap / 0.7, 1)


def agreement(
    moving: MaskedPyramid, fixed: MaskedPyramid, transform: Transform, scale: float
) -> Agreement:
    """Compare the edges of two images of any contrast, at a scale in mm."""
    fixed_mask, moving_mask = fixed.near(scale), moving.near(scale)
    points = scattered_points(
        fixed_mask.data, fixed_mask.affine, int(fixed.volume / scale**3 / 4) + 4000
    )
    moving_points = transform.to_moving(points)
    shared = covers(fixed_mask, points) & covers(moving_mask, moving_points)
    if shared.sum() < 50:
        return Agreement(0.0, 0.0, 0.0)
    fixed_volume, moving_volume = (
        mask.data.sum() * mask.grid.voxel_volume for mask in (fixed_mask, moving_mask)
    )
    overlap = (
        shared.mean()
        * fixed_volume
        / min(fixed_volume, moving_volume / abs(np.linalg.det(transform.matrix)))
    )
    points, moving_points = points[shared], moving_points[shared]
    fixed_gradients = fixed.level(scale).read(points)[1]
    moving_gradients = (
        moving.level(scale).read(moving_points)[1][:, None] @ transform.jacobian(points)
    )[:, 0]
    interior = covers(fixed.core, points) & covers(moving.core, moving_points)
    edges, overlap = _correlation(fixed_gradients, moving_gradients), float(min(overlap, 1))
    if interior.sum() < 200:
        return Agreement(edges, 0.0, overlap, is_plain=True)
    is_plain = any(
        (x[interior] ** 2).mean() < 0.1 * (x**2).mean() for x in (fixed_gradients, moving_gradients)
    )
    return Agreement(
        edges,
        _correlation(fixed_gradients[interior], moving_gradients[interior]),
        overlap,
        is_plain,
    )


def _correlation(*gradients: Array) -> float:
    """Correlate edge directions, as traceless outer products that saturate with strength."""
    edges = []
    for gradient in gradients:
        squares = (gradient**2).sum(axis=1)
        edges.append(gradient / np.sqrt(squares + squares.mean() + 1e-12)[:, None])
    first, second = ((edge**2).sum(axis=1) for edge in edges)
    covariance = ((edges[0] * edges[1]).sum(axis=1) ** 2 - first * second / 3).sum()
    return float(1.5 * covariance / np.sqrt(first @ first * (second @ second) + 1e-12))
