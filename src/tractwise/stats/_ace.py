"""The ACE model by maximum likelihood: additive genes, common and unique environment.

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
    variances, chi2s = np.empty((len(squares), 4, 3)), np.empty((len(squares), 4))
    _fit_all(np.ascontiguousarray(squares), np.ascontiguousarray(df), variances, chi2s)
    return variances, chi2s


@kernel
def _fit_all(squares: Array, df: Array, variances: Array, chi2s: Array) -> None:
    for n in range(len(squares)):
        for model in range(4):
            estimate, chi2 = _fit(squares[n], df[n], model & 1, model >> 1)
            set_row(variances[n], model, estimate)
            chi2s[n, model] = chi2 if min(estimate) >= 0 else math.inf
            for simpler in range(model):  # where a variance would be negative, it is 0
                if simpler & model == simpler and chi2s[n, simpler] < chi2s[n, model]:
                    nested = variances[n, simpler]
                    set_row(variances[n], model, (nested[0], nested[1], nested[2]))
                    chi2s[n, model] = chi2s[n, simpler]


@inline
def _fit(squares: Array, df: Array, has_a: int, has_c: int) -> tuple[Vector, float]:
    """Take Fisher scoring steps, halved where they overshoot."""
    total = weight = 0.0
    for k in range(4):
        total, weight = total + df[k] * squares[k], weight + df[k]
    variances = (0.0, 0.0, total / weight)
    chi2 = _chi2(squares, df, variances)
    for _ in range(60 if has_a or has_c else 0):
        a, c = (1.0 - has_a, 0.0, 0.0), (0.0, 1.0 - has_c, 0.0)
        e = gradient = (0.0, 0.0, 0.0)
        for k in range(4):
            x = (LOADINGS[k, 0] * has_a, LOADINGS[k, 1] * has_c, 1.0)
            expected = dot(x, variances)
            weight = df[k] * (variances[2] / expected) ** 2
            a, c, e = (
                add_scaled(a, x, weight * x[0]),
                add_scaled(c, x, weight * x[1]),
                add_scaled(e, x, weight),
            )
            gradient = add_scaled(gradient, x, weight * (squares[k] - expected))
        step = (dot(gradient, cross(c, e)), dot(gradient, cross(e, a)), dot(gradient, cross(a, c)))
        step, previous = scaled(step, 1 / dot(a, cross(c, e))), chi2
        for halvings in range(30):
            candidate = add_scaled(variances, step, 0.5**halvings)
            value = _chi2(squares, df, candidate)
            if value <= chi2:
                variances, chi2 = candidate, value
                break
        if not previous - chi2 > 1e-7:
            break
    return variances, chi2


@inline
def _chi2(squares: Array, df: Array, variances: Vector) -> float:
    total = 0.0
    for k in range(4):
        ratio = squares[k] / dot((LOADINGS[k, 0], LOADINGS[k, 1], 1.0), variances)
        total += df[k] * (ratio - 1 - math.log(ratio)) if ratio > 0 else math.inf
    return total
