"""The sessions of an fMRI sequence as a linear model: design, drift, and autocorrelated noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tractwise._runtime.types import Array

_DRIFT = 128.0  # s; slower changes are drift
_AR_LEVELS = np.linspace(0, 0.9, 46)


class Session(NamedTuple):
    """Time series of shape (voxels, volumes), onsets and durations in s, and the TR in s."""

    series: Array
    events: Array
    tr: float


class Lags(NamedTuple):
    """A response is estimated at 1 to `last` times `step` seconds after a stimulus."""

    step: float
    last: int


class Whitened(NamedTuple):
    """One session without drift or autocorrelation: X'X, and per voxel X'y and y'y."""

    gram: Array
    moments: Array
    squares: Array
    df: int


def noise_model(sessions: Sequence[Session], lags: Lags) -> tuple[Array, Array]:
    """Return each voxel's AR(1) coefficient, and each session's weight, from the residuals.

    Autocorrelated noise would pass for a response. Its coefficient varies over a brain, but one
    voxel estimates it only roughly, so each is shrunk toward the mean as far as chance explains.
    """
    observed, expected, variances = [], [], []
    for session in sessions:
        regressors = linalg.orth(np.hstack(_regressors(session, lags)))
        residuals = session.series - session.series @ regressors @ regressors.T
        squares = np.vecdot(residuals, residuals) + 1e-300
        observed.append(np.vecdot(residuals[:, 1:], residuals[:, :-1]) / squares)
        expected.append(_residual_autocorrelation(regressors))
        variances.append(squares / (len(regressors) - regressors.shape[1]))
    ar, levels = np.mean(observed, axis=0), np.mean(expected, axis=0)
    sampling_variance = np.mean([1 / session.series.shape[1] for session in sessions]) / len(
        sessions
    )
    ar = ar.mean() + (ar - ar.mean()) * (1 - sampling_variance / max(ar.var(), sampling_variance))
    nearest = np.abs(ar[:, None] - levels).argmin(axis=1)
    relative_variances = np.median(variances / np.mean(variances, axis=0), axis=1)
    return _AR_LEVELS[nearest], 1 / relative_variances


def whiten(session: Session, lags: Lags, ar: float) -> Whitened:
    """Prewhiten a session and its design matrix for AR(1) noise, and regress out the drift."""
    series, design, drift = (
        x[1:] - ar * x[:-1] for x in (session.series.T, *_regressors(session, lags))
    )
    drift = np.linalg.qr(drift)[0]
    series, design = (x - drift @ (drift.T @ x) for x in (series, design))
    df = len(series) - drift.shape[1]
    return Whitened(design.T @ design, series.T @ design, (series**2).sum(axis=0), df)


def pooled(sessions: Sequence[Whitened], weights: Array) -> Whitened:
    """Sum weighted sessions into one."""
    gram, moments, squares = (
        np.tensordot(weights, [session[part] for session in sessions], 1) for part in range(3)
    )
    return Whitened(gram, moments, squares, sum(session.df for session in sessions))


def _regressors(session: Session, lags: Lags) -> tuple[Array, Array]:
    """Return the design matrix (the fraction of each step with a stimulus) and the drift basis."""
    volumes = session.series.shape[1]
    starts = session.tr * np.arange(volumes)[:, None] - lags.step * np.arange(1, lags.last + 1)
    design = np.zeros(starts.shape)
    for onset, duration in session.events:
        end = onset + max(duration, lags.step)
        design += (np.minimum(starts + lags.step, end) - np.maximum(starts, onset)).clip(0)
    degree = 1 + int(2 * volumes * session.tr / _DRIFT)
    return design / lags.step, np.polynomial.legendre.legvander(np.linspace(-1, 1, volumes), degree)


def _residual_autocorrelation(regressors: Array) -> Array:
    """Return the residuals' expected autocorrelation per AR level; the fit biases it low."""
    count = len(regressors)
    residual_forming = np.eye(count) - regressors @ regressors.T
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count))).ravel()
    lag_one, lag_zero = (
        np.polynomial.polynomial.polyval(_AR_LEVELS, np.bincount(lags, matrix.ravel()))
        for matrix in (residual_forming[:, 1:] @ residual_forming[:-1], residual_forming)
    )
    return lag_one / lag_zero
