"""Regression with a random effect for each pair of twins."""

import numpy as np
from scipy import special

from tractwise._runtime.types import Array


def regress_pairs(values: Array, design: Array) -> dict[str, Array]:
    """Test the last column of the design matrix (pairs, 2, terms) on `values` (pairs, 2, tests).

    Pairs' sums and differences are independent, each with a variance of its own. Those are
    estimated by restricted maximum likelihood, and the degrees of freedom by Satterthwaite's rule.
    """
    is_known: Array = np.transpose(np.isfinite(values).all(axis=1))
    ys = sums_and_differences(np.where(is_known.T[:, None], values, 0)).mT
    xs = sums_and_differences(design)
    pairs, terms = is_known.sum(axis=1), design.shape[2]
    products = (xs[..., None] * xs[..., None, :]).reshape(2, len(design), -1)
    grams, moments = (is_known @ products).reshape(2, -1, terms, terms), ys @ xs
    variances = np.ones((2, len(pairs)))
    with np.errstate(all="ignore"):
        for _ in range(100):
            parts = grams / variances[..., None, None]
            information = np.nan_to_num(parts.sum(axis=0), nan=0, posinf=0, neginf=0)
            ridge = 1e-13 * np.trace(information, axis1=1, axis2=2) + 1e-100
            covariance = np.linalg.inv(information + ridge[:, None, None] * np.eye(terms))
            betas = np.matvec(covariance, (moments / variances[..., None]).sum(axis=0))
            residual_ss = ((ys - is_known * (betas @ xs.mT)) ** 2).sum(axis=2)
            df = pairs - (parts * covariance).sum(axis=(2, 3))
            previous, variances = variances, residual_ss / df
            is_pooled = variances[0] < variances[1]  # a pair's own variance cannot be negative
            variances[:, is_pooled] = (residual_ss.sum(axis=0) / df.sum(axis=0))[is_pooled]
            if not (np.abs(variances / previous - 1) > 1e-6).any():
                break
        last = covariance[:, -1]
        fractions = np.vecdot(np.matvec(parts, last), last) / last[:, -1]
        satterthwaite_df = np.where(is_pooled, df.sum(axis=0), 1 / (fractions**2 / df).sum(axis=0))
        se = np.where(pairs > terms + 1, np.sqrt(last[:, -1]), np.nan)
        t = betas[:, -1] / se
    return {
        "slope": betas[:, -1],
        "slope_se": se,
        "p_slope": 2 * special.stdtr(satterthwaite_df, -abs(t)),
    }


def sums_and_differences(pairs: Array) -> Array:
    """Map (pairs, 2, ...) to sums and differences, (2, pairs, ...), orthonormally."""
    return np.array([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]]) / np.sqrt(2)
