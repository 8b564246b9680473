"""Diffusion within one pore, from its eigenmodes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.simulate import _keys as keys
from tractwise.simulate.methods import PORES
from tractwise.simulate.pores._exact_modes import Modes


@papers.cites(papers.BATCHELOR_2008)
@dataclass(frozen=True, eq=False)
class Pore:
    """Water in one pore about the origin [1]_. `pore` makes one.

    Lengths are in μm and times in ms. Water starts evenly spread, unless a `start` is given. Where
    walls absorb, means are over the water that is left.

    Attributes
    ----------
    diffusivity : float
        In μm²/ms.
    relaxivity : float
        Of the walls, in μm/ms.
    """

    diffusivity: float
    relaxivity: float
    _modes: Modes = field(init=False, repr=False)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues of minus the Laplacian, lowest first, in 1/μm²."""
        return self._modes.eigenvalues[: self._modes.complete]

    @property
    def shortest_time(self) -> float:
        """The time in ms by which the modes that are left out have died away.

        Only reflecting walls give curves before it, and none give a propagator.
        """
        return float(7 / (self.diffusivity * self.eigenvalues[-1]))

    def propagator(self, start: ArrayLike, points: ArrayLike, time: float) -> Array:
        """Return the density of arriving at `points`, shape (n, axes), which is 0 outside."""
        where = self._checked_vectors("points", points)
        weights = self._decay(time, is_closed=False)[0]
        count = max(int((weights > 1e-9 * weights[0]).sum()), 1)
        weights, modes = (weights * self._from(start))[:count], self._modes
        parts = np.array_split(where, len(where) // 1000 + 1)
        return np.concatenate([modes.values(p, count) @ weights * modes.holds(p) for p in parts])

    def survival(self, times: ArrayLike) -> Array:
        """Return the fraction of the water that the walls have not absorbed."""
        return self._decay(times) @ self._integrals[0] ** 2 / self._modes.volume

    def mean_position(self, times: ArrayLike, start: ArrayLike) -> Array:
        """Return the mean of water that was at `start`, shape (times, axes)."""
        weights, (integrals, centroids, _) = self._from(start), self._integrals
        decay = self._decay(times, is_relative=True) * weights
        means = decay @ centroids.T / (decay @ integrals)[:, None]
        if self.relaxivity:
            return means
        rest = self._checked_vectors("start", start) - weights @ centroids.T
        rate = self.diffusivity * self._modes.eigenvalues[-1]
        return means + np.exp(-rate * np.reshape(times, (-1, 1))) * rest

    def correlation(self, times: ArrayLike) -> Array:
        """Return the mean of ``x_i(0) x_j(t)`` in μm², shape (times, axes, axes)."""
        (integrals, centroids, _), modes = self._integrals, self._modes
        decay = self._decay(times, is_relative=True)
        sums = np.einsum("tk,ik,jk->tij", decay, centroids, centroids)
        if self.relaxivity:
            return sums / (decay @ integrals**2)[:, None, None]
        # What the missing modes hold follows from the sums over all: the moments, and 1 for the
        # mean square gradient of x. They are taken as one mode for each principal axis.
        missing, axes = np.linalg.eigh(modes.moments - centroids @ centroids.T / modes.volume)
        gradient_energy = 1 - (axes.T @ centroids) ** 2 @ modes.eigenvalues / modes.volume
        rest = self._rest(times, missing, gradient_energy)
        return sums / modes.volume + np.einsum("ta,ia,ja->tij", rest, axes, axes)

    def apparent_diffusion(self, times: ArrayLike) -> Array:
        """Return the mean square displacement over 2t, in μm²/ms, shape (times, axes, axes)."""
        (integrals, _, squares), start = self._integrals, self._modes.moments
        if self.relaxivity:
            decay = self._decay(times, is_relative=True)
            start = np.einsum("tk,ijk->tij", decay * integrals, squares)
            start /= (decay @ integrals**2)[:, None, None]
        return (start - self.correlation(times)) / np.reshape(times, (-1, 1, 1))

    def signal(self, times: ArrayLike, q: ArrayLike) -> Array:
        """Return the narrow-pulse signal, shape (times, n).

        `q` has the shape (n, axes), in cycles per μm: it is γGδ / 2π.
        """
        wave_vectors, modes = 2 * np.pi * self._checked_vectors("q", q), self._modes
        weights = np.abs(modes.transform(wave_vectors)) ** 2 / modes.volume
        signals = self._decay(times) @ weights.T
        if self.relaxivity:
            return signals
        gradient_energy = (wave_vectors**2).sum(axis=1) - weights @ modes.eigenvalues
        return signals + self._rest(times, 1 - weights.sum(axis=1), gradient_energy)

    @cached_property
    def _integrals(self) -> tuple[Array, Array, Array]:
        """Each mode's integral with 1, x and x x': its Fourier transform's derivatives at 0."""
        modes, axes = self._modes, np.eye(len(self._modes.extent))
        h = 1e-3 / modes.extent.max()
        integrals, shifted = modes.transform(0 * axes[:1])[0].real, modes.transform(h * axes)
        more, less = (
            modes.transform(h * (axes[:, None] + sign * axes).reshape(-1, len(axes))).real
            for sign in (1, -1)
        )
        centroids = (8 * shifted.imag - modes.transform(2 * h * axes).imag) / (6 * h)
        return integrals, centroids, ((less - more) / (2 * h * h)).reshape(*axes.shape, -1)

    def _decay(self, times: ArrayLike, is_relative: bool = False, is_closed: bool = True) -> Array:
        times = np.asarray(times, dtype=np.float64).reshape(-1, 1)
        if not (np.isfinite(times) & (times > 0)).all():
            raise OptionError("times must be above 0, in ms.")
        if (self.relaxivity or not is_closed) and times.min() < self.shortest_time:
            raise OptionError(
                f"A time of {times.min():g} ms is too short for these {len(self.eigenvalues)} "
                f"modes, which hold from {self.shortest_time:.3g} ms. Ask for more modes."
            )
        rates = self._modes.eigenvalues - is_relative * self.eigenvalues[0]
        return np.exp(-self.diffusivity * rates * times)

    def _rest(self, times: ArrayLike, missing: Array, gradient_energy: Array) -> Array:
        rates = np.maximum(gradient_energy / np.maximum(missing, 1e-30), self.eigenvalues[-1])
        return missing * np.exp(-self.diffusivity * rates * np.reshape(times, (-1, 1)))

    def _checked_vectors(self, name: str, values: ArrayLike) -> Array:
        vectors, axes = np.array(values, dtype=np.float64, ndmin=2), len(self._modes.extent)
        if vectors.shape[1:] != (axes,) or not np.isfinite(vectors).all():
            raise OptionError(f"{name} needs {axes} numbers each, as the pore has {axes} axes.")
        return vectors

    def _from(self, start: ArrayLike) -> Array:
        point = self._checked_vectors("start", start)
        if not self._modes.holds(point).all():
            raise OptionError(f"start = {point[0].tolist()} lies outside the pore.")
        return self._modes.values(point, len(self._modes.eigenvalues))[0]


@papers.cites(papers.BATCHELOR_2008)
def pore(
    kind: str,
    *,
    diffusivity: float | str,
    relaxivity: float | str = 0.0,
    modes: int | None = None,
    **shape: Any,
) -> Pore:
    """Find the eigenmodes of a pore [1]_.

    Parameters
    ----------
    kind : {"box", "disk", "sphere", "ellipse", "mask"}
        A box, disk and sphere have closed forms.
    diffusivity : float or str
        In μm²/ms, or text with its unit.
    relaxivity : float or str, optional
        In μm/ms. Walls reflect at 0, absorb at infinity, and are mixed between.
    modes : int, optional
        About how many to find; by default thousands in closed form, and else 120.
    **shape
        In μm: a box's `size` along 1 to 3 axes; a `radius`; an ellipse's 2 or 3 `radii`; or a
        `mask` of 2 or 3 axes and its `pixel`.

    Returns
    -------
    Pore
    """
    free, wall = keys.DIFFUSIVITY("diffusivity", diffusivity), keys.SPEED("relaxivity", relaxivity)
    count = None if modes is None else keys.whole(10, 50_000)("modes", modes)
    result = Pore(free, wall)
    eigenmodes = keys.from_kind(PORES, {"kind": kind, **shape}, wall / free, count)
    object.__setattr__(result, "_modes", eigenmodes)
    return result
