"""Applying a displacement field to points, and inverting it."""

import numpy as np

from tractwise._numerics.flat import flat_volumes
from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.interpolation.trilinear import value_at
from tractwise._numerics.vectors import (
    add_scaled,
    cross,
    dot,
    get_row,
    norm,
    scaled,
    set_row,
    subtract,
    transform_point,
)
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Affine, Array, Vector

Field = tuple[Array, tuple[int, ...], Affine]


def displaced(field: Array, affine: Array, points: Array, *, undo: bool = False) -> Array:
    """Return ``x + u(x)``, or with `undo` the x that gives each point; NaN if there is none."""
    packed = flat_volumes(field), field.shape[:3], affine_rows(np.linalg.inv(affine))
    rows = np.array(points, dtype=np.float64, order="C").reshape(-1, 3)
    voxel_size = np.linalg.norm(affine[:3, :3], axis=0).min()

    def work(block: slice) -> None:
        _invert(packed, voxel_size, rows[block]) if undo else _apply(packed, rows[block])

    run_all(work, blocks(len(rows), 32768))
    return rows.reshape(np.shape(points))


@inline
def _displace(field: Field, point: Vector) -> Vector:
    volumes, shape, to_voxels = field
    position = transform_point(to_voxels, point)
    if not abs(position[0] + position[1] + position[2]) < np.inf:
        return point
    return (
        point[0] + value_at(volumes[0], shape, position),
        point[1] + value_at(volumes[1], shape, position),
        point[2] + value_at(volumes[2], shape, position),
    )


@kernel
def _apply(field: Field, points: Array) -> None:
    for n in range(len(points)):
        set_row(points, n, _displace(field, get_row(points, n)))


@kernel
def _invert(field: Field, voxel_size: float, points: Array) -> None:
    for n in range(len(points)):
        target = get_row(points, n)
        point = subtract(scaled(target, 2.0), _displace(field, target))
        error, step_size = subtract(_displace(field, point), target), 1.0
        for _ in range(200):
            if not norm(error) > 1e-4 * voxel_size:
                break
            # A Newton step; the Jacobian's finite differences span less as the error shrinks.
            span, here = min(norm(error), voxel_size), add_scaled(target, error, 1.0)
            a = subtract(_displace(field, add_scaled(point, (1.0, 0.0, 0.0), span)), here)
            b = subtract(_displace(field, add_scaled(point, (0.0, 1.0, 0.0), span)), here)
            c = subtract(_displace(field, add_scaled(point, (0.0, 0.0, 1.0), span)), here)
            determinant = dot(a, cross(b, c)) / span
            step = dot(error, cross(b, c)), dot(error, cross(c, a)), dot(error, cross(a, b))
            step = scaled(step, 1 / determinant) if determinant > 0.01 * span * span else error
            if step_size < 0.05:  # stuck at a crease: a fixed-point step gets over it
                step, step_size = scaled(error, 16.0), 1 / 32
            trial = add_scaled(point, step, -step_size)
            trial_error = subtract(_displace(field, trial), target)
            if norm(trial_error) < norm(error) or step_size < 0.05:
                point, error, step_size = trial, trial_error, 1.0
            else:
                step_size /= 2
        set_row(points, n, point if norm(error) < 0.2 * voxel_size else (np.nan, np.nan, np.nan))
