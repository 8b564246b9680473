"""Moving points by a displacement field, and finding where they came from."""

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
    voxel = np.linalg.norm(affine[:3, :3], axis=0).min()

    def work(some: slice) -> None:
        _undo(packed, voxel, rows[some]) if undo else _apply(packed, rows[some])

    run_all(work, blocks(len(rows), 32768))
    return rows.reshape(np.shape(points))


@inline
def _image_of(field: Field, point: Vector) -> Vector:
    volumes, shape, to_voxels = field
    at = transform_point(to_voxels, point)
    if not abs(at[0] + at[1] + at[2]) < np.inf:
        return point
    return (
        point[0] + value_at(volumes[0], shape, at),
        point[1] + value_at(volumes[1], shape, at),
        point[2] + value_at(volumes[2], shape, at),
    )


@kernel
def _apply(field: Field, points: Array) -> None:
    for n in range(len(points)):
        set_row(points, n, _image_of(field, get_row(points, n)))


@kernel
def _undo(field: Field, voxel: float, points: Array) -> None:
    for n in range(len(points)):
        goal = get_row(points, n)
        point = subtract(scaled(goal, 2.0), _image_of(field, goal))
        error, share = subtract(_image_of(field, point), goal), 1.0
        for _ in range(200):
            if not norm(error) > 1e-4 * voxel:
                break
            # Newton's step, with slopes over a span that shrinks with the error.
            span, here = min(norm(error), voxel), add_scaled(goal, error, 1.0)
            a = subtract(_image_of(field, add_scaled(point, (1.0, 0.0, 0.0), span)), here)
            b = subtract(_image_of(field, add_scaled(point, (0.0, 1.0, 0.0), span)), here)
            c = subtract(_image_of(field, add_scaled(point, (0.0, 0.0, 1.0), span)), here)
            volume = dot(a, cross(b, c)) / span
            step = dot(error, cross(b, c)), dot(error, cross(c, a)), dot(error, cross(a, b))
            step = scaled(step, 1 / volume) if volume > 0.01 * span * span else error
            if share < 0.05:  # stuck at a crease: a plain step gets over it
                step, share = scaled(error, 16.0), 1 / 32
            trial = add_scaled(point, step, -share)
            missed = subtract(_image_of(field, trial), goal)
            if norm(missed) < norm(error) or share < 0.05:
                point, error, share = trial, missed, 1.0
            else:
                share /= 2
        set_row(points, n, point if norm(error) < 0.2 * voxel else (np.nan, np.nan, np.nan))
