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
    work, stream, most = chain.new_work(model), new_streams(random, 1), model.bounds[1, RADIUS]
    state, series = np.array([most / 4, 1.2, 0.6, 1, -3, 0.1]), np.zeros(len(work.series))
    work.real[:], history = signal, np.zeros((0, MOVED))
    radii, ridge = np.linspace(0, most, 600), np.zeros((600, MOVED))
    # None; all but the radius, twice; and the radius alone, near and far.
    spreads, reach = np.zeros((5, MOVED, MOVED)), np.array([0, 0.7, 0.7, 1, 1])
    spreads[1:3, 1:, 1:], spreads[3:, 0, 0] = _FIRST[1:, 1:], (1, most / 6)
    for n, sweeps in enumerate((*_TUNING, samples)):
        states, series[:] = np.empty((sweeps, len(state))), 0
        moves = chain.Moves(reach[:, None, None] * spreads, ridge, np.zeros(len(reach)))
        chain.run_chain(model, moves, signal, state, work, stream, states, series)
        reach[1:4] *= np.sqrt(np.clip(moves.taken[1:4] / 0.3, 0.2, 3))
        history = np.r_[history, states[:, :MOVED]]
        recent = history[len(history) // 2 :]
        off = recent - ridge[np.searchsorted(radii, recent[:, RADIUS])]
        floor = (_FIRST[1:, 1:] * state[SIGMA]) ** 2
        spreads[1:3, 1:, 1:] = np.linalg.cholesky(np.cov(off[:, 1:].T) + floor)
        if n in _RIDGES:
            tops, heights = _ridge(model, state, work)
            ridge = CubicSpline(tops[:, RADIUS], tops[:, :MOVED])(radii)
            if np.isfinite(heights.max()):
                state = tops[heights.argmax()]
    series[0] = 1 / math.sqrt(4 * math.pi)
    return states, series


def _ridge(model: chain.Model, state: Array, work: chain.Work) -> tuple[Array, Array]:
    """Return the best state at each of many radii, and its density, by Newton's method."""
    low, high = model.bounds
    radii = low[RADIUS] + (high[RADIUS] - low[RADIUS]) * np.linspace(0.01, 0.999, 22) ** 1.4
    tops, heights = np.tile(state, (len(radii), 1)), np.empty(len(radii))
    first, free = int(np.abs(radii - state[RADIUS]).argmin()), slice(DIFFUSIVITY, S0 + 1)
    nudges = 1e-4 * np.eye(len(state))[free]
    for n in (*range(first, len(radii)), *range(first - 1, -1, -1)):
        top = tops[n]
        top[:], top[RADIUS] = tops[n + np.sign(first - n)], radii[n]
        for _ in range(6):
            heights[n], bends = chain.log_density(model, top, work), np.empty((3, 3))
            ups = np.array([chain.log_density(model, top + h, work) for h in nudges]) - heights[n]
            for i, j in combinations_with_replacement(range(3), 2):
                both = chain.log_density(model, top + nudges[i] + nudges[j], work) - heights[n]
                bends[i, j] = bends[j, i] = both - ups[i] - ups[j]
            sizes, axes = np.linalg.eigh(bends)
            slopes = ups - np.diag(bends) / 2
            step = axes @ (slopes @ axes / (np.abs(sizes) + 1e-7))
            top[free] += 1e-4 * step / max(1, np.abs(step).max() / 3000)
            top[free] = top[free].clip((low[DIFFUSIVITY], 0.02, 0.1), (high[DIFFUSIVITY], 3, 3))
            if slopes @ step < 0.5:
                break
    allowed = ((tops[:, :BLUR] > low[:BLUR]) & (tops[:, :BLUR] < high[:BLUR])).all(axis=1)
    heights[allowed] += [chain.fraction_prior(model, own) for own in tops[allowed, chain.FRACTION]]
    return tops, np.where(allowed, heights, -np.inf)
