"""Driving a deformation by whole tensors: their symmetric Kullback-Leibler divergence."""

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
from tractwise.registration._deformable import Drive, Forces
from tractwise.registration._reorientation import by_finite_strain
from tractwise.registration.interpolator import BSplineInterpolator

_USUAL = 0.02  # a divergence; larger ones, as at the edge of fluid, count by their logarithm
_WEIGHT = 0.5  # brings the cost to about the size of a local correlation


def by_divergence(moving: TensorField, fixed: TensorField) -> Drive:
    """Drive by the divergence. Tensors are reoriented anew at each stage."""
    own, others = _elements(fixed), _elements(moving)

    def drive(points: Array, scale: float, so_far: Transform) -> Forces:
        wanted = np.column_stack(
            [BSplineInterpolator.of(image, scale).read(points)[0] for image in own]
        )
        wanted = by_finite_strain(wanted, so_far.jacobian(points))
        probes = [BSplineInterpolator.of(image, scale) for image in others]

        def forces(places: Array) -> tuple[float, Array]:
            read = run_all(lambda probe: probe.read(places, so_far.matrix), probes)
            seen, by_element = np.column_stack([one[0] for one in read]), np.empty_like(wanted)
            cost = _divergences(wanted, seen, by_element)
            slopes = sum(one[1] * by[:, None] for one, by in zip(read, by_element.T, strict=True))
            share = _WEIGHT / len(places)
            return share * cost, slopes @ (share * so_far.matrix[:3, :3])

        return forces

    return drive


def _elements(field: TensorField) -> list[Image]:
    """Return well-conditioned tensors in units of the typical diffusivity, with fluid around."""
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
def _divergences(wanted: Array, seen: Array, by_element: Array) -> float:
    total = 0.0
    for n in range(len(wanted)):
        a, b = tensor_row(wanted, n), tensor_row(seen, n)
        over_a, over_b = _inverse(a), _inverse(b)
        traces = 0.0
        for k in range(6):
            traces += (over_a[k] * b[k] + over_b[k] * a[k]) * (1 if k < 3 else 2)
        divergence = max(traces / 4 - 1.5, 0.0)
        total += math.log(1 + divergence / _USUAL)
        x = over_b[0], over_b[3], over_b[4]
        y = over_b[3], over_b[1], over_b[5]
        z = over_b[4], over_b[5], over_b[2]
        ax, ay = tensor_times(a, x), tensor_times(a, y)
        twice = (
            dot(x, ax),
            dot(y, ay),
            dot(z, tensor_times(a, z)),
            dot(y, ax),
            dot(z, ax),
            dot(z, ay),
        )
        for k in range(6):
            slope = (over_a[k] - twice[k]) * (1 if k < 3 else 2) / 4
            by_element[n, k] = slope / (_USUAL + divergence)
    return total
