"""Water in a cylinder or sphere under a PGSE sequence, by the Gaussian phase approximation.

Van Gelderen et al. (1994), J Magn Reson B 103(3), 255-260. Lengths are in μm and times in ms.
"""

from functools import cache

import numpy as np
from scipy import optimize, special

from tractwise._runtime.types import Array

_MODES = 40


def relative_adc(rate: Array, duration: Array, separation: Array, dimensions: int = 2) -> Array:
    """Return the apparent over the free diffusivity, where `rate` is D / R² in 1/ms."""
    roots = _roots(dimensions)
    rates = np.asarray(rate)[..., None] * roots**2
    scaled_duration, scaled_separation = rates * duration[..., None], rates * separation[..., None]
    # Each factor is small where the pore is wide, and is written so that nothing cancels there.
    within = np.where(
        scaled_duration < 1e-3,
        scaled_duration**2 / 2 - scaled_duration**3 / 6 + scaled_duration**4 / 24,
        scaled_duration + np.expm1(-scaled_duration),
    )
    phase = (
        2 * within - np.exp(scaled_duration - scaled_separation) * np.expm1(-scaled_duration) ** 2
    )
    weights = 2 / (roots**2 - dimensions + 1)  # they sum to 1, which the last completes
    weights[-1] += 1 - weights.sum()
    return (phase / (scaled_duration**2 * (scaled_separation - scaled_duration / 3))) @ weights


@cache
def _roots(dimensions: int) -> Array:
    if dimensions == 2:
        return special.jnp_zeros(1, _MODES)

    def derivative(z: float) -> float:
        return special.spherical_jn(1, z, derivative=True)

    return np.array(
        [optimize.brentq(derivative, (n + 0.5) * np.pi, (n + 1) * np.pi) for n in range(_MODES)]
    )
