"""A spherical function as a symmetric tensor: its value, gradient and Hessian, for kernels.

The elements are listed as `to_tensor` lists them, in an array or on the stack.
"""

import math
from typing import Any

import numpy as np

from tractwise._numerics.eigen import tensor_times
from tractwise._numerics.harmonics.basis import MAX_LMAX
from tractwise._numerics.interpolation.cells import add_scaled_tensor
from tractwise._numerics.vectors import add_scaled, cross, dot, perpendicular, unit
from tractwise._runtime.jit import inline, scratch
from tractwise._runtime.types import Tensor, Vector

_MAX_STEP = 0.15  # radians
_BINOMIAL = np.array(
    [[math.comb(n, k) for k in range(MAX_LMAX + 1)] for n in range(MAX_LMAX + 1)], float
)


@inline
def contracted(elements: Any, lmax: int, x: Vector) -> Tensor:
    """Contract with x down to a matrix M, so that the value is ``x' M x``.

    Each entry is a polynomial in x's components. Its terms with `a` factors of y and z lie in a
    row of the elements, and Horner's rule runs over the rows.
    """
    ys, u, row_start, degree = scratch(), np.uintp, 0, lmax - 2
    total = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    ys[0] = 1.0
    for a in range(degree + 1):
        ys[a + 1] = ys[a] * x[1]
        total = add_scaled_tensor((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), total, x[0])
        scale = _BINOMIAL[u(degree), u(a)]
        for b in range(a + 1):
            index = u(row_start + b)
            next_row = index + u(a + 1)
            second_row = next_row + u(a + 2)
            entries = (
                elements[index],
                elements[second_row],
                elements[second_row + u(2)],
                elements[next_row],
                elements[next_row + u(1)],
                elements[second_row + u(1)],
            )
            total = add_scaled_tensor(total, entries, scale * _BINOMIAL[u(a), u(b)] * ys[a - b])
            scale *= x[2]
        row_start += a + 1
    return total


@inline
def value_of(elements: Any, lmax: int, x: Vector) -> float:
    """Return the function at a unit vector."""
    return dot(x, tensor_times(contracted(elements, lmax, x), x))


@inline
def derivatives_at(
    elements: Any, lmax: int, x: Vector
) -> tuple[float, Vector, Vector, Vector, Vector]:
    """Return the value, tangents u and v, the gradient along them, and the Hessian uu, uv, vv."""
    matrix, u = contracted(elements, lmax, x), perpendicular(x)
    v, mx, mu = cross(x, u), tensor_times(matrix, x), tensor_times(matrix, u)
    value, factor = dot(x, mx), lmax * (lmax - 1.0)
    hessian = (
        factor * dot(u, mu) - lmax * value,
        factor * dot(v, mu),
        factor * dot(v, tensor_times(matrix, v)) - lmax * value,
    )
    return value, u, v, (lmax * dot(u, mx), lmax * dot(v, mx), 0.0), hessian


@inline
def hessian_eigenvalues(hessian: Vector) -> tuple[float, float]:
    """Return the eigenvalues of a 2x2 Hessian (uu, uv, vv), the smaller first."""
    mean = (hessian[0] + hessian[2]) / 2
    spread = math.sqrt((hessian[0] - hessian[2]) ** 2 / 4 + hessian[1] ** 2)
    return mean - spread, mean + spread


@inline
def newton_peak(
    elements: Any, lmax: int, x: Vector, uphill: bool, tolerance: float
) -> tuple[Vector, float, Vector, bool]:
    """Take Newton steps to a maximum if `uphill`, or else to any stationary point.

    Return it, with its value and Hessian, and whether a step fell under `tolerance` radians.
    """
    value, hessian = 0.0, (0.0, 0.0, 0.0)
    for _ in range(40):
        value, u, v, gradient, hessian = derivatives_at(elements, lmax, x)
        gradient_norm, greatest = (
            math.sqrt(dot(gradient, gradient)),
            hessian_eigenvalues(hessian)[1],
        )
        shift = greatest + gradient_norm / _MAX_STEP if uphill and greatest >= 0 else 0.0
        uu, uv, vv = hessian[0] - shift, hessian[1], hessian[2] - shift
        determinant = uu * vv - uv * uv
        du, dv = (
            (uv * gradient[1] - vv * gradient[0]) / determinant,
            (uv * gradient[0] - uu * gradient[1]) / determinant,
        )
        step = math.sqrt(du * du + dv * dv)
        if not step < math.inf:
            break
        step_scale = min(1.0, _MAX_STEP / (step + 1e-300))
        x = unit(add_scaled(add_scaled(x, u, step_scale * du), v, step_scale * dv))
        if step < tolerance:
            return x, value + (du * gradient[0] + dv * gradient[1]) / 2, hessian, True
    return x, value, hessian, False
