"""Directions spread evenly over the sphere."""

from functools import cache
from itertools import combinations, product

import numpy as np

from tractwise._runtime.types import Array


@cache
def icosphere(splits: int) -> tuple[Array, Array]:
    """Return the unit vertices and outward triangles of an icosahedron, each split into 4**n."""
    if splits == 0:
        return _icosahedron()
    vertices, faces = icosphere(splits - 1)
    sides = np.sort(faces[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
    edges, edge_indices = np.unique(sides, axis=0, return_inverse=True)
    midpoints = vertices[edges].sum(axis=1)
    corners = np.hstack([faces, len(vertices) + edge_indices.reshape(-1, 3)])
    return (
        np.vstack([vertices, midpoints / np.linalg.norm(midpoints, axis=1, keepdims=True)]),
        np.ascontiguousarray(corners[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3)),
    )


def _icosahedron() -> tuple[Array, Array]:
    golden = (1 + 5**0.5) / 2
    corners = [np.roll((0, a, b), n) for a, b, n in product((1, -1), (golden, -golden), range(3))]
    vertices = np.array(corners) / np.hypot(1, golden)
    neighbors = vertices @ vertices.T > 0.4
    faces = [f for f in combinations(range(12), 3) if neighbors[np.ix_(f, f)].all()]
    return vertices, np.array([f[:: int(np.sign(np.linalg.det(vertices[[*f]])))] for f in faces])


@cache
def hemisphere(count: int) -> Array:
    """Return `count` axes along a golden spiral, each standing for an equal area."""
    heights, azimuths = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), heights])


@cache
def neighboring_axes(count: int) -> Array:
    """Return the indices of the seven nearest neighbors of each axis of `hemisphere`."""
    axes = hemisphere(count)
    cosines = np.abs(axes @ axes.T) - 2 * np.eye(count)
    return np.argpartition(-cosines, 7, axis=1)[:, :7].astype(np.int32, order="C")
