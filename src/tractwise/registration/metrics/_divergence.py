"""A similarity metric on whole tensors: the symmetric Kullback-Leibler divergence."""

import math

import numpy as np

from tractwise._numerics.eigen import adjugate, compose, tensor_row, tensor_times
from tractwise._numerics.vectors import dot
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array, Tensor
from tractwise.core.image import Image
from tractwise.core.tensor_field import TensorField
from tractwise.core.transform import Transform
from tractwise.registration._deformable import MetricFactory, PointCost
from tractwise.registration._reorientation import by_finite_strain
from tractwise.registration.interpolator import BSplineInterpolator

_TYPICAL_DIVERGENCE = 0.02  # larger ones, as at the edge of CSF, count by their logarithm
_WEIGHT = 0.5  # brings the cost to about the size of a local correlation


def divergence_metric(moving: TensorField, fixed: TensorField) -> MetricFactory:
    """Use the KL divergence as the metric. Tensors are reoriented anew at each stage."""
    fixed_elements, moving_elements = _elements(fixed), _elements(moving)

    def make_metric(points: Array, scale: float, current: Transform) -> PointCost:
        fixed_tensors = np.column_stack(
            [BSplineInterpolator.of(image, scale).read(points)[0] for image in fixed_elements]
        )
        fixed_tensors = by_finite_strain(fixed_tensors, current.jacobian(points))
        interpolators = [BSplineInterpolator.of(image, scale) for image in moving_elements]

        def point_cost(displaced: Array) -> tuple[float, Array]:
            samples = run_all(
                lambda interpolator: interpolator.read(displaced, current.matrix), interpolators
            )
            moving_tensors, d_elements = (
                np.column_stack([sample[0] for sample in samples]),
                np.empty_like(fixed_tensors),
            )
            cost = _divergences(fixed_tensors, moving_tensors, d_elements)
            gradients = sum(
                sample[1] * derivative[:, None]
                for sample, derivative in zip(samples, d_elements.T, strict=True)
            )
            weight = _WEIGHT / len(displaced)
            return weight * cost, gradients @ (weight * current.matrix[:3, :3])

        return point_cost

    return make_metric


def _elements(field: TensorField) -> list[Image]:
    """Return well-conditioned tensors in units of the median MD, with CSF outside the mask."""
    typical = np.median(field._eigenvalues.mean(axis=1)) + 1e-30
    data = np.zeros((*field.grid.shape, 6), dtype=np.float32, order="F")
    data[..., :3] = 3
    rows = compose(np.clip(field._eigenvalues / typical, 0.15, 4), field._eigenvectors)
    rows[field._eigenvalues[:, 0] <= 0] = 3, 3, 3, 0, 0, 0
    data.reshape(-1, 6, order="F")[field._voxels] = rows
    return [Image(data[..., n], field.affine) for n in range(6)]


@inline
def _inverse(t: Tensor) -> Tensor:
    a = adjugate(t, 0.0)
    scale = 1 / (t[0] * a[0] + t[3] * a[3] + t[4] * a[4])
    return a[0] * scale, a[1] * scale, a[2] * scale, a[3] * scale, a[4] * scale, a[5] * scale


@kernel
def _divergences(fixed_tensors: Array, moving_tensors: Array, d_elements: Array) -> float:
    total = 0.0
    for n in range(len(fixed_tensors)):
        a, b = tensor_row(fixed_tensors, n), tensor_row(moving_tensors, n)
        inverse_a, inverse_b = _inverse(a), _inverse(b)
        traces = 0.0
        for k in range(6):
            traces += (inverse_a[k] * b[k] + inverse_b[k] * a[k]) * (1 if k < 3 else 2)
        divergence = max(traces / 4 - 1.5, 0.0)
        total += math.log(1 + divergence / _TYPICAL_DIVERGENCE)
        x = inverse_b[0], inverse_b[3], inverse_b[4]
        y = inverse_b[3], inverse_b[1], inverse_b[5]
        z = inverse_b[4], inverse_b[5], inverse_b[2]
        ax, ay = tensor_times(a, x), tensor_times(a, y)
        sandwich = (
            dot(x, ax),
            dot(y, ay),
            dot(z, tensor_times(a, z)),
            dot(y, ax),
            dot(z, ax),
            dot(z, ay),
        )
        for k in range(6):
            derivative = (inverse_a[k] - sandwich[k]) * (1 if k < 3 else 2) / 4
            d_elements[n, k] = derivative / (_TYPICAL_DIVERGENCE + divergence)
    return total
