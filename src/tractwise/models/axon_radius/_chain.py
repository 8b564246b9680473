"""The Markov chain of the axon radius model.

Given the phase that the scanner threw away, Rician noise is Gaussian, and the signal is linear in
the FOD's SH series. So Metropolis-Hastings moves the few other parameters with the series
integrated out, and proposes a series that suits them. The phases and the noise are Gibbs-sampled.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.eigen import eigensystem
from tractwise._numerics.random import normal, uniform
from tractwise._runtime.jit import inline, kernel, scratch
from tractwise._runtime.types import Array

# A state: μm; μm²/ms; the intra-axonal fraction; S0; the prior's rate of decay over SH orders, as a
# log; and the SD of the noise. S0 and the noise are over the mean b0. The first five move together.
RADIUS, DIFFUSIVITY, FRACTION, S0, BLUR, SIGMA = range(6)
MOVED = 5
_LEEWAY = 0.07  # by which a mean square may fall below 0; parallel fibers lie right on that limit
_MIN_NOISE = 0.003  # about the error of cutting the series short


class Model(NamedTuple):
    """A protocol. Volumes of one group share a b-value and the pulses' timing."""

    basis: Array  # (volumes, terms)
    group: Array  # of each volume
    bvals: Array  # of each group, in ms/μm²
    radial_ratios: Array  # (groups, rates): a cylinder's radial diffusivity over the free one
    rates: tuple[float, float]  # the log of d / R² at the first of those, and its step
    squares: Array  # the squared cosines at the nodes of a quadrature
    legendre: Array  # (orders, nodes): with its weights
    orders: Array  # each term's l / 2
    scatter: Array  # (6, 5): from the terms of order 2 to the traceless mean of u u'
    powers: tuple[float, float]  # of the fraction and its rest, in their beta prior
    bounds: Array  # (2, MOVED)


class Moves(NamedTuple):
    """Gaussian proposals. The first is a null step, which only redraws the SH series.

    Quite different radii explain a voxel almost equally, each with its own fraction and
    diffusivity. So a step in the radius carries the others along that `ridge`.
    """

    cholesky: Array  # (moves, MOVED, MOVED): Cholesky factors of the covariances
    ridge: Array  # (n, MOVED), at even radii from 0 to the largest
    acceptance: Array


class Work(NamedTuple):
    """Preallocated buffers, since kernels allocate nothing."""

    design: Array  # (volumes, terms), whose first column is the signal without the series
    factor: Array  # (terms, terms)
    gains: Array  # (groups, orders)
    real: Array  # (volumes,)
    mean: Array  # (volumes,): the state's signal
    series: Array  # (terms,): the state's
    drawn: Array  # (terms,): the trial's, in units of its prior SD
    trial: Array  # a state


def new_work(model: Model) -> Work:
    """Allocate the buffers for a model."""
    (volumes, terms), gains = model.basis.shape, (len(model.bvals), len(model.legendre))
    shapes = (volumes, terms), (terms, terms), gains, volumes, volumes, terms, terms, SIGMA + 1
    return Work(*map(np.zeros, shapes))


@inline
def _prior_sd(state: Array, half_l: int) -> float:
    """Return an SH coefficient's prior SD. Without blur it is one fiber's, the upper bound."""
    return math.exp(-math.exp(state[BLUR]) * half_l * (2 * half_l + 1)) / math.sqrt(4 * math.pi)


@inline
def _design(model: Model, state: Array, work: Work) -> None:
    diffusivity, intra_axonal, sds = state[DIFFUSIVITY], state[S0] * state[FRACTION], scratch()
    position = (math.log(diffusivity / state[RADIUS] ** 2) - model.rates[0]) / model.rates[1]
    below = min(max(int(position), 0), model.radial_ratios.shape[1] - 2)
    for half_l in range(len(model.legendre)):
        sds[half_l] = intra_axonal * (
            _prior_sd(state, half_l) if half_l else 1 / math.sqrt(4 * math.pi)
        )
    for g in range(len(model.bvals)):
        radial_ratio = model.radial_ratios[g, below]
        radial_ratio += (position - below) * (model.radial_ratios[g, below + 1] - radial_ratio)
        for half_l in range(len(model.legendre)):
            work.gains[g, half_l] = 0.0
        for node in range(len(model.squares)):
            fiber = math.exp(
                -model.bvals[g]
                * diffusivity
                * (radial_ratio + (1 - radial_ratio) * model.squares[node])
            )
            for half_l in range(len(model.legendre)):
                work.gains[g, half_l] += fiber * model.legendre[half_l, node] * sds[half_l]
        hindered = (state[S0] - intra_axonal) * math.exp(-model.bvals[g] * diffusivity)
        work.gains[g, 0] += hindered * math.sqrt(4 * math.pi)
    for v in range(len(model.group)):
        for term in range(len(model.orders)):
            work.design[v, term] = (
                model.basis[v, term] * work.gains[model.group[v], model.orders[term]]
            )


@kernel
def log_density(model: Model, state: Array, work: Work) -> float:
    """Return the log posterior but for `fraction_prior`, with the series integrated out.

    That leaves the factor of the series' precision in `work`.
    Terms are taken last to first, and column 0 holds the residual, so the same elimination gives
    what the series cannot explain.
    """
    _design(model, state, work)
    design, factor, terms, volumes = work.design, work.factor, len(work.series), len(work.real)
    for v in range(volumes):
        design[v, 0] = work.real[v] - design[v, 0]
    for i in range(terms):
        for j in range(i + 1):
            factor[i, j] = 0.0
        factor[i, i] = state[SIGMA] ** 2 * (i > 0)
        for v in range(0, volumes - 3, 4):
            a, b, c, d = design[v, i], design[v + 1, i], design[v + 2, i], design[v + 3, i]
            for j in range(i + 1):
                factor[i, j] += (a * design[v, j] + b * design[v + 1, j]) + (
                    c * design[v + 2, j] + d * design[v + 3, j]
                )
        for v in range(volumes - volumes % 4, volumes):
            for j in range(i + 1):
                factor[i, j] += design[v, i] * design[v, j]
    density = math.log(state[DIFFUSIVITY]) - state[DIFFUSIVITY]  # a gamma prior with its mode at 1
    for i in range(terms - 1, 0, -1):
        density -= 0.5 * math.log(factor[i, i])
        for k in range(i):
            ratio = factor[i, k] / factor[i, i]
            for j in range(k + 1):
                factor[k, j] -= ratio * factor[i, j]
    return density - 0.5 * factor[0, 0] / state[SIGMA] ** 2


@kernel
def fraction_prior(model: Model, fraction: float) -> float:
    """Return the log of the beta prior on the intra-axonal fraction."""
    return model.powers[0] * math.log(fraction) + model.powers[1] * math.log(1 - fraction)


@inline
def _von_mises_cosine(stream: Array, kappa: float) -> float:
    """Draw the cosine of a von Mises angle (Best and Fisher, 1979)."""
    size = max(abs(kappa), 1e-5)
    s = 0.5 / size + math.sqrt(1 + 0.25 / size**2)
    for _ in range(1000):
        z = math.cos(math.pi * uniform(stream, 0))
        cosine = (1 + s * z) / (s + z)
        c, chance = size * (s - cosine), uniform(stream, 0)
        if c * (2 - c) > chance or math.log(c / chance) + 1 >= c:
            break
    return cosine if kappa >= 0 else -cosine


@inline
def _draw_series(model: Model, state: Array, work: Work, stream: Array) -> float:
    """Draw a series, given the rest. Return the log of its prior beyond the Gaussian.

    A distribution has no negative mean square along any axis. That rules out few, very sharp
    axons in place of many wide ones, which the signal alone hardly does.
    """
    factor, drawn, scatter = work.factor, work.drawn, scratch()
    for i in range(1, len(drawn)):
        total = factor[i, 0] + state[SIGMA] * math.sqrt(factor[i, i]) * normal(stream, 0)
        for j in range(1, i):
            total -= factor[i, j] * drawn[j]
        drawn[i] = total / factor[i, i]
    for n in range(6):
        scatter[n] = 0.0
        for term in range(5):
            scatter[n] += model.scatter[n, term] * drawn[term + 1] * _prior_sd(state, 1)
    tensor = scatter[0], scatter[1], scatter[2], scatter[3], scatter[4], scatter[5]
    min_eigenvalue = eigensystem(tensor)[0][2]
    return -0.5 * (min(min_eigenvalue + 1 / 3 + _LEEWAY, 0.0) / _LEEWAY) ** 2


@inline
def _accept(model: Model, state: Array, work: Work) -> None:
    for n in range(MOVED):
        state[n] = work.trial[n]
    for term in range(1, len(work.series)):
        work.series[term] = work.drawn[term] * _prior_sd(state, model.orders[term])
    for v in range(len(work.mean)):
        mean = work.real[v] - work.design[v, 0]
        for term in range(1, len(work.series)):
            mean += work.design[v, term] * work.drawn[term]
        work.mean[v] = mean


@inline
def _draw_noise(signal: Array, state: Array, work: Work, stream: Array) -> None:
    misfit = 2 * len(signal) * _MIN_NOISE**2
    for v in range(len(signal)):
        mean = work.mean[v]
        work.real[v] = signal[v] * _von_mises_cosine(stream, signal[v] * mean / state[SIGMA] ** 2)
        misfit += signal[v] ** 2 - 2 * work.real[v] * mean + mean**2
    gamma = 0.0
    for _ in range(len(signal)):
        gamma -= math.log(uniform(stream, 0))
    state[SIGMA] = math.sqrt(0.5 * misfit / gamma)


@inline
def _propose(
    model: Model, moves: Moves, move: int, state: Array, trial: Array, stream: Array
) -> bool:
    """Propose a trial state, and tell whether the prior allows it."""
    for n in range(len(state)):
        trial[n] = state[n]
    for n in range(MOVED):
        step = normal(stream, 0)
        for k in range(n, MOVED):
            trial[k] += moves.cholesky[move, k, n] * step
    if not model.bounds[0, RADIUS] < trial[RADIUS] < model.bounds[1, RADIUS]:
        return False
    is_allowed, ridge = True, moves.ridge
    for radius, sign in ((state[RADIUS], -1.0), (trial[RADIUS], 1.0)):
        position = radius / model.bounds[1, RADIUS] * (len(ridge) - 1)
        below = min(int(position), len(ridge) - 2)
        for n in range(1, MOVED):
            trial[n] += sign * (
                ridge[below, n] + (position - below) * (ridge[below + 1, n] - ridge[below, n])
            )
    for n in range(1, MOVED):
        is_allowed &= model.bounds[0, n] < trial[n] < model.bounds[1, n]
    return is_allowed


@kernel
def run_chain(
    model: Model,
    moves: Moves,
    signal: Array,
    state: Array,
    work: Work,
    stream: Array,
    states: Array,
    series: Array,
) -> None:
    """Fill `states`, and add up the mean `series` and each move's acceptance rate."""
    series_prior = -math.inf
    for sweep in range(len(states)):
        density = 0.0
        for move in range(len(moves.cholesky)):
            if not _propose(model, moves, move, state, work.trial, stream):
                continue
            trial_density = log_density(model, work.trial, work) + fraction_prior(
                model, work.trial[FRACTION]
            )
            density = density if move else trial_density
            threshold = math.log(uniform(stream, 0)) + density + series_prior - trial_density
            trial_prior = (
                _draw_series(model, work.trial, work, stream) if threshold < 0 else -math.inf
            )
            if threshold < trial_prior:
                density, series_prior = trial_density, trial_prior
                moves.acceptance[move] += 1 / len(states)
                _accept(model, state, work)
        _draw_noise(signal, state, work, stream)
        for n in range(len(state)):
            states[sweep, n] = state[n]
        for term in range(1, len(series)):
            series[term] += work.series[term] / len(states)
