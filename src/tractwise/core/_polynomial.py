"""A function on the sphere as a symmetric tensor: its value, slope and bend, as kernel parts.

The elements are listed as `to_tensor` lists them, in an array or on the stack.
"""

import math
from typing import Any

import numpy as np

from tractwise.core._eigen import times
from tractwise.core._jit import inline, scratch
from tractwise.core._types import Tensor, Vector
from tractwise.core._vectors import cross, dot, moved, perpendicular, unit

_LONGEST_STEP = 0.15  # radians


@inline
def contracted(elements: Any, order: int, x: Vector) -> Tensor:
    """Contract with x down to a matrix M, so that the value is ``x' M x``."""
    work, u = scratch(), np.uintp
    for rows in range(order, 2, -1):
        at = 0
        for a in range(rows):
            for n in range(at, at + a + 1):
                if rows == order:
                    own, lower, last = (
                        elements[u(n)],
                        elements[u(n + a + 1)],
                        elements[u(n + a + 2)],
                    )
                    work[n] = x[0] * own + x[1] * lower + x[2] * last
                else:
                    work[n] = x[0] * work[n] + x[1] * work[n + a + 1] + x[2] * work[n + a + 2]
            at += a + 1
    if order == 2:
        for n in range(6):
            work[n] = elements[n]
    return work[0], work[3], work[5], work[1], work[2], work[4]


@inline
def value_of(elements: Any, order: int, x: Vector) -> float:
    """Return the function at a unit vector."""
    return dot(x, times(contracted(elements, order, x), x))


@inline
def shape_at(elements: Any, order: int, x: Vector) -> tuple[float, Vector, Vector, Vector, Vector]:
    """Return the value, two tangents, the slope along them, and the bends uu, uv and vv."""
    matrix, u = contracted(elements, order, x), perpendicular(x)
    v, pushed, bent = cross(x, u), times(matrix, x), times(matrix, u)
    value, twice = dot(x, pushed), order * (order - 1.0)
    bends = (
        twice * dot(u, bent) - order * value,
        twice * dot(v, bent),
        twice * dot(v, times(matrix, v)) - order * value,
    )
    return value, u, v, (order * dot(u, pushed), order * dot(v, pushed), 0.0), bends


@inline
def bend_range(bends: Vector) -> tuple[float, float]:
    """Return the least and the greatest curvature."""
    mean, spread = (
        (bends[0] + bends[2]) / 2,
        math.sqrt((bends[0] - bends[2]) ** 2 / 4 + bends[1] ** 2),
    )
    return mean - spread, mean + spread


@inline
def settle(
    elements: Any, order: int, x: Vector, uphill: bool, tolerance: float
) -> tuple[Vector, float, Vector, bool]:
    """Take Newton's steps to a maximum if `uphill`, or else to any stationary point.

    Return it, with its value and bends, and whether a step fell under `tolerance` radians.
    """
    value, bends = 0.0, (0.0, 0.0, 0.0)
    for _ in range(40):
        value, u, v, slope, bends = shape_at(elements, order, x)
        steepness, greatest = math.sqrt(dot(slope, slope)), bend_range(bends)[1]
        shift = greatest + steepness / _LONGEST_STEP if uphill and greatest >= 0 else 0.0
        uu, uv, vv = bends[0] - shift, bends[1], bends[2] - shift
        scale = uu * vv - uv * uv
        du, dv = (uv * slope[1] - vv * slope[0]) / scale, (uv * slope[0] - uu * slope[1]) / scale
        step = math.sqrt(du * du + dv * dv)
        if not step < math.inf:
            break
        share = min(1.0, _LONGEST_STEP / (step + 1e-300))
        x = unit(moved(moved(x, u, share * du), v, share * dv))
        if step < tolerance:
            return x, value + (du * slope[0] + dv * slope[1]) / 2, bends, True
    return x, value, bends, False
