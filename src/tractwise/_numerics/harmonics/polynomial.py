"""A function on the sphere as a symmetric tensor: its value, slope and bend, as kernel parts.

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

LANES = 8
_LONGEST_STEP = 0.15  # radians
_CHOOSE = np.array(
    [[math.comb(n, k) for k in range(MAX_LMAX + 1)] for n in range(MAX_LMAX + 1)], float
)


@inline
def contracted(elements: Any, order: int, x: Vector) -> Tensor:
    """Contract with x down to a matrix M, so that the value is ``x' M x``.

    Each entry is a polynomial in x's components. Its terms with `a` factors of y and z lie in a
    row of the elements, and Horner's rule runs over the rows.
    """
    ys, u, at, degree = scratch(), np.uintp, 0, order - 2
    total = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    ys[0] = 1.0
    for a in range(degree + 1):
        ys[a + 1] = ys[a] * x[1]
        total = add_scaled_tensor((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), total, x[0])
        scale = _CHOOSE[u(degree), u(a)]
        for b in range(a + 1):
            own = u(at + b)
            once = own + u(a + 1)
            twice = once + u(a + 2)
            entries = (
                elements[own],
                elements[twice],
                elements[twice + u(2)],
                elements[once],
                elements[once + u(1)],
                elements[twice + u(1)],
            )
            total = add_scaled_tensor(total, entries, scale * _CHOOSE[u(a), u(b)] * ys[a - b])
            scale *= x[2]
        at += a + 1
    return total


@inline
def value_of(elements: Any, order: int, x: Vector) -> float:
    """Return the function at a unit vector."""
    return dot(x, tensor_times(contracted(elements, order, x), x))


@inline
def values_of(elements: Any, order: int, ways: Any, values: Any) -> None:
    """Do as `value_of` for `LANES` vectors, given as all their x, then y, then z.

    The loops over the lanes become single instructions.
    """
    zs, inner, u, at = scratch(), scratch(), np.uintp, 0
    for k in range(LANES):
        zs[k], values[k] = 1.0, 0.0
    for a in range(order + 1):
        for k in range(LANES):
            zs[LANES * (a + 1) + k], inner[k] = zs[LANES * a + k] * ways[2 * LANES + k], 0.0
        for b in range(a + 1):
            term = elements[u(at + b)] * _CHOOSE[u(a), u(b)]
            for k in range(LANES):
                inner[k] = inner[k] * ways[LANES + k] + term * zs[LANES * b + k]
        for k in range(LANES):
            values[k] = values[k] * ways[k] + _CHOOSE[u(order), u(a)] * inner[k]
        at += a + 1


@inline
def derivatives_at(
    elements: Any, order: int, x: Vector
) -> tuple[float, Vector, Vector, Vector, Vector]:
    """Return the value, two tangents, the slope along them, and the bends uu, uv and vv."""
    matrix, u = contracted(elements, order, x), perpendicular(x)
    v, pushed, bent = cross(x, u), tensor_times(matrix, x), tensor_times(matrix, u)
    value, twice = dot(x, pushed), order * (order - 1.0)
    bends = (
        twice * dot(u, bent) - order * value,
        twice * dot(v, bent),
        twice * dot(v, tensor_times(matrix, v)) - order * value,
    )
    return value, u, v, (order * dot(u, pushed), order * dot(v, pushed), 0.0), bends


@inline
def hessian_eigenvalues(bends: Vector) -> tuple[float, float]:
    """Return the least and the greatest curvature."""
    mean, spread = (
        (bends[0] + bends[2]) / 2,
        math.sqrt((bends[0] - bends[2]) ** 2 / 4 + bends[1] ** 2),
    )
    return mean - spread, mean + spread


@inline
def newton_peak(
    elements: Any, order: int, x: Vector, uphill: bool, tolerance: float
) -> tuple[Vector, float, Vector, bool]:
    """Take Newton's steps to a maximum if `uphill`, or else to any stationary point.

    Return it, with its value and bends, and whether a step fell under `tolerance` radians.
    """
    value, bends = 0.0, (0.0, 0.0, 0.0)
    for _ in range(40):
        value, u, v, slope, bends = derivatives_at(elements, order, x)
        steepness, greatest = math.sqrt(dot(slope, slope)), hessian_eigenvalues(bends)[1]
        shift = greatest + steepness / _LONGEST_STEP if uphill and greatest >= 0 else 0.0
        uu, uv, vv = bends[0] - shift, bends[1], bends[2] - shift
        scale = uu * vv - uv * uv
        du, dv = (uv * slope[1] - vv * slope[0]) / scale, (uv * slope[0] - uu * slope[1]) / scale
        step = math.sqrt(du * du + dv * dv)
        if not step < math.inf:
            break
        share = min(1.0, _LONGEST_STEP / (step + 1e-300))
        x = unit(add_scaled(add_scaled(x, u, share * du), v, share * dv))
        if step < tolerance:
            return x, value + (du * slope[0] + dv * slope[1]) / 2, bends, True
    return x, value, bends, False
