"""Closed-form eigenvalues and eigenvectors of symmetric 3x3 tensors."""

import math

import numpy as np

from tractwise._numerics.symmetric import from_matrices
from tractwise._numerics.vectors import (
    add_scaled,
    align_sign,
    cross,
    dot,
    perpendicular,
    scaled,
    set_row,
    unit,
)
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Tensor, Vector


def compose(values: Array, vectors: Array) -> Array:
    """Rebuild tensors (n, 6) from the eigenvalues and eigenvectors that `decompose` gives."""
    return from_matrices(np.einsum("nk,nki,nkj->nij", values, vectors, vectors))


def decompose(tensors: Array) -> tuple[Array, Array]:
    """Return eigenvalues (n, 3), largest first, and their unit eigenvectors as rows (n, 3, 3)."""
    tensors = np.ascontiguousarray(tensors, dtype=np.float64)
    values, vectors = np.empty((len(tensors), 3)), np.empty((len(tensors), 3, 3))
    run_all(lambda b: _decompose(tensors[b], values[b], vectors[b]), blocks(len(tensors), 32768))
    return values, vectors


@kernel
def _decompose(tensors: Array, values: Array, vectors: Array) -> None:
    for i in range(len(tensors)):
        evals, evecs = eigensystem(tensor_row(tensors, i))
        set_row(values, i, evals)
        for k in range(3):
            set_row(vectors[i], k, evecs[k])


@inline
def tensor_row(rows: Array, i: int) -> Tensor:
    return (
        rows[i, 0] * 1.0,
        rows[i, 1] * 1.0,
        rows[i, 2] * 1.0,
        rows[i, 3] * 1.0,
        rows[i, 4] * 1.0,
        rows[i, 5] * 1.0,
    )


@inline
def tensor_times(t: Tensor, v: Vector) -> Vector:
    return (
        t[0] * v[0] + t[3] * v[1] + t[4] * v[2],
        t[3] * v[0] + t[1] * v[1] + t[5] * v[2],
        t[4] * v[0] + t[5] * v[1] + t[2] * v[2],
    )


@inline
def anisotropy(t: Tensor) -> float:
    """Return FA, from the invariants."""
    mean, spread, _ = invariants(t)
    return anisotropy_from(mean, spread)


@inline
def anisotropy_from(mean: float, spread: float) -> float:
    return math.sqrt(3.0 * spread / (mean * mean + 2.0 * spread)) if mean > 0.0 else 0.0


@inline
def principal_direction(t: Tensor, heading: Vector) -> Vector:
    """Return v1, signed to agree with `heading`; zero if the tensor has none."""
    mean, spread, mode = invariants(t)
    return unit(eigenvector_toward(t, largest_eigenvalue(mean, spread, mode), heading))


@inline
def largest_eigenvalue(mean: float, spread: float, mode: float) -> float:
    return mean + math.sqrt(spread) * _largest_root(mode)


@inline
def eigenvector_toward(t: Tensor, largest: float, heading: Vector) -> Vector:
    """Return a multiple of v1 that agrees with `heading`, given its eigenvalue."""
    # The adjugate of D - l1 I is a positive multiple of v1 v1', so one product gives both the
    # axis and its sign.
    outer = adjugate(t, largest)
    projected = tensor_times(outer, heading)
    trace = outer[0] + outer[1] + outer[2]
    if dot(projected, projected) > 1e-4 * trace * trace:
        return projected
    return align_sign(_largest_column(outer), heading)


@inline
def eigenvalues(t: Tensor) -> Vector:
    """Return the eigenvalues alone, largest first, to about 1e-7 of their spread."""
    mean, spread, mode = invariants(t)
    above = math.sqrt(spread) * _largest_root(mode)
    below = math.sqrt(spread) * _largest_root(-mode)
    return mean + above, mean - above + below, mean - below


@inline
def eigensystem(t: Tensor) -> tuple[Vector, tuple[Vector, Vector, Vector]]:
    """Return the eigenvalues, largest first, and their eigenvectors."""
    mean, spread, mode = invariants(t)
    if not spread > 1e-28 * mean * mean:
        return (mean, mean, mean), ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    # Only the eigenvalue farthest from the others is well conditioned in closed form. The rest
    # is a 2x2 problem in the plane normal to its eigenvector.
    root = _largest_root(abs(mode))
    root -= (root * (root * root - 3.0) - 2.0 * abs(mode)) / (3.0 * root * root - 3.0)
    isolated = mean + math.copysign(math.sqrt(spread) * root, mode)
    axis = unit(_largest_column(adjugate(t, isolated)))
    u = perpendicular(axis)
    v = cross(axis, u)
    uu, uv, vv = dot(u, tensor_times(t, u)), dot(u, tensor_times(t, v)), dot(v, tensor_times(t, v))
    half = 0.5 * (uu - vv)
    radius = math.sqrt(half * half + uv * uv)
    a, b = (radius + half + 1e-100, uv) if half >= 0.0 else (uv, radius - half)
    major = unit(add_scaled(scaled(u, a), v, b))
    axis, major, minor = _signed(axis), _signed(major), _signed(cross(axis, major))
    middle = 0.5 * (uu + vv)
    if mode >= 0.0:
        return (isolated, middle + radius, middle - radius), (axis, major, minor)
    return (middle + radius, middle - radius, isolated), (major, minor, axis)


@inline
def _signed(v: Vector) -> Vector:
    """Fix an axis's sign by a direction that no fiber of a phantom is at right angles to."""
    return align_sign(v, (0.3183, 0.5772, 0.7519))


@inline
def invariants(t: Tensor) -> Vector:
    """Return the mean eigenvalue, half their variance, and the mode, from -1 to 1."""
    mean = (t[0] + t[1] + t[2]) / 3.0
    x, y, z = t[0] - mean, t[1] - mean, t[2] - mean
    spread = (x * x + y * y + z * z + 2.0 * (t[3] * t[3] + t[4] * t[4] + t[5] * t[5])) / 6.0
    determinant = (
        x * (y * z - t[5] * t[5])
        - t[3] * (t[3] * z - t[4] * t[5])
        + t[4] * (t[3] * t[5] - y * t[4])
    )
    mode = determinant / (2.0 * spread * math.sqrt(spread) + 1e-300)
    return mean, spread, min(max(mode, -1.0), 1.0)


@inline
def _largest_root(mode: float) -> float:
    """Return ``2 cos(acos(mode) / 3)`` to 5e-8, by a polynomial in ``sqrt(1 + mode)``."""
    s2 = 1.0 + mode
    s = math.sqrt(s2)
    even = 1.00000004537 + s2 * (-0.111043265221 + s2 * (-0.015156641077 - s2 * 0.00154251778204))
    odd = 0.816492276072 + s2 * (0.037384178251 + s2 * (0.00571332508583 + s2 * 0.000203373119595))
    return even + s * odd


@inline
def adjugate(t: Tensor, eigenvalue: float) -> Tensor:
    x, y, z = t[0] - eigenvalue, t[1] - eigenvalue, t[2] - eigenvalue
    return (
        y * z - t[5] * t[5],
        x * z - t[4] * t[4],
        x * y - t[3] * t[3],
        t[4] * t[5] - t[3] * z,
        t[3] * t[5] - t[4] * y,
        t[3] * t[4] - t[5] * x,
    )


@inline
def _largest_column(t: Tensor) -> Vector:
    if t[0] >= t[1] and t[0] >= t[2]:
        return t[0], t[3], t[4]
    return (t[3], t[1], t[5]) if t[1] >= t[2] else (t[4], t[5], t[2])
