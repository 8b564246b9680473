"""A free, smooth response curve per voxel over several sessions, by ECM, and its test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.interpolate import CubicSpline

from tractwise._runtime.types import Array
from tractwise.stats._sessions import Whitened

_SHAPES = 3, 6, 12  # how many of the smoothest shapes are tested, besides all


class Scores(NamedTuple):
    """Each voxel's independent scores along ever rougher shapes, in units of its noise `sd`."""

    values: Array
    sd: Array
    df: int


def roughness(lags: int) -> Array:
    """Return the matrix of the summed squared second derivative of a curve with zero ends."""
    second_derivative = np.eye(lags, k=1) + np.eye(lags, k=-1) - 2 * np.eye(lags)
    return second_derivative @ second_derivative


def shape_scores(sessions: Whitened) -> Scores:
    """Project the voxels of pooled sessions on the eigenvectors of design and prior."""
    eigenvalues, shapes = linalg.eigh(sessions.gram, roughness(len(sessions.gram)))
    kept = np.flatnonzero(eigenvalues > 1e-12 * eigenvalues.max())[::-1]
    scores = sessions.moments @ shapes[:, kept] / np.sqrt(eigenvalues[kept])
    df = sessions.df - len(kept)
    residual_ss = np.maximum(sessions.squares - (scores**2).sum(axis=1), 1e-12 * sessions.squares)
    sd = np.sqrt(residual_ss / df) + 1e-150
    return Scores(scores / sd[:, None], sd, df)


def p_values(scores: Scores) -> Array:
    """Combine F tests of the few smoothest shapes, of more, and of all, by Simes's rule.

    Risser et al.'s χ² test counts every lag, though the prior shrinks all but a few shapes to zero,
    and so misses most weak responses. An F test of all lags alone spends its power on rough shapes.
    """
    counts = np.unique(np.minimum([*_SHAPES, np.iinfo(int).max], scores.values.shape[1]))
    f = np.cumsum(scores.values**2, axis=1)[:, counts - 1] / counts
    ordered = np.sort(special.fdtrc(counts, scores.df, f), axis=1)
    return (ordered * len(counts) / np.arange(1, len(counts) + 1)).min(axis=1)


def fit_curves(sessions: Sequence[Whitened]) -> tuple[Array, Array, Array]:
    """Return the curves h, with their zero ends, ``h' V⁻¹ h``, and the prior's variance."""
    grams, df = np.array([s.gram for s in sessions]), np.array([s.df for s in sessions])
    moments = np.stack([s.moments for s in sessions], axis=1)
    squares = np.stack([s.squares for s in sessions], axis=1) + 1e-200
    lags, flat = len(grams[0]), grams.reshape(len(grams), -1)
    penalty, noise = roughness(lags), squares / df
    prior = 1e-4 * noise.mean(axis=1)
    curves, statistic = np.zeros((len(noise), lags)), np.zeros(len(noise))
    active = np.arange(len(noise))
    for _ in range(200):
        weights, active_moments = 1 / noise[active], moments[active]
        precision = (weights @ flat).reshape(-1, lags, lags) + penalty / prior[active, None, None]
        covariance, rhs = np.linalg.inv(precision), np.vecmat(weights, active_moments)
        h = np.matvec(covariance, rhs)
        change = np.linalg.norm(h - curves[active], axis=1) / (np.linalg.norm(h, axis=1) + 1e-300)
        curves[active], statistic[active] = h, np.vecdot(h, rhs)
        second_moment = (covariance + h[:, :, None] * h[:, None]).reshape(len(h), -1)
        residual_ss = squares[active] - 2 * np.matvec(active_moments, h) + second_moment @ flat.T
        noise[active] = np.maximum(residual_ss, 1e-8 * squares[active]) / df
        # MacKay's form of the prior's update has ECM's fixed point, and needs a tenth of its steps.
        effective_df = lags - covariance.reshape(len(h), -1) @ penalty.ravel() / prior[active]
        prior[active] = np.vecdot(h @ penalty, h) / np.maximum(effective_df, 1e-9) + 1e-250
        active = active[(change > 1e-3) & (effective_df > 0.01)]
        if not len(active):
            break
    return np.pad(curves, ((0, 0), (1, 1))), statistic, prior


def timing(curves: Array, tr: float) -> tuple[Array, Array]:
    """Return the seconds to each curve's peak, up or down, and to the half of it before that."""
    ticks = np.arange(curves.shape[1])
    fine = np.linspace(0, ticks[-1], 40 * ticks[-1] + 1)
    values = curves @ CubicSpline(ticks, np.eye(len(ticks)))(fine).T
    peaks = np.abs(values).argmax(axis=1)
    fractions = values / (values[np.arange(len(values)), peaks, None] + 1e-300)
    is_low = (fractions < 0.5) & (np.arange(len(fine)) < peaks[:, None])
    return tr * fine[peaks], tr * (is_low * fine).max(axis=1, initial=0)
