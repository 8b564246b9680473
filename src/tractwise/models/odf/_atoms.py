"""From weights on a dictionary of fixed axes to a few peaks, and to SH coefficients."""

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
_NEAR = math.cos(math.radians(25))  # axes within this of a peak belong to it


@cache
def lobes(count: int) -> Array:
    """Return the SH coefficients of a narrow lobe of mass 1 along each axis of `hemisphere`."""
    return (sh_basis(hemisphere(count), ORDER) * smoothing_factors(ORDER, 0.02, "heat")).astype(
        np.float32
    )


def merged_peaks(weights: Array) -> Array:
    """Merge neighboring axes of `hemisphere` into vectors (voxels, n, 3) as long as their sums."""
    peaks = np.zeros((len(weights), PEAK_COUNT, 3))
    _merge(np.array(weights, np.float64, order="C"), hemisphere(weights.shape[1]), peaks)
    amplitudes = np.linalg.norm(peaks, axis=2, keepdims=True)
    return peaks * (amplitudes >= np.maximum(PEAK_THRESHOLD * amplitudes[:, :1], 0.02))


@kernel
def _merge(weights: Array, axes: Array, peaks: Array) -> None:
    for n in range(len(weights)):
        remaining = weights[n]
        for _ in range(2 * PEAK_COUNT):
            best = 0
            for m in range(len(remaining)):
                best = m if remaining[m] > remaining[best] else best
            if not remaining[best] > 0:
                break
            center, mass = get_row(axes, best), 0.0
            for last in (False, False, True):  # the center moves to the mean of those near it
                total, mass = (0.0, 0.0, 0.0), 0.0
                for m in range(len(remaining)):
                    if remaining[m] > 0 and abs(dot(get_row(axes, m), center)) > _NEAR:
                        total = add_scaled(
                            total, align_sign(get_row(axes, m), center), remaining[m]
                        )
                        mass = mass + remaining[m]
                        remaining[m] *= not last
                center = unit(total)
            insert_peak(peaks[n], center, mass)
