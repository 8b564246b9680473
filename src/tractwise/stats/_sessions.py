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
    voxel tells it only roughly, so each is shrunk toward the mean as far as chance explains.
    """
    observed, expected, variances = [], [], []
    for session in sessions:
        regressors = linalg.orth(np.hstack(_regressors(session, lags)))
        residuals = session.series - session.series @ regressors @ regressors.T
        squares = np.vecdot(residuals, residuals) + 1e-300
        observed.append(np.vecdot(residuals[:, 1:], residuals[:, :-1]) / squares)
        expected.append(_residual_autocorrelation(regressors))
        variances.append(squares / (len(regressors) - regressors.shape[1]))
    found, levels = np.mean(observed, axis=0), np.mean(expected, axis=0)
    chance = np.mean([1 / session.series.shape[1] for session in sessions]) / len(sessions)
    found = found.mean() + (found - found.mean()) * (1 - chance / max(found.var(), chance))
    nearest = np.abs(found[:, None] - levels).argmin(axis=1)
    shares = np.median(variances / np.mean(variances, axis=0), axis=1)
    return _AR_LEVELS[nearest], 1 / shares


def whiten(session: Session, lags: Lags, ar: float) -> Whitened:
    """Take AR(1) noise of this coefficient, and the drift, out of a session and its design."""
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
    """Return the design, which is the share of each step that had a stimulus, and the drift."""
    volumes = session.series.shape[1]
    starts = session.tr * np.arange(volumes)[:, None] - lags.step * np.arange(1, lags.last + 1)
    design = np.zeros(starts.shape)
    for onset, duration in session.events:
        end = onset + max(duration, lags.step)
        design += (np.minimum(starts + lags.step, end) - np.maximum(starts, onset)).clip(0)
    degree = 1 + int(2 * volumes * session.tr / _DRIFT)
    return design / lags.step, np.polynomial.legendre.legvander(np.linspace(-1, 1, volumes), degree)


def _residual_autocorrelation(regressors: Array) -> Array:
    """Return what the residuals show for each AR level; the fit takes much of it out."""
    count = len(regressors)
    forming = np.eye(count) - regressors @ regressors.T
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count))).ravel()
    neighbors, own = (
        np.polynomial.polynomial.polyval(_AR_LEVELS, np.bincount(apart, matrix.ravel()))
        for matrix in (forming[:, 1:] @ forming[:-1], forming)
    )
    return neighbors / own
