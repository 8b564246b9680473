"""From weights on many fixed axes to a few peaks, and to harmonics."""

import math
from functools import cache

import numpy as np

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import sh_basis, smoothing_factors
from tractwise._numerics.harmonics.maxima import insert_peak
from tractwise._numerics.vectors import add_scaled, align_sign, dot, get_row, unit
from tractwise._runtime.jit import kernel
from tractwise._runtime.types import Array
from tractwise.core.odf_field import PEAK_COUNT, PEAK_THRESHOLD

ORDER = 8
_NEAR = math.cos(math.radians(25))  # axes within this of a peak are its own


@cache
def lobes(count: int) -> Array:
    """Return the harmonics of a narrow lobe of mass 1 along each axis of `hemisphere`."""
    return (sh_basis(hemisphere(count), ORDER) * smoothing_factors(ORDER, 0.02, "heat")).astype(
        np.float32
    )


def merged_peaks(weights: Array) -> Array:
    """Merge neighboring axes of `hemisphere` into vectors (voxels, n, 3) as long as their sums."""
    peaks = np.zeros((len(weights), PEAK_COUNT, 3))
    _merge(np.array(weights, np.float64, order="C"), hemisphere(weights.shape[1]), peaks)
    sizes = np.linalg.norm(peaks, axis=2, keepdims=True)
    return peaks * (sizes >= np.maximum(PEAK_THRESHOLD * sizes[:, :1], 0.02))


@kernel
def _merge(weights: Array, axes: Array, peaks: Array) -> None:
    for n in range(len(weights)):
        own = weights[n]
        for _ in range(2 * PEAK_COUNT):
            best = 0
            for m in range(len(own)):
                best = m if own[m] > own[best] else best
            if not own[best] > 0:
                break
            middle, mass = get_row(axes, best), 0.0
            for last in (False, False, True):  # the middle moves to the mean of those near it
                total, mass = (0.0, 0.0, 0.0), 0.0
                for m in range(len(own)):
                    if own[m] > 0 and abs(dot(get_row(axes, m), middle)) > _NEAR:
                        total, mass = (
                            add_scaled(total, align_sign(get_row(axes, m), middle), own[m]),
                            mass + own[m],
                        )
                        own[m] *= not last
                middle = unit(total)
            insert_peak(peaks[n], middle, mass)
