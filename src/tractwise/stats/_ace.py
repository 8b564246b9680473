"""Maximum-likelihood shares of genes (A), common (C) and unique environment (E).

Where twin order plays no part, a group's covariance is its mean squares between and within pairs.
The four are kept in the order MZ between, MZ within, DZ between, DZ within.
"""

import math

import numpy as np

from tractwise._numerics.vectors import add_scaled, cross, dot, scaled, set_row
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector

MODELS = ("e", "ae", "ce", "ace")
DEGREES = np.array([3, 2, 2, 1])
LOADINGS = np.array([(2, 2, 1), (0, 0, 1), (1.5, 2, 1), (0.5, 0, 1)])


def fit_models(squares: Array, df: Array) -> tuple[Array, Array]:
    """Fit rows of four mean squares: variances (rows, models, 3), and χ² (rows, models)."""
    variances, misfits = np.empty((len(squares), 4, 3)), np.empty((len(squares), 4))
    _fit_all(np.ascontiguousarray(squares), np.ascontiguousarray(df), variances, misfits)
    return variances, misfits


@kernel
def _fit_all(squares: Array, df: Array, variances: Array, misfits: Array) -> None:
    for n in range(len(squares)):
        for model in range(4):
            found, misfit = _fit(squares[n], df[n], model & 1, model >> 1)
            set_row(variances[n], model, found)
            misfits[n, model] = misfit if min(found) >= 0 else math.inf
            for simpler in range(model):  # where a variance would be negative, it is 0
                if simpler & model == simpler and misfits[n, simpler] < misfits[n, model]:
                    own = variances[n, simpler]
                    set_row(variances[n], model, (own[0], own[1], own[2]))
                    misfits[n, model] = misfits[n, simpler]


@inline
def _fit(squares: Array, df: Array, has_a: int, has_c: int) -> tuple[Vector, float]:
    """Take Fisher's scoring steps, halved where they overshoot."""
    total = weight = 0.0
    for k in range(4):
        total, weight = total + df[k] * squares[k], weight + df[k]
    now = (0.0, 0.0, total / weight)
    misfit = _misfit(squares, df, now)
    for _ in range(60 if has_a or has_c else 0):
        a, c = (1.0 - has_a, 0.0, 0.0), (0.0, 1.0 - has_c, 0.0)
        e = slope = (0.0, 0.0, 0.0)
        for k in range(4):
            x = (LOADINGS[k, 0] * has_a, LOADINGS[k, 1] * has_c, 1.0)
            expected = dot(x, now)
            weight = df[k] * (now[2] / expected) ** 2
            a, c, e = (
                add_scaled(a, x, weight * x[0]),
                add_scaled(c, x, weight * x[1]),
                add_scaled(e, x, weight),
            )
            slope = add_scaled(slope, x, weight * (squares[k] - expected))
        step = (dot(slope, cross(c, e)), dot(slope, cross(e, a)), dot(slope, cross(a, c)))
        step, before = scaled(step, 1 / dot(a, cross(c, e))), misfit
        for halvings in range(30):
            tried = add_scaled(now, step, 0.5**halvings)
            value = _misfit(squares, df, tried)
            if value <= misfit:
                now, misfit = tried, value
                break
        if not before - misfit > 1e-7:
            break
    return now, misfit


@inline
def _misfit(squares: Array, df: Array, variances: Vector) -> float:
    total = 0.0
    for k in range(4):
        ratio = squares[k] / dot((LOADINGS[k, 0], LOADINGS[k, 1], 1.0), variances)
        total += df[k] * (ratio - 1 - math.log(ratio)) if ratio > 0 else math.inf
    return total
