"""A pore's curves from walkers, which check those from its modes."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from tractwise._runtime.types import Array
from tractwise.simulate.monte_carlo._walkers import Walkers, Water, enough_steps, walk
from tractwise.simulate.monte_carlo.spins import substrate_of
from tractwise.simulate.monte_carlo.substrate import KINDS
from tractwise.simulate.pores._pore import Pore


class Walked:
    """Walkers in a pore. Each result is an array of the mean and its standard error."""

    def __init__(self, pore: Pore, geometry: Any, times: Array, count: int, seed: int) -> None:
        self.substrate, self.count, self.seed = substrate_of(geometry, seed), count, seed
        self.water = Water(np.full(len(KINDS), pore.diffusivity), 0.0, pore.relaxivity)
        biot = pore.relaxivity * self.substrate.scale / pore.diffusivity
        step_fraction = (
            0.2 if biot == 0 else 0.08 if biot < 10 else 0.02
        )  # absorption is felt a step late
        self.times, self.stops = (
            times,
            [
                (
                    time,
                    max(enough_steps(self.substrate, self.water, time - before, step_fraction), 30),
                )
                for before, time in pairwise([0, *times])
            ],
        )

    def from_everywhere(self, wave_vectors: Array) -> tuple[Array, Array, Array]:
        """Return the signal, apparent diffusion and correlation, as `Pore` shapes them."""
        count, axes = wave_vectors.shape

        def values(observed: Walkers) -> Array:
            starts, moved = observed.starts[:, :axes, None], observed.moved[:, None, :axes]
            products = np.hstack([moved.mT * moved, starts * (starts.mT + moved)])
            products[~observed.alive] = np.nan
            signals = np.cos(2 * np.pi * moved[:, 0] @ wave_vectors.T) * observed.alive[:, None]
            return np.hstack([signals, products.reshape(len(moved), -1)])

        means = self._means("inside", values)
        spread, correlation = np.split(means[..., count:].reshape(2, -1, 2 * axes, axes), 2, axis=2)
        return means[..., :count], spread / (2 * self.times[:, None, None]), correlation

    def from_point(self, start: Array) -> Array:
        """Return the mean position, shape (2, axes, times)."""

        def values(observed: Walkers) -> Array:
            return np.where(observed.alive[:, None], observed.starts + observed.moved, np.nan)[
                :, : len(start)
            ]

        return self._means(start, values).mT

    def _means(self, start: str | Array, values: Callable[[Walkers], Array]) -> Array:
        def observe(stop: int, observed: Walkers) -> Array:
            samples = values(observed)
            return np.nansum([np.isfinite(samples), samples, samples**2], axis=1)

        observed = walk(
            self.substrate, self.water, start, self.count, self.seed, self.stops, observe
        )
        counts, sums, squares = np.swapaxes(observed, 0, 1)
        counts = np.where(counts > 20, counts, np.nan)
        variance = np.maximum(squares / counts - (sums / counts) ** 2, 0)
        return np.array([sums / counts, np.sqrt(variance / (counts - 1))])
