"""Linear interpolation of an image at points in the world."""

import numpy as np

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import get_row, transform_point
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Affine, Array, Vector

_EDGE = 0.5001  # voxels; the tolerance keeps a FACT line's end, which lies on the outer face


def trilinear(data: Array, affine: Array, points: Array, values: Array) -> None:
    """Fill `values`, a row per point, where the points lie within the image."""
    voxels = data if data.dtype in (np.float32, np.float64) else data.astype(np.float64)
    volumes = np.require(voxels.T.reshape(values.shape[1], -1), requirements=["C", "A", "W"])
    to_voxels = affine_rows(np.linalg.inv(affine))

    def fill(block: slice) -> None:
        block_points = np.array(points[block], dtype=np.float64, order="C")
        _fill(volumes, data.shape[:3], to_voxels, block_points, values[block])

    if len(points) <= 32768:  # not worth starting threads
        fill(slice(None))
    else:
        run_all(fill, blocks(len(points), 32768))


@inline
def is_within(shape: tuple[int, ...], position: Vector) -> bool:
    """Tell whether voxel coordinates lie within the image's outer faces."""
    x, y, z = position
    return (
        -_EDGE <= x < shape[0] - 1 + _EDGE
        and -_EDGE <= y < shape[1] - 1 + _EDGE
        and -_EDGE <= z < shape[2] - 1 + _EDGE
    )


@inline
def value_at(volume: Array, shape: tuple[int, ...], position: Vector) -> float:
    """Interpolate a flat volume at voxel coordinates. Beyond the image, its border is extended."""
    i, di, x = _cell(position[0], shape[0], 1)
    j, dj, y = _cell(position[1], shape[1], shape[0])
    k, dk, z = _cell(position[2], shape[2], shape[0] * shape[1])
    n = i + j + k
    near = (1 - y) * _lerp(volume, n, di, x) + y * _lerp(volume, n + dj, di, x)
    far = (1 - y) * _lerp(volume, n + dk, di, x) + y * _lerp(volume, n + dk + dj, di, x)
    return (1 - z) * near + z * far


@inline
def _cell(coordinate: float, count: int, stride: int) -> tuple[int, int, float]:
    # A neighbor of weight 0 is never read, so its NaN does not spread.
    clamped = min(max(coordinate, 0.0), count - 1.0)
    low = int(clamped)
    return low * stride, stride * (clamped > low), clamped - low


@inline
def _lerp(volume: Array, n: int, stride: int, fraction: float) -> float:
    return (1 - fraction) * volume[np.uintp(n)] + fraction * volume[np.uintp(n + stride)]


@kernel
def _fill(
    volumes: Array, shape: tuple[int, ...], to_voxels: Affine, points: Array, values: Array
) -> None:
    for n in range(len(points)):
        position = transform_point(to_voxels, get_row(points, n))
        if is_within(shape, position):
            for volume in range(len(volumes)):
                values[n, volume] = value_at(volumes[volume], shape, position)
