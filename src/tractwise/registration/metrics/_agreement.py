"""Whether two images are aligned, told by a measure that the search does not optimize."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.types import Array
from tractwise.core.transform import Transform
from tractwise.registration.pyramid import MaskedPyramid, covers
from tractwise.registration.transforms.affine import scattered_points


class Agreement(NamedTuple):
    """How well all edges agree, and those within; and the share of the smaller body in both.

    Any two lumps of one size agree at their outlines, so the inner edges tell more; unless an image
    `is_plain`, and has nothing but its outline.
    """

    edges: float
    inner: float
    overlap: float
    is_plain: bool = False

    def reaches(self, inner: float) -> bool:
        """Tell whether the images overlap, and their inner edges agree so well if they have any."""
        return self.overlap >= 0.3 and (self.inner >= inner or (self.is_plain and self.edges > 0.5))

    @property
    def merit(self) -> float:
        """One number to rank attempts by."""
        return (self.edges + 2 * self.inner) / 3 * min(self.overlap / 0.7, 1)


def agreement(
    moving: MaskedPyramid, fixed: MaskedPyramid, transform: Transform, scale: float
) -> Agreement:
    """Compare the edges of two images of any contrast, at a scale in mm."""
    near, other = fixed.near(scale), moving.near(scale)
    points = scattered_points(near.data, near.affine, int(fixed.volume / scale**3 / 4) + 4000)
    places = transform.to_moving(points)
    shared = covers(near, points) & covers(other, places)
    if shared.sum() < 50:
        return Agreement(0.0, 0.0, 0.0)
    own, others = (mask.data.sum() * mask.grid.voxel_volume for mask in (near, other))
    overlap = shared.mean() * own / min(own, others / abs(np.linalg.det(transform.matrix)))
    points, places = points[shared], places[shared]
    first = fixed.probe(scale).read(points)[1]
    second = (moving.probe(scale).read(places)[1][:, None] @ transform.jacobian(points))[:, 0]
    deep = covers(fixed.core, points) & covers(moving.core, places)
    edges, overlap = _correlation(first, second), float(min(overlap, 1))
    if deep.sum() < 200:
        return Agreement(edges, 0.0, overlap, is_plain=True)
    is_plain = any((x[deep] ** 2).mean() < 0.1 * (x**2).mean() for x in (first, second))
    return Agreement(edges, _correlation(first[deep], second[deep]), overlap, is_plain)


def _correlation(*slopes: Array) -> float:
    """Correlate edge directions, as traceless outer products that saturate with strength."""
    edges = []
    for slope in slopes:
        squares = (slope**2).sum(axis=1)
        edges.append(slope / np.sqrt(squares + squares.mean() + 1e-12)[:, None])
    first, second = ((edge**2).sum(axis=1) for edge in edges)
    common = ((edges[0] * edges[1]).sum(axis=1) ** 2 - first * second / 3).sum()
    return float(1.5 * common / np.sqrt(first @ first * (second @ second) + 1e-12))
