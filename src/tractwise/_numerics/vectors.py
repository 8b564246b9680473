"""Arithmetic on 3-vectors, as parts of kernels."""

import math

from tractwise._runtime.jit import inline
from tractwise._runtime.types import Affine, Array, Vector


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """Return ``a + factor * b``."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vector) -> Vector:
    """Scale to length 1; a zero vector stays zero."""
    return scaled(a, 1.0 / math.sqrt(dot(a, a) + 1e-300))


@inline
def align_sign(a: Vector, heading: Vector) -> Vector:
    """Give an axis the sign that agrees with `heading`."""
    return scaled(a, math.copysign(1.0, dot(a, heading)))


@inline
def perpendicular(a: Vector) -> Vector:
    """Return some unit vector at right angles to `a`."""
    if abs(a[0]) > abs(a[1]):
        return unit((-a[2], 0.0, a[0]))
    return unit((0.0, a[2], -a[1]))


@inline
def transform_vector(m: Affine, a: Vector) -> Vector:
    """Apply an affine without its translation."""
    return (
        m[0] * a[0] + m[1] * a[1] + m[2] * a[2],
        m[4] * a[0] + m[5] * a[1] + m[6] * a[2],
        m[8] * a[0] + m[9] * a[1] + m[10] * a[2],
    )


@inline
def transform_point(m: Affine, a: Vector) -> Vector:
    """Apply an affine."""
    x, y, z = transform_vector(m, a)
    return x + m[3], y + m[7], z + m[11]


@inline
def get_row(points: Array, i: int) -> Vector:
    # In a kernel float() keeps float32 as it is; the product widens it.
    return points[i, 0] * 1.0, points[i, 1] * 1.0, points[i, 2] * 1.0


@inline
def set_row(points: Array, i: int, a: Vector) -> None:
    points[i, 0] = a[0]
    points[i, 1] = a[1]
    points[i, 2] = a[2]
