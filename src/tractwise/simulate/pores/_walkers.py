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

    def __init__(self, made: Pore, geometry: Any, times: Array, count: int, seed: int) -> None:
        self.substrate, self.count, self.seed = substrate_of(geometry, seed), count, seed
        self.water = Water(np.full(len(KINDS), made.diffusivity), 0.0, made.relaxivity)
        biot = made.relaxivity * self.substrate.scale / made.diffusivity
        share = 0.2 if biot == 0 else 0.08 if biot < 10 else 0.02  # absorption is felt a step late
        self.times, self.stops = (
            times,
            [
                (time, max(enough_steps(self.substrate, self.water, time - before, share), 30))
                for before, time in pairwise([0, *times])
            ],
        )

    def from_everywhere(self, waves: Array) -> tuple[Array, Array, Array]:
        """Return the signal, apparent diffusion and correlation, as `Pore` shapes them."""
        count, axes = waves.shape

        def values(seen: Walkers) -> Array:
            starts, moved = seen.starts[:, :axes, None], seen.moved[:, None, :axes]
            products = np.hstack([moved.mT * moved, starts * (starts.mT + moved)])
            products[~seen.alive] = np.nan
            signals = np.cos(2 * np.pi * moved[:, 0] @ waves.T) * seen.alive[:, None]
            return np.hstack([signals, products.reshape(len(moved), -1)])

        found = self._means("inside", values)
        spread, correlation = np.split(found[..., count:].reshape(2, -1, 2 * axes, axes), 2, axis=2)
        return found[..., :count], spread / (2 * self.times[:, None, None]), correlation

    def from_point(self, start: Array) -> Array:
        """Return the mean position, shape (2, axes, times)."""

        def values(seen: Walkers) -> Array:
            return np.where(seen.alive[:, None], seen.starts + seen.moved, np.nan)[:, : len(start)]

        return self._means(start, values).mT

    def _means(self, start: str | Array, values: Callable[[Walkers], Array]) -> Array:
        def observe(stop: int, seen: Walkers) -> Array:
            own = values(seen)
            return np.nansum([np.isfinite(own), own, own**2], axis=1)

        seen = walk(self.substrate, self.water, start, self.count, self.seed, self.stops, observe)
        counts, sums, squares = np.swapaxes(seen, 0, 1)
        counts = np.where(counts > 20, counts, np.nan)
        spread = np.maximum(squares / counts - (sums / counts) ** 2, 0)
        return np.array([sums / counts, np.sqrt(spread / (counts - 1))])
