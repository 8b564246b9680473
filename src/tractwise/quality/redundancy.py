"""Volumes that hold no noise of their own: blank ones, and copies of others."""

from typing import NamedTuple

import numpy as np

from tractwise._numerics.flat import flat_volumes
from tractwise._runtime.types import Array

_SAMPLE = 4000  # voxels
_COPY = 1e-4  # of a volume's variance, left by its source; noise leaves more up to an SNR of 1000
_ROUNDING = 0.5  # the variance that rounding to whole numbers leaves of a difference


class Redundancy(NamedTuple):
    """Each volume is its source times its factor: itself times 1, or times 0 if it is blank."""

    sources: Array
    factors: Array

    @property
    def independent(self) -> Array:
        """The volumes that are neither copies nor blank."""
        return np.flatnonzero((self.sources == np.arange(len(self.sources))) & (self.factors != 0))


def find_redundancy(data: Array) -> Redundancy:
    """Compare the volumes of a 4D array by their differences between neighboring voxels."""
    volumes, count = flat_volumes(data), data.shape[3]
    sources, factors = np.arange(count), np.ones(count)
    voxels = np.arange(0, volumes.shape[1] - 1, max(volumes.shape[1] // _SAMPLE, 1) | 1)
    here, there = (np.nan_to_num(volumes[:, voxels + k], posinf=0, neginf=0) for k in (0, 1))
    steps = here.astype(np.float64) - there
    varying, filled = (np.count_nonzero(values.any(axis=0)) for values in (steps, here))
    if varying < max(100, 0.9 * filled):  # too small to tell, or a phantom without noise
        return Redundancy(sources, factors)
    products = steps @ steps.T / varying
    variances = np.diag(products)
    rounding = _ROUNDING if (here == np.rint(here)).all() else 0.0
    factors[variances == 0] = 0
    for volume in np.flatnonzero(factors):
        earlier = np.flatnonzero((sources == np.arange(count))[:volume] & (factors[:volume] != 0))
        left = variances[volume] - products[volume, earlier] ** 2 / variances[earlier]
        limit = max(_COPY * variances[volume], min(rounding, 0.01 * variances[volume]))
        if len(earlier) and left.min() <= limit:
            sources[volume] = source = earlier[left.argmin()]
            factors[volume] = products[volume, source] / variances[source]
    return Redundancy(sources, factors)
