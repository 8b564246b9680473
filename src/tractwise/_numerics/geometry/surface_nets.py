"""An isosurface as triangles, by surface nets: Gibson (1998), MICCAI, 888-898."""

from itertools import combinations

import numpy as np

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime.types import Array

_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T


def surface_nets(values: Array, affine: Array) -> tuple[Array, Array, Array]:
    """Return world points, outward unit normals and triangles around the positive values.

    Each cell of eight voxels that the surface crosses gets one point, and each edge that it crosses
    two triangles. The values at the border must be negative.
    """
    inside = values > 0
    shape = np.array(values.shape) - 1
    counts = sum(inside[tuple(map(slice, c, c + shape))].astype(np.uint8) for c in _CORNERS)
    cells = np.argwhere(counts % 8)
    corners = np.array([values[tuple((cells + corner).T)] for corner in _CORNERS])
    total, crossings = np.zeros((len(cells), 3)), np.zeros((len(cells), 1))
    for a, b in combinations(range(8), 2):
        if np.abs(_CORNERS[a] - _CORNERS[b]).sum() == 1:
            crosses = (corners[a] > 0) != (corners[b] > 0)
            fraction = corners[a, crosses] / (corners[a] - corners[b])[crosses]
            total[crosses] += _CORNERS[a] + fraction[:, None] * (_CORNERS[b] - _CORNERS[a])
            crossings[crosses] += 1
    normals = corners.T @ (1 - 2 * _CORNERS) @ np.linalg.inv(affine[:3, :3])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30

    numbers, triangles = np.zeros(shape, np.int32), []
    numbers[tuple(cells.T)] = np.arange(len(cells))
    for axis in range(3):
        edges, (u, v) = (
            np.argwhere(np.diff(inside, axis=axis)),
            np.delete(np.eye(3, dtype=int), axis, 0),
        )
        quads = np.column_stack([numbers[tuple((edges - x).T)] for x in (0, u, u + v, v)])
        triangles += [quads[:, :3], quads[:, [0, 2, 3]]]
    return apply_affine(affine, cells + total / crossings), normals, np.concatenate(triangles)
