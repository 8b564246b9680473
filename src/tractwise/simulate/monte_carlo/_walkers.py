"""Random walks, in blocks of walkers and of time steps. Units are μm and ms."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.random import new_streams
from tractwise._runtime.errors import OptionError, check_choice
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import blocks, in_order
from tractwise._runtime.types import Array
from tractwise.simulate import _keys as keys
from tractwise.simulate.monte_carlo._tracing import ABSORBED, StepRules, advance
from tractwise.simulate.monte_carlo._waveforms import Waveform
from tractwise.simulate.monte_carlo.substrate import KINDS, OUTSIDE, Substrate

_BLOCK = 1024
_STEPS_PER_CALL = 250  # steps; short enough for Ctrl-C


class Walkers(NamedTuple):
    """The state of a block of walkers at one time. One that was absorbed is not `alive`."""

    numbers: Array
    starts: Array
    first_kinds: Array
    kinds: Array
    alive: Array
    moved: Array
    moments: Array  # (walkers, waveforms, 3): the phase over γG


@dataclass(frozen=True)
class Water:
    """The diffusivity per compartment kind; the walls' permeability and relaxivity, in μm/ms."""

    diffusivities: Array
    permeability: float = 0.0
    relaxivity: float = 0.0

    def rules(self, interval: float) -> StepRules:
        """Return the step lengths and wall probabilities for a time step of `interval` ms.

        A wall is met at the rate ``length / (4 interval)``. The denominators take out the
        resistance of the last step (Lee et al. (2021), NeuroImage 225, 117489).
        """
        lengths = np.sqrt(6 * self.diffusivities * interval)
        transmission, absorption = (
            4 * interval * min(speed, 1e12) / lengths
            for speed in (self.permeability, self.relaxivity)
        )
        transmitted = transmission[:, None] / (1 + (transmission[:, None] + transmission) / 2)
        transmitted /= np.maximum(
            1, np.maximum(transmitted, transmitted.T)
        )  # both ways, for detailed balance
        return StepRules(lengths, transmitted, absorption / (1 + absorption / 2))


def diffusivities(key: str, value: Any) -> Array:
    """Check one diffusivity, or a table of them by compartment. A sheath or cell takes inside's."""
    if not isinstance(value, Mapping):
        return np.full(len(KINDS), keys.DIFFUSIVITY(key, value))
    for kind in value:
        check_choice(f"key of {key}", kind, KINDS)
    if missing := {"inside", "outside"} - set(value):
        raise OptionError(f"The key '{key}.{min(missing)}' is missing.")
    return np.array([keys.DIFFUSIVITY(f"{key}.{k}", value.get(k, value["inside"])) for k in KINDS])


def starting(key: str, value: Any) -> str | Array:
    """Check where walkers start: a kind of compartment, or a point."""
    if isinstance(value, str):
        return keys.one_of("everywhere", *KINDS)(key, value)
    return keys.several(keys.COORDINATE, 1, 2, 3)(key, value)


def walk(
    substrate: Substrate,
    water: Water,
    start: str | Array,
    count: int,
    seed: int,
    stops: Sequence[tuple[float, int]],
    observe: Callable[[int, Walkers], Array],
    waveforms: Sequence[Waveform] = (),
) -> list[Array]:
    """Walk to each stop, which is a time and the steps to it. Sum what is observed at each."""
    space = substrate.space

    def one_block(block: slice) -> list[Array]:
        random = np.random.default_rng([seed, block.start])
        points, compartments = _initial_positions(
            substrate, start, block.stop - block.start, random
        )
        starts, first = points - substrate.origin, substrate.kinds[compartments]
        streams = new_streams(random, len(points))
        sums, observed = np.zeros((len(points), 1 + len(waveforms), 3)), []
        for n, ((before, _), (time, steps)) in enumerate(pairwise([(0.0, 0), *stops])):
            interval = (time - before) / steps
            for first_step in range(0, steps, _STEPS_PER_CALL):
                last_step = min(first_step + _STEPS_PER_CALL, steps)
                edges = before + interval * np.arange(first_step, last_step + 1)
                columns = [np.ones(len(edges) - 1), *(w.step_weights(edges) for w in waveforms)]
                weights = np.column_stack(columns)
                advance(space, water.rules(interval), streams, points, compartments, weights, sums)
            numbers, kinds = np.arange(block.start, block.stop), substrate.kinds[compartments]
            walkers = Walkers(
                numbers, starts, first, kinds, compartments != ABSORBED, sums[:, 0], -sums[:, 1:]
            )
            observed.append(observe(n, walkers))
        return observed

    parts, totals = blocks(count, _BLOCK), [np.zeros(())] * len(stops)
    for block, observed in zip(parts, in_order(one_block, parts), strict=True):
        totals = [total + part for total, part in zip(totals, observed, strict=True)]
        report_progress("Walking", block.stop / count)
    return totals


def enough_steps(substrate: Substrate, water: Water, time: float, fraction: float) -> int:
    """Return how many steps to `time` keep each within a `fraction` of the typical radius."""
    return math.ceil(6 * water.diffusivities.max() * time / (fraction * substrate.scale) ** 2)


def _initial_positions(
    substrate: Substrate, start: str | Array, count: int, random: np.random.Generator
) -> tuple[Array, Array]:
    if not isinstance(start, str):
        point = (np.pad(start, (0, 3 - len(start))) + substrate.origin) % substrate.box
        compartments = substrate.compartments(point[None])
        return np.tile(point, (count, 1)), compartments.repeat(count)
    is_allowed = np.array([start in ("everywhere", kind) for kind in KINDS])
    is_allowed[OUTSIDE + 1 :] |= start == "inside"
    points, compartments = np.zeros((0, 3)), np.zeros(0, np.int32)
    for attempt in range(100_000):
        candidates = substrate.scattered(random.random((_BLOCK, 3)))
        candidate_compartments = substrate.compartments(candidates)
        kept = is_allowed[substrate.kinds[candidate_compartments]]
        points, compartments = (
            np.r_[points, candidates[kept]],
            np.r_[compartments, candidate_compartments[kept]],
        )
        if len(points) >= count:
            return points[:count], compartments[:count]
        if attempt > 200 and not len(points):
            break
    raise OptionError(f"start = {start!r}, but the geometry has no such compartment.")
