"""The eight voxels around a point, as parts of interpolation kernels."""

from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import transform_point
from tractwise._runtime.jit import inline
from tractwise._runtime.simd import lerp_six
from tractwise._runtime.types import Affine, Array, Tensor, Vector


class Lattice(NamedTuple):
    """A grid, for kernels. Its voxels are laid out flat, first axis fastest."""

    shape: tuple[int, ...]
    to_voxels: Affine


# The first voxel's flat index, the strides to its neighbors, and the point's fractional position.
Cell = tuple[int, tuple[int, int, int], Vector]


def lattice(shape: tuple[int, ...], affine: Array) -> Lattice:
    """Convert an image's shape and affine for use in kernels."""
    return Lattice(shape[:3], affine_rows(np.linalg.inv(affine)))


@inline
def cell_at(grid: Lattice, point: Vector) -> Cell:
    """Find the cell around a world point. Beyond the image, its border is extended."""
    x, y, z = transform_point(grid.to_voxels, point)
    nx, ny, nz = grid.shape
    i, u = split(x, nx)
    j, v = split(y, ny)
    k, w = split(z, nz)
    strides = int(i < nx - 1), nx * int(j < ny - 1), nx * ny * int(k < nz - 1)
    return i + nx * (j + ny * k), strides, (u, v, w)


@inline
def split(coordinate: float, count: int) -> tuple[int, float]:
    """Return the index of the sample below a coordinate, and the fractional part."""
    coordinate = clamped(coordinate, count)
    return int(coordinate), coordinate - int(coordinate)


@inline
def clamped(coordinate: float, count: int) -> float:
    """Bring a coordinate within the samples; NaN becomes 0."""
    return min(coordinate, count - 1.0) if coordinate > 0.0 else 0.0


@inline
def corner(cell: Cell, number: int) -> tuple[int, float]:
    """Return one of a cell's eight voxels, and its trilinear weight."""
    voxel, weight = cell[0], 1.0
    for axis in range(3):
        is_far = number >> axis & 1
        voxel += is_far * cell[1][axis]
        weight *= cell[2][axis] if is_far else 1.0 - cell[2][axis]
    return voxel, weight


@inline
def blend(values: Array, cell: Cell) -> Tensor:
    """Interpolate a cell's tensors, stored flat as six float32 each, trilinearly."""
    di, dj, dk = cell[1]
    return lerp_six(values, 6 * cell[0], (6 * di, 6 * dj, 6 * dk), cell[2])


@inline
def tensor_from(values: Array, offset: int) -> Tensor:
    i, u = np.uint64(offset), np.uint64  # unsigned, so that no load tests for a negative index
    return (
        values[i],
        values[i + u(1)],
        values[i + u(2)],
        values[i + u(3)],
        values[i + u(4)],
        values[i + u(5)],
    )


@inline
def add_scaled_tensor(a: Tensor, b: Tensor, weight: Any) -> Tensor:
    """Return ``a + weight * b``."""
    return (
        a[0] + weight * b[0],
        a[1] + weight * b[1],
        a[2] + weight * b[2],
        a[3] + weight * b[3],
        a[4] + weight * b[4],
        a[5] + weight * b[5],
    )
