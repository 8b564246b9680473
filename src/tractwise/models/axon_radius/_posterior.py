"""Tuning the axon radius model's chain to a voxel, and running it."""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy.interpolate import CubicSpline

from tractwise._numerics.random import new_streams
from tractwise._runtime.types import Array
from tractwise.models.axon_radius import _chain as chain
from tractwise.models.axon_radius._chain import BLUR, DIFFUSIVITY, MOVED, RADIUS, S0, SIGMA

_TUNING = (25, 25, 30, 40, 50, 70, 100, 150)  # sweeps, after each of which the moves are reshaped
_RIDGES = (1, 3, 5)  # the rounds after which the ridge is found anew
_FIRST = np.diag([2, 0.1, 0.05, 0.01, 0.5])


def posterior(
    model: chain.Model, signal: Array, samples: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return the states of a chain whose moves no longer change, and its mean series."""
    work, stream, max_radius = (
        chain.new_work(model),
        new_streams(random, 1),
        model.bounds[1, RADIUS],
    )
    state, series = np.array([max_radius / 4, 1.2, 0.6, 1, -3, 0.1]), np.zeros(len(work.series))
    work.real[:], history = signal, np.zeros((0, MOVED))
    radii, ridge = np.linspace(0, max_radius, 600), np.zeros((600, MOVED))
    # None; all but the radius, twice; and the radius alone, near and far.
    cholesky, step_scales = np.zeros((5, MOVED, MOVED)), np.array([0, 0.7, 0.7, 1, 1])
    cholesky[1:3, 1:, 1:], cholesky[3:, 0, 0] = _FIRST[1:, 1:], (1, max_radius / 6)
    for n, sweeps in enumerate((*_TUNING, samples)):
        states, series[:] = np.empty((sweeps, len(state))), 0
        moves = chain.Moves(
            step_scales[:, None, None] * cholesky, ridge, np.zeros(len(step_scales))
        )
        chain.run_chain(model, moves, signal, state, work, stream, states, series)
        step_scales[1:4] *= np.sqrt(np.clip(moves.acceptance[1:4] / 0.3, 0.2, 3))
        history = np.r_[history, states[:, :MOVED]]
        recent = history[len(history) // 2 :]
        deviations = recent - ridge[np.searchsorted(radii, recent[:, RADIUS])]
        floor = (_FIRST[1:, 1:] * state[SIGMA]) ** 2
        cholesky[1:3, 1:, 1:] = np.linalg.cholesky(np.cov(deviations[:, 1:].T) + floor)
        if n in _RIDGES:
            modes, log_densities = _ridge(model, state, work)
            ridge = CubicSpline(modes[:, RADIUS], modes[:, :MOVED])(radii)
            if np.isfinite(log_densities.max()):
                state = modes[log_densities.argmax()]
    series[0] = 1 / math.sqrt(4 * math.pi)
    return states, series


def _ridge(model: chain.Model, state: Array, work: chain.Work) -> tuple[Array, Array]:
    """Return the best state at each of many radii, and its density, by Newton's method."""
    low, high = model.bounds
    radii = low[RADIUS] + (high[RADIUS] - low[RADIUS]) * np.linspace(0.01, 0.999, 22) ** 1.4
    modes, log_densities = np.tile(state, (len(radii), 1)), np.empty(len(radii))
    first, free = int(np.abs(radii - state[RADIUS]).argmin()), slice(DIFFUSIVITY, S0 + 1)
    increments = 1e-4 * np.eye(len(state))[free]
    for n in (*range(first, len(radii)), *range(first - 1, -1, -1)):
        mode = modes[n]
        mode[:], mode[RADIUS] = modes[n + np.sign(first - n)], radii[n]
        for _ in range(6):
            log_densities[n], hessian = chain.log_density(model, mode, work), np.empty((3, 3))
            differences = (
                np.array([chain.log_density(model, mode + h, work) for h in increments])
                - log_densities[n]
            )
            for i, j in combinations_with_replacement(range(3), 2):
                both = (
                    chain.log_density(model, mode + increments[i] + increments[j], work)
                    - log_densities[n]
                )
                hessian[i, j] = hessian[j, i] = both - differences[i] - differences[j]
            eigenvalues, eigenvectors = np.linalg.eigh(hessian)
            gradient = differences - np.diag(hessian) / 2
            step = eigenvectors @ (gradient @ eigenvectors / (np.abs(eigenvalues) + 1e-7))
            mode[free] += 1e-4 * step / max(1, np.abs(step).max() / 3000)
            mode[free] = mode[free].clip((low[DIFFUSIVITY], 0.02, 0.1), (high[DIFFUSIVITY], 3, 3))
            if gradient @ step < 0.5:
                break
    allowed = ((modes[:, :BLUR] > low[:BLUR]) & (modes[:, :BLUR] < high[:BLUR])).all(axis=1)
    log_densities[allowed] += [
        chain.fraction_prior(model, fraction) for fraction in modes[allowed, chain.FRACTION]
    ]
    return modes, np.where(allowed, log_densities, -np.inf)
