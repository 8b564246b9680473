"""Interpolation through eigenvalues: log-Euclidean and CLEAR. Only voxels of the mask count."""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.eigen import compose, eigensystem, tensor_row
from tractwise._numerics.interpolation.cells import (
    Cell,
    Lattice,
    add_scaled_tensor,
    cell_at,
    corner,
    lattice,
)
from tractwise._numerics.interpolation.tensors import TENSOR_AT, ZERO
from tractwise._numerics.masked_tensors import MaskedTensors
from tractwise._numerics.tensor_maps import fractional_anisotropy
from tractwise._numerics.vectors import add_scaled, align_sign, cross, dot, get_row, scaled, unit
from tractwise._runtime.jit import inline
from tractwise._runtime.types import Array, Tensor, Vector

_MIN_EIGENVALUE = (
    1e-3  # of the greatest eigenvalue; a smaller one's logarithm would swamp its neighbors'
)


class LogEuclidean(NamedTuple):
    """The matrix logarithms, and each voxel's row among them or -1."""

    rows: Array
    grid: Lattice
    logs: Array


class Clear(NamedTuple):
    """Each voxel's row or -1, and per row the invariants and eigenvectors that CLEAR averages.

    `contrasts` are FA, trace and log determinant; `modes` are times FA; and `gaps` are λ1 - λ2
    and λ2 - λ3, which tell how well `v1` and `v2` are defined.
    """

    rows: Array
    grid: Lattice
    contrasts: Array
    modes: Array
    v1: Array
    v2: Array
    gaps: Array


def log_euclidean(field: MaskedTensors) -> LogEuclidean:
    """Build the log-Euclidean interpolator of a tensor field."""
    rows, values, vectors = _positive(field)
    return LogEuclidean(
        rows,
        lattice(field.shape, field.affine),
        np.ascontiguousarray(compose(np.log(values), vectors)),
    )


def clear(field: MaskedTensors) -> Clear:
    """Build the CLEAR interpolator (Landman et al., 2008) of a tensor field."""
    rows, values, vectors = _positive(field)
    fa = fractional_anisotropy(values)
    contrasts = np.column_stack([fa, values.sum(axis=1), np.log(values).sum(axis=1)])
    deviations = values - values.mean(axis=1, keepdims=True, dtype=np.float64)
    deviations /= np.linalg.norm(deviations, axis=1, keepdims=True) + 1e-300
    modes = fa * 3 * math.sqrt(6) * deviations.prod(axis=1)
    v1, v2 = vectors[:, 0].copy(), vectors[:, 1].copy()
    gaps = values[:, :2] - values[:, 1:] + 1e-6 * values[:, :1]
    return Clear(rows, lattice(field.shape, field.affine), contrasts, modes, v1, v2, gaps)


def _positive(field: MaskedTensors) -> tuple[Array, Array, Array]:
    usable = field.eigenvalues[:, 0] > 0
    values = field.eigenvalues[usable]
    rows = np.full(np.prod(field.shape), -1, dtype=np.int32)
    rows[field.voxels[usable]] = np.arange(len(values))
    return rows, np.maximum(values, _MIN_EIGENVALUE * values[:, :1]), field.eigenvectors[usable]


@TENSOR_AT.of(LogEuclidean)
def _log_euclidean_at(interpolator: LogEuclidean, point: Vector) -> Tensor:
    cell = cell_at(interpolator.grid, point)
    total, logs = 0.0, ZERO
    for number in range(8):
        row, weight = _corner_row(interpolator.rows, cell, number)
        if weight > 0.0:
            total = total + weight
            logs = add_scaled_tensor(logs, tensor_row(interpolator.logs, row), weight)
    if total == 0.0:
        return ZERO
    (a, b, c), axes = eigensystem(add_scaled_tensor(ZERO, logs, 1.0 / total))
    return _composed((math.exp(a), math.exp(b), math.exp(c)), axes)


@TENSOR_AT.of(Clear)
def _clear_at(interpolator: Clear, point: Vector) -> Tensor:
    cell = cell_at(interpolator.grid, point)
    total, greatest, heaviest, contrasts, modes = 0.0, 0.0, 0, (0.0, 0.0, 0.0), 0.0
    for number in range(8):
        row, weight = _corner_row(interpolator.rows, cell, number)
        if weight > 0.0:
            total = total + weight
            contrasts = add_scaled(contrasts, get_row(interpolator.contrasts, row), weight)
            modes += weight * interpolator.modes[row]
            weight *= interpolator.gaps[row, 0]
            greatest, heaviest = (weight, row) if weight > greatest else (greatest, heaviest)
    if total == 0.0:
        return ZERO
    # Each sign is chosen by the mean so far, which starts as the heaviest voxel's vector.
    v1 = get_row(interpolator.v1, heaviest)
    for _ in range(2):
        v1 = _mean_axis(interpolator, cell, v1, v1, False)
    v2 = _transported_v2(interpolator, heaviest, v1)
    for _ in range(2):
        v2 = _mean_axis(interpolator, cell, v2, v1, True)
    fa, trace, log_determinant = scaled(contrasts, 1.0 / total)
    values = _eigenvalues(fa, trace / 3.0, math.exp(log_determinant), modes / (total * fa + 1e-300))
    return _composed(values, (v1, v2, cross(v1, v2)))


@inline
def _corner_row(rows: Array, cell: Cell, number: int) -> tuple[int, float]:
    voxel, weight = corner(cell, number)
    return rows[voxel], weight if rows[voxel] >= 0 else 0.0


@inline
def _mean_axis(interpolator: Clear, cell: Cell, guess: Vector, v1: Vector, is_v2: bool) -> Vector:
    total = (0.0, 0.0, 0.0)
    for number in range(8):
        row, weight = _corner_row(interpolator.rows, cell, number)
        if weight > 0.0:
            axis = (
                _transported_v2(interpolator, row, v1) if is_v2 else get_row(interpolator.v1, row)
            )
            total = add_scaled(
                total, align_sign(axis, guess), weight * interpolator.gaps[row, int(is_v2)]
            )
    return unit(total)


@inline
def _transported_v2(interpolator: Clear, row: int, onto: Vector) -> Vector:
    """Return a voxel's v2, after the smallest rotation that takes its v1 to `onto`."""
    v1, v2 = align_sign(get_row(interpolator.v1, row), onto), get_row(interpolator.v2, row)
    return add_scaled(v2, add_scaled(v1, onto, 1.0), -dot(v2, onto) / (1.0 + dot(v1, onto)))


@inline
def _eigenvalues(fa: float, mean: float, determinant: float, mean_mode: float) -> Vector:
    """Solve the characteristic cubic, with a determinant that gives way to the neighbors' mode.

    Given FA and MD, the determinant sets the mode: 1 for a cigar, and -1 for a disc, which has no
    v1. A geometric mean of determinants is too low for an arithmetic mean of traces, so in white
    matter it often asks for a disc or beyond. Its weight fades out before that.
    """
    spread = fa * fa * mean * mean / (3.0 - 2.0 * fa * fa)
    radius = math.sqrt(spread)
    offset, scale = mean * (mean * mean - 3.0 * spread), 2.0 * spread * radius + 1e-300
    change, leeway = (determinant - offset) / scale - mean_mode, (1.0 + mean_mode) / 4.0
    mode = mean_mode + math.copysign(max(leeway - abs(abs(change) - leeway), 0.0), change)
    mode = max(mode, (0.1 * determinant - offset) / scale)  # which keeps λ3 positive
    angle = math.acos(min(max(mode, -1.0), 1.0)) / 3.0
    cosine_part, sine_part = radius * math.cos(angle), radius * math.sqrt(3.0) * math.sin(angle)
    return mean + 2.0 * cosine_part, mean - cosine_part + sine_part, mean - cosine_part - sine_part


@inline
def _composed(values: Vector, axes: tuple[Vector, Vector, Vector]) -> Tensor:
    t = ZERO
    for k in range(3):
        x, y, z = axes[k]
        t = add_scaled_tensor(t, (x * x, y * y, z * z, x * y, x * z, y * z), values[k])
    return t
