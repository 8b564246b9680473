"""A smoothed image, interpolated with its gradient at any point."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import get_row, transform_point
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Affine, Array, Bools, Vector
from tractwise.core.grid import Grid
from tractwise.core.image import Image

# A similarity metric: maps two images' samples to a cost and its derivative by each sample.
Metric = Callable[[Array, Array], tuple[float, Array, Array]]
_BLOCK = 65536


@dataclass(frozen=True, eq=False)
class BSplineInterpolator:
    """Interpolates an image by quadratic B-splines.

    Linear interpolation blurs noise more between voxels than on them, which pulls a registration
    toward half-voxel shifts. These blur about evenly, and their gradient is continuous.
    """

    data: Array
    grid: Grid

    @classmethod
    def of(cls, image: Image, scale: float = 0.0) -> "BSplineInterpolator":
        """Smooth and subsample an image to about `scale` mm, along the axes that are finer."""
        data = np.nan_to_num(np.asarray(image.data, np.float32), posinf=0, neginf=0)
        to_old = np.eye(4)
        for axis, ratio in enumerate(scale / image.voxel_size):
            step = max(min(int(ratio + 0.01), data.shape[axis] // 4), 1)
            if (width := math.sqrt(max(ratio**2 - step**2 * 0.6, 0.4) - 0.4) / 2) > 0.2:
                data = ndimage.gaussian_filter1d(data, width, axis, mode="nearest", truncate=3)
            first = (data.shape[axis] - 1) % step // 2
            data = data[(slice(None),) * axis + (slice(first, None, step),)]
            to_old[axis, [axis, 3]] = step, first
        return cls(np.array(data, order="C"), Grid(data.shape, image.affine @ to_old))

    def read(self, points: Array, matrix: Array | None = None) -> tuple[Array, Array]:
        """Return the values at ``matrix @ points``, and the image gradients there, per mm."""
        to_voxels = self.grid._inverse if matrix is None else self.grid._inverse @ matrix
        rows, world_to_voxel = affine_rows(to_voxels), affine_rows(self.grid._inverse)
        values, gradients = np.empty(len(points)), np.empty((len(points), 3))

        def fill(block: slice) -> None:
            _interpolate(
                self.data, rows, world_to_voxel, points[block], values[block], gradients[block]
            )

        if len(points) <= _BLOCK:
            fill(slice(None))
        else:
            run_all(fill, blocks(len(points), _BLOCK))
        return values, gradients


def is_inside(grid: Grid, points: Array, margin: float = 0.0) -> Bools:
    """Tell which points lie `margin` voxels within the outer centers, or in a slab's middle."""
    half, inverse = (np.array(grid.shape)[:, None] - 1) / 2, grid._inverse
    # A row per axis, since NumPy is slow along a last axis of three.
    offsets = inverse[:3, :3] @ points.reshape(-1, 3).T + (inverse[:3, 3:] - half)
    is_within = np.abs(offsets) <= np.maximum(half - margin, 0.5)
    return is_within.all(axis=0).reshape(points.shape[:-1])


@inline
def quadratic_weights(offset: float) -> tuple[Vector, Vector]:
    """Return three B-spline weights and their derivatives, at an offset from the middle tap."""
    weights = 0.5 * (0.5 - offset) ** 2, 0.75 - offset * offset, 0.5 * (0.5 + offset) ** 2
    return weights, (offset - 0.5, -2.0 * offset, offset + 0.5)


@inline
def _taps(coordinate: float, count: int) -> tuple[tuple[int, int, int], Vector, Vector]:
    clamped = min(max(coordinate, -0.5), count - 0.5001) if coordinate == coordinate else 0.0
    middle = int(clamped + 0.5)
    weights, gradients = quadratic_weights(clamped - middle)
    return (max(middle - 1, 0), middle, min(middle + 1, count - 1)), weights, gradients


@kernel
def _interpolate(
    data: Array,
    to_voxels: Affine,
    world_to_voxel: Affine,
    points: Array,
    values: Array,
    gradients: Array,
) -> None:
    for n in range(len(points)):
        x, y, z = transform_point(to_voxels, get_row(points, n))
        i, wx, sx = _taps(x, data.shape[0])
        j, wy, sy = _taps(y, data.shape[1])
        k, wz, sz = _taps(z, data.shape[2])
        value = di = dj = dk = 0.0
        for a in range(3):
            plane = d_plane_j = d_plane_k = 0.0
            for b in range(3):
                p, q = np.uintp(i[a]), np.uintp(j[b])
                low, middle = data[p, q, np.uintp(k[0])], data[p, q, np.uintp(k[1])]
                high = data[p, q, np.uintp(k[2])]
                line = wz[0] * low + wz[1] * middle + wz[2] * high
                plane += wy[b] * line
                d_plane_j += sy[b] * line
                d_plane_k += wy[b] * (sz[0] * low + sz[1] * middle + sz[2] * high)
            value += wx[a] * plane
            di += sx[a] * plane
            dj += wx[a] * d_plane_j
            dk += wx[a] * d_plane_k
        values[n] = value
        for axis in range(3):
            gradients[n, axis] = (
                di * world_to_voxel[axis]
                + dj * world_to_voxel[4 + axis]
                + dk * world_to_voxel[8 + axis]
            )
