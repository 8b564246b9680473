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

_LEAST = 1e-3  # of the greatest eigenvalue; a smaller one's logarithm would swamp its neighbors'


class LogEuclidean(NamedTuple):
    """The matrix logarithms, and each voxel's row among them or -1."""

    rows: Array
    grid: Lattice
    logs: Array


class Clear(NamedTuple):
    """Each voxel's row or -1; and per row the rest.

    `contrasts` are FA, trace and log determinant; `modes` are times FA; `first` and `second` are v1
    and v2; and `gaps` are λ1 - λ2 and λ2 - λ3, which tell how well each of those is defined.
    """

    rows: Array
    grid: Lattice
    contrasts: Array
    modes: Array
    first: Array
    second: Array
    gaps: Array


def log_euclidean(field: MaskedTensors) -> LogEuclidean:
    """Pack a field."""
    rows, values, vectors = _positive(field)
    return LogEuclidean(
        rows,
        lattice(field.shape, field.affine),
        np.ascontiguousarray(compose(np.log(values), vectors)),
    )


def clear(field: MaskedTensors) -> Clear:
    """Pack a field."""
    rows, values, vectors = _positive(field)
    fa = fractional_anisotropy(values)
    contrasts = np.column_stack([fa, values.sum(axis=1), np.log(values).sum(axis=1)])
    deviations = values - values.mean(axis=1, keepdims=True, dtype=np.float64)
    deviations /= np.linalg.norm(deviations, axis=1, keepdims=True) + 1e-300
    modes = fa * 3 * math.sqrt(6) * deviations.prod(axis=1)
    first, second = vectors[:, 0].copy(), vectors[:, 1].copy()
    gaps = values[:, :2] - values[:, 1:] + 1e-6 * values[:, :1]
    return Clear(rows, lattice(field.shape, field.affine), contrasts, modes, first, second, gaps)


def _positive(field: MaskedTensors) -> tuple[Array, Array, Array]:
    usable = field.eigenvalues[:, 0] > 0
    values = field.eigenvalues[usable]
    rows = np.full(np.prod(field.shape), -1, dtype=np.int32)
    rows[field.voxels[usable]] = np.arange(len(values))
    return rows, np.maximum(values, _LEAST * values[:, :1]), field.eigenvectors[usable]


@TENSOR_AT.of(LogEuclidean)
def _log_euclidean_at(sampler: LogEuclidean, point: Vector) -> Tensor:
    cell = cell_at(sampler.grid, point)
    total, logs = 0.0, ZERO
    for number in range(8):
        at, weight = _member(sampler.rows, cell, number)
        if weight > 0.0:
            total, logs = (
                total + weight,
                add_scaled_tensor(logs, tensor_row(sampler.logs, at), weight),
            )
    if total == 0.0:
        return ZERO
    (a, b, c), axes = eigensystem(add_scaled_tensor(ZERO, logs, 1.0 / total))
    return _composed((math.exp(a), math.exp(b), math.exp(c)), axes)


@TENSOR_AT.of(Clear)
def _clear_at(sampler: Clear, point: Vector) -> Tensor:
    cell = cell_at(sampler.grid, point)
    total, greatest, heaviest, contrasts, modes = 0.0, 0.0, 0, (0.0, 0.0, 0.0), 0.0
    for number in range(8):
        at, weight = _member(sampler.rows, cell, number)
        if weight > 0.0:
            total, contrasts = (
                total + weight,
                add_scaled(contrasts, get_row(sampler.contrasts, at), weight),
            )
            modes += weight * sampler.modes[at]
            weight *= sampler.gaps[at, 0]
            greatest, heaviest = (weight, at) if weight > greatest else (greatest, heaviest)
    if total == 0.0:
        return ZERO
    # Each sign is chosen by the mean so far, which starts as the heaviest voxel's vector.
    first = get_row(sampler.first, heaviest)
    for _ in range(2):
        first = _mean_axis(sampler, cell, first, first, False)
    second = _carried(sampler, heaviest, first)
    for _ in range(2):
        second = _mean_axis(sampler, cell, second, first, True)
    fa, trace, log_determinant = scaled(contrasts, 1.0 / total)
    values = _eigenvalues(fa, trace / 3.0, math.exp(log_determinant), modes / (total * fa + 1e-300))
    return _composed(values, (first, second, cross(first, second)))


@inline
def _member(rows: Array, cell: Cell, number: int) -> tuple[int, float]:
    voxel, weight = corner(cell, number)
    return rows[voxel], weight if rows[voxel] >= 0 else 0.0


@inline
def _mean_axis(sampler: Clear, cell: Cell, guess: Vector, first: Vector, is_second: bool) -> Vector:
    total = (0.0, 0.0, 0.0)
    for number in range(8):
        at, weight = _member(sampler.rows, cell, number)
        if weight > 0.0:
            axis = _carried(sampler, at, first) if is_second else get_row(sampler.first, at)
            total = add_scaled(
                total, align_sign(axis, guess), weight * sampler.gaps[at, int(is_second)]
            )
    return unit(total)


@inline
def _carried(sampler: Clear, at: int, onto: Vector) -> Vector:
    """Return a voxel's v2, after the least turn that lays its v1 on `onto`."""
    first, second = align_sign(get_row(sampler.first, at), onto), get_row(sampler.second, at)
    return add_scaled(
        second, add_scaled(first, onto, 1.0), -dot(second, onto) / (1.0 + dot(first, onto))
    )


@inline
def _eigenvalues(fa: float, mean: float, determinant: float, usual_mode: float) -> Vector:
    """Solve the characteristic cubic, with a determinant that gives way to the neighbors' mode.

    Given FA and MD, the determinant sets the mode: 1 for a cigar, and -1 for a disc, which has no
    v1. A geometric mean of determinants is too low for an arithmetic mean of traces, so in white
    matter it often asks for a disc or beyond. Its say fades out before that.
    """
    spread = fa * fa * mean * mean / (3.0 - 2.0 * fa * fa)
    radius = math.sqrt(spread)
    offset, scale = mean * (mean * mean - 3.0 * spread), 2.0 * spread * radius + 1e-300
    change, leeway = (determinant - offset) / scale - usual_mode, (1.0 + usual_mode) / 4.0
    mode = usual_mode + math.copysign(max(leeway - abs(abs(change) - leeway), 0.0), change)
    mode = max(mode, (0.1 * determinant - offset) / scale)  # which keeps λ3 positive
    angle = math.acos(min(max(mode, -1.0), 1.0)) / 3.0
    along, across = radius * math.cos(angle), radius * math.sqrt(3.0) * math.sin(angle)
    return mean + 2.0 * along, mean - along + across, mean - along - across


@inline
def _composed(values: Vector, axes: tuple[Vector, Vector, Vector]) -> Tensor:
    t = ZERO
    for k in range(3):
        x, y, z = axes[k]
        t = add_scaled_tensor(t, (x * x, y * y, z * z, x * y, x * z, y * z), values[k])
    return t
