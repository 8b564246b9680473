"""A free, smooth response curve per voxel over several sessions, by ECM."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from tractwise.core._types import Array

_DRIFT = 128.0  # s; slower changes are drift


class Session(NamedTuple):
    """What the fit needs of one session, without its drift: X'X, and per voxel X'y and y'y."""

    gram: Array
    moments: Array
    squares: Array
    df: int


def prepare_session(series: Array, events: Array, tr: float, lags: int) -> Session:
    """Sum up rows of time series for a curve at 1 to `lags` repetition times after a stimulus."""
    count = series.shape[1]
    onsets, durations = events.T[..., None] / tr
    ticks = np.arange(-lags, count)
    overlaps = np.minimum(ticks + 1, onsets + np.maximum(durations, 1)) - np.maximum(ticks, onsets)
    stimulus = overlaps.clip(0).sum(axis=0)
    design = np.column_stack([stimulus[lags - k :][:count] for k in range(1, lags + 1)])
    drift = np.polynomial.legendre.legvander(
        np.linspace(-1, 1, count), 1 + int(2 * count * tr / _DRIFT)
    )
    # Noise that lasts from one volume to the next would pass for a response.
    some = series[:: max(len(series) // 2000, 1)].T
    both = np.c_[design, drift]
    rest = some - both @ np.linalg.lstsq(both, some)[0]
    white = np.eye(count) - both @ np.linalg.pinv(both)
    lasting = np.median((rest[1:] * rest[:-1]).sum(axis=0) / ((rest**2).sum(axis=0) + 1e-300))
    lasting = np.clip(lasting - np.trace(white, 1) / max(np.trace(white), 1), 0, 0.9)
    series, design, drift = (x[1:] - lasting * x[:-1] for x in (series.T, design, drift))
    drift = np.linalg.qr(drift)[0]
    series, design = (x - drift @ (drift.T @ x) for x in (series, design))
    df = len(series) - drift.shape[1]
    return Session(design.T @ design, series.T @ design, (series**2).sum(axis=0), df)


def fit_curves(sessions: Sequence[Session], some: slice) -> tuple[Array, Array]:
    """Return some voxels' curves h, with their zero ends, and the statistic ``h' V⁻¹ h``."""
    grams, df = np.array([s.gram for s in sessions]), np.array([s.df for s in sessions])
    moments = np.stack([s.moments[some] for s in sessions], axis=1)
    squares = np.stack([s.squares[some] for s in sessions], axis=1) + 1e-200
    lags, flat = len(grams[0]), grams.reshape(len(grams), -1)
    bend = np.eye(lags, k=1) + np.eye(lags, k=-1) - 2 * np.eye(lags)
    roughness, noise = bend @ bend, squares / df
    prior = 1e-4 * noise.mean(axis=1)
    curves, statistic = np.zeros((len(noise), lags)), np.zeros(len(noise))
    busy = np.arange(len(noise))
    for _ in range(200):
        weights, own = 1 / noise[busy], moments[busy]
        precision = (weights @ flat).reshape(-1, lags, lags) + roughness / prior[busy, None, None]
        covariance, pull = np.linalg.inv(precision), np.vecmat(weights, own)
        h = np.matvec(covariance, pull)
        change = np.linalg.norm(h - curves[busy], axis=1) / (np.linalg.norm(h, axis=1) + 1e-300)
        curves[busy], statistic[busy] = h, np.vecdot(h, pull)
        second = (covariance + h[:, :, None] * h[:, None]).reshape(len(h), -1)
        errors = squares[busy] - 2 * np.matvec(own, h) + second @ flat.T
        noise[busy] = np.maximum(errors, 1e-8 * squares[busy]) / df
        # MacKay's form of the prior's update has ECM's fixed point, and needs a tenth of its steps.
        used = lags - covariance.reshape(len(h), -1) @ roughness.ravel() / prior[busy]
        prior[busy] = np.vecdot(h @ roughness, h) / np.maximum(used, 1e-9) + 1e-250
        busy = busy[(change > 1e-3) & (used > 0.01)]
        if not len(busy):
            break
    return np.pad(curves, ((0, 0), (1, 1))), statistic


def timing(curves: Array, tr: float) -> tuple[Array, Array]:
    """Return the seconds to each curve's peak, up or down, and to the half of it before that."""
    ticks = np.arange(curves.shape[1])
    fine = np.linspace(0, ticks[-1], 40 * ticks[-1] + 1)
    values = curves @ CubicSpline(ticks, np.eye(len(ticks)))(fine).T
    peaks = np.abs(values).argmax(axis=1)
    shares = values / (values[np.arange(len(values)), peaks, None] + 1e-300)
    is_low = (shares < 0.5) & (np.arange(len(fine)) < peaks[:, None])
    return tr * fine[peaks], tr * (is_low * fine).max(axis=1, initial=0)
