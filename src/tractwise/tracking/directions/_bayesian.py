"""Mishra's Bayesian tracking: v1 of the posterior mean ``m + S (S + Σ)⁻¹ (d - m)``.

d is the measured tensor and Σ its uncertainty; m and S are the mean and covariance of those
around. Mishra et al. (2007) do not say how to get Σ, m and S.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.eigen import anisotropy, invariants, principal_direction, tensor_times
from tractwise._numerics.interpolation.cells import Lattice, add_scaled_tensor, lattice, tensor_from
from tractwise._numerics.interpolation.tensors import (
    ZERO,
    flat_tensors,
    tensor_at,
    tensor_interpolator,
)
from tractwise._numerics.vectors import (
    add_scaled,
    cross,
    dot,
    perpendicular,
    scaled,
    transform_point,
    transform_vector,
)
from tractwise._runtime.jit import inline, scratch
from tractwise._runtime.types import Array, Tensor, Vector
from tractwise.core.tensor_field import TensorField
from tractwise.tracking._integrators import Stepper, stepper
from tractwise.tracking._loop import STEER


class Bayesian(NamedTuple):
    """The tensors as measured and for the prior, their noise, and the sample's spacing in mm."""

    tensors: Any
    grid: Lattice
    voxels: Array  # flat: the six elements and FA of each
    noise: Array
    spacing: float


def bayesian(
    field: TensorField,
    *,
    step: float | None,
    integrator: str,
    interpolation: str,
    sharpness: float | None,
) -> Stepper:
    """Build the Bayesian direction getter."""
    tensors = tensor_interpolator(field._masked, interpolation, sharpness)
    voxels = np.column_stack(
        [flat_tensors(field._masked).reshape(-1, 6), field.fa.data.ravel(order="F")]
    )
    getter = Bayesian(
        tensors,
        lattice(field.shape, field.affine),
        voxels.ravel(),
        tensor_noise(field),
        field.grid.voxel_volume ** (1 / 3),
    )
    return stepper(getter, field.grid, step, integrator)


def tensor_noise(field: TensorField) -> Array:
    """Return the covariance of the fitted elements' noise, measured from the field itself.

    So it needs no scan, and it knows of any denoising. Tensors change least along their fibers;
    what second differences show there is taken as noise.
    """
    indices = np.array(np.unravel_index(field._voxels, field.grid.shape, order="F"))
    offsets = np.eye(3, dtype=int)[
        :, np.abs(field._eigenvectors[:, 0] @ field.grid.axes).argmax(axis=1)
    ]
    inside = np.pad(field.mask.data, 1)
    usable = inside[*(indices + offsets + 1)] & inside[*(indices - offsets + 1)]
    indices, offsets = indices[:, usable], offsets[:, usable]
    second_differences = (
        field._rows[usable]
        - (field.data[*(indices + offsets)] + field.data[*(indices - offsets)]) / 2
    )
    if len(second_differences) < 20:
        return np.zeros((6, 6))
    squared_norms = (second_differences**2).sum(axis=1)
    inliers = second_differences[
        squared_norms <= 3 * np.median(squared_norms)
    ]  # edges are no noise
    return inliers.T @ inliers / (1.5 * len(inliers))


@STEER.of(Bayesian)
def _steer(getter: Bayesian, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    measured = tensor_at(getter.tensors, point)
    direction = principal_direction(measured, heading) if first else heading
    covariance = scratch()
    mean, support = _prior(getter, point, direction, measured, covariance)

    # A tensor less anisotropic than the fibers before and behind it suffers from partial volume.
    trace = measured[0] + measured[1] + measured[2]
    shortfall = 0.0 if first else max(0.0, min(anisotropy(mean), support) - anisotropy(measured))
    extra_variance = (shortfall * trace) ** 2 + 1e-8 * trace * trace + 1e-30
    system, innovation = scratch(), scratch()
    for i in range(6):
        innovation[i] = measured[i] - mean[i]
        for j in range(6):
            system[6 * i + j] = (
                covariance[6 * i + j] + getter.noise[i, j] + extra_variance * (i == j)
            )
    _solve(system, innovation)
    for i in range(6):
        mean = add_scaled_tensor(mean, tensor_from(covariance, 6 * i), innovation[i])
    return principal_direction(mean, direction), anisotropy(mean)


@inline
def _prior(
    getter: Bayesian, point: Vector, direction: Vector, measured: Tensor, covariance: Any
) -> tuple[Tensor, float]:
    """Take an FA-weighted sample of 5x3x3 voxels, aligned with the fiber.

    Return its mean, with its covariance in `covariance`, and the lesser of the anisotropies along
    the fiber that lie ahead and behind. Past a bundle's true end, nothing lies ahead.
    """
    side = perpendicular(direction)
    to_voxels, (nx, ny, nz) = getter.grid.to_voxels, getter.grid.shape
    start = add_scaled(transform_point(to_voxels, point), (0.5, 0.5, 0.5), 1.0)
    forward = scaled(transform_vector(to_voxels, direction), getter.spacing)
    sideways = scaled(transform_vector(to_voxels, side), getter.spacing)
    upward = scaled(transform_vector(to_voxels, cross(direction, side)), getter.spacing)
    total, ahead, behind = 1e-30, 0.0, 0.0
    sums = a = b = c = d = e = f = ZERO
    for step in range(-2, 3):
        center = add_scaled(start, forward, step)
        for n in range(9):
            x, y, z = add_scaled(add_scaled(center, sideways, n // 3 - 1), upward, n % 3 - 1)
            offset = 7 * (_voxel(x, nx) + nx * (_voxel(y, ny) + ny * _voxel(z, nz)))
            t = add_scaled_tensor(ZERO, tensor_from(getter.voxels, offset), 1.0)
            weight = getter.voxels[offset + 6] * 1.0
            if n == 4 and step != 0:
                support = weight * _agreement(t, direction)
                ahead, behind = (
                    (max(ahead, support), behind) if step > 0 else (ahead, max(behind, support))
                )
            w = add_scaled_tensor(ZERO, t, weight)
            sums, total = add_scaled_tensor(sums, w, 1.0), total + weight
            a, b, c = (
                add_scaled_tensor(a, t, w[0]),
                add_scaled_tensor(b, t, w[1]),
                add_scaled_tensor(c, t, w[2]),
            )
            d, e, f = (
                add_scaled_tensor(d, t, w[3]),
                add_scaled_tensor(e, t, w[4]),
                add_scaled_tensor(f, t, w[5]),
            )
    mean = add_scaled_tensor(ZERO, sums, 1.0 / total)
    for i, products in enumerate((a, b, c, d, e, f)):
        for j in range(6):
            covariance[6 * i + j] = products[j] / total - mean[i] * mean[j]
    return mean if total > 1e-6 else measured, min(ahead, behind)


@inline
def _voxel(coordinate: float, count: int) -> int:
    return int(min(max(coordinate, 0.0), count - 1.0))


@inline
def _agreement(tensor: Tensor, direction: Vector) -> float:
    """Return 1 for a fiber along the direction, and 0 or less for one far from it."""
    mean, spread, _ = invariants(tensor)
    return (dot(direction, tensor_times(tensor, direction)) - mean) / (
        2.0 * math.sqrt(spread) + 1e-30
    )


@inline
def _solve(system: Any, rhs: Any) -> None:
    """Solve a positive-definite 6x6 system in place, by Gauss-Jordan elimination."""
    for i in range(6):
        inverse = 1.0 / system[6 * i + i]
        for k in range(6):
            factor = system[6 * k + i] * inverse if k != i else 0.0
            rhs[k] -= factor * rhs[i]
            for j in range(6):
                system[6 * k + j] -= factor * system[6 * i + j]
    for i in range(6):
        rhs[i] /= system[6 * i + i]
