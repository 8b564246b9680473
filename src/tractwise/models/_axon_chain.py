"""The Markov chain of the axon radius model.

Given the phase that the scanner threw away, Rician noise is Gaussian, and the signal is linear in
the series. So Metropolis-Hastings moves the few other parameters with the series integrated out,
and the series, the phases and the noise are then drawn exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise.core._jit import inline, kernel, scratch
from tractwise.core._random import normal, uniform
from tractwise.core._types import Array

# A state: μm; μm²/ms; the intracellular share; S0; the prior's rate of decay over the orders, as a
# log; and the SD of the noise. S0 and the noise are over the mean b0. The first five move together.
RADIUS, DIFFUSIVITY, FRACTION, S0, BLUR, SIGMA = range(6)
MOVED = 5
_MOVES = 3  # between two exact draws


class Model(NamedTuple):
    """A protocol. Volumes of one group share a b-value and the pulses' timing."""

    basis: Array  # (volumes, terms)
    group: Array  # of each volume
    bvals: Array  # of each group, in ms/μm²
    shares: Array  # (groups, rates): the diffusivity across a cylinder, over the free one
    rates: tuple[float, float]  # the log of d / R² at the first of those, and its step
    squares: Array  # the squared cosines at the nodes of a quadrature
    legendre: Array  # (orders, nodes): with its weights
    orders: Array  # each term's l / 2
    bounds: Array  # (2, MOVED)


class Work(NamedTuple):
    """Room for the arithmetic. The series is in units of its prior SD."""

    design: Array  # (volumes, terms), whose first column is the signal without the series
    factor: Array  # (terms, terms)
    gains: Array  # (groups, orders)
    real: Array  # (volumes,)
    series: Array  # (terms,)
    trial: Array  # a state


def new_work(model: Model) -> Work:
    """Make that room."""
    (volumes, terms), gains = model.basis.shape, (len(model.bvals), len(model.legendre))
    shapes = (volumes, terms), (terms, terms), gains, volumes, terms, SIGMA + 1
    return Work(*map(np.zeros, shapes))


@inline
def _prior_sd(state: Array, half: int) -> float:
    """Return that of a term. With no blur it is a single fiber's, which no distribution passes."""
    return math.exp(-math.exp(state[BLUR]) * half * (2 * half + 1)) / math.sqrt(4 * math.pi)


@inline
def _design(model: Model, state: Array, work: Work) -> None:
    free, inside, sds = state[DIFFUSIVITY], state[S0] * state[FRACTION], scratch()
    place = (math.log(free / state[RADIUS] ** 2) - model.rates[0]) / model.rates[1]
    below = min(max(int(place), 0), model.shares.shape[1] - 2)
    for half in range(len(model.legendre)):
        sds[half] = inside * (_prior_sd(state, half) if half else 1 / math.sqrt(4 * math.pi))
    for g in range(len(model.bvals)):
        share = model.shares[g, below]
        share += (place - below) * (model.shares[g, below + 1] - share)
        for half in range(len(model.legendre)):
            work.gains[g, half] = 0.0
        for node in range(len(model.squares)):
            fiber = math.exp(-model.bvals[g] * free * (share + (1 - share) * model.squares[node]))
            for half in range(len(model.legendre)):
                work.gains[g, half] += fiber * model.legendre[half, node] * sds[half]
        hindered = (state[S0] - inside) * math.exp(-model.bvals[g] * free)
        work.gains[g, 0] += hindered * math.sqrt(4 * math.pi)
    for v in range(len(model.group)):
        for term in range(len(model.orders)):
            work.design[v, term] = (
                model.basis[v, term] * work.gains[model.group[v], model.orders[term]]
            )


@inline
def _log_density(model: Model, state: Array, work: Work) -> float:
    """Return the log posterior without the series, and leave the factor of the series' precision.

    Terms are taken last to first, and column 0 holds the residual, so the same elimination gives
    what the series cannot explain.
    """
    for n in range(MOVED):
        if not model.bounds[0, n] < state[n] < model.bounds[1, n]:
            return -math.inf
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


@inline
def _cosine(stream: Array, kappa: float) -> float:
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
def _draw_the_rest(model: Model, signal: Array, state: Array, work: Work, stream: Array) -> None:
    factor, series, misfit = work.factor, work.series, 1e-8  # which keeps the noise above 0
    for i in range(1, len(series)):
        total = factor[i, 0] + state[SIGMA] * math.sqrt(factor[i, i]) * normal(stream, 0)
        for j in range(1, i):
            total -= factor[i, j] * series[j]
        series[i] = total / factor[i, i]
    for v in range(len(signal)):
        mean = work.real[v] - work.design[v, 0]
        for j in range(1, len(series)):
            mean += work.design[v, j] * series[j]
        work.real[v] = signal[v] * _cosine(stream, signal[v] * mean / state[SIGMA] ** 2)
        misfit += signal[v] ** 2 - 2 * work.real[v] * mean + mean**2
    gamma = 0.0
    for _ in range(len(signal)):
        gamma -= math.log(uniform(stream, 0))
    state[SIGMA] = math.sqrt(0.5 * misfit / gamma)


@kernel
def run_chain(
    model: Model,
    signal: Array,
    state: Array,
    spread: Array,
    work: Work,
    stream: Array,
    states: Array,
    series: Array,
) -> float:
    """Fill `states`, add the mean `series`, and return the share of moves that were taken."""
    trial, taken = work.trial, 0
    for sweep in range(len(states)):
        density, is_current = -math.inf, False
        for move in range(_MOVES + 2):
            is_move = 0 < move <= _MOVES
            if move > _MOVES and is_current:
                break
            for n in range(len(state)):
                trial[n] = state[n]
            for n in range(MOVED * is_move):
                step = normal(stream, 0)
                for k in range(n, MOVED):
                    trial[k] += spread[k, n] * step
            new = _log_density(model, trial, work)
            is_current = not is_move or math.log(uniform(stream, 0)) < new - density
            if is_current:
                density, taken = new, taken + is_move
                for n in range(MOVED):
                    state[n] = trial[n]
        _draw_the_rest(model, signal, state, work, stream)
        for n in range(len(state)):
            states[sweep, n] = state[n]
        for term in range(1, len(series)):
            series[term] += work.series[term] * _prior_sd(state, model.orders[term]) / len(states)
    return taken / (_MOVES * len(states))
