"""Exact peaks of SH series, by Newton's method."""

import numpy as np

from tractwise._numerics.geometry.sphere import neighboring_axes
from tractwise._numerics.harmonics.basis import lmax_of, sh_sampling, tensor_matrix
from tractwise._numerics.harmonics.polynomial import hessian_eigenvalues, newton_peak
from tractwise._numerics.vectors import align_sign, dot, get_row, scaled, set_row
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector

_MESH = 1000  # axes, 4.5 degrees apart, that show where to start
_LAST_STEP = 1e-4  # radians; the error that it leaves is about its square
FLAT = 1e-5  # of a function's norm; less curvature is rounding, as along a ring
_SAME = 1 - 1e-7  # the cosine above which two solutions are one point
_SIGN = (0.3183, 0.5772, 0.7519)


def sh_peaks(sh: Array, count: int, threshold: float) -> Array:
    """Return the highest peaks of rows of SH coefficients, as vectors (rows, count, 3).

    A vector's length is its peak's amplitude. The floor is the minimum amplitude, if above 0. A
    peak counts if it rises over the floor by the fraction `threshold` of what the highest does.
    """
    lmax = lmax_of(sh.shape[1])
    peaks = np.zeros((len(sh), count, 3))
    if lmax:
        mesh, basis, _ = sh_sampling(lmax, _MESH)
        amplitudes = basis.astype(np.float32) @ sh.T.astype(np.float32)
        floors, maxima = amplitudes.min(axis=0).clip(0).astype(float), amplitudes.max(axis=0)
        rises = maxima - floors
        cutoffs = floors + threshold * rises
        lowest = np.where(rises > FLAT * maxima, cutoffs - 0.03 * rises, np.inf).astype(np.float32)
        sampled = mesh, neighboring_axes(_MESH), amplitudes
        _peaks(
            sh @ tensor_matrix(lmax).T,
            lmax,
            sampled,
            (lowest, cutoffs, rises),
            lowest.copy(),
            peaks,
        )
    return peaks


@kernel
def search_stationary(
    elements: Array, lmax: int, min_curvature: float, starts: Array, points: Array, count: int
) -> int:
    for n in range(len(starts)):
        x, value, hessian, converged = newton_peak(elements, lmax, get_row(starts, n), False, 1e-9)
        least, greatest = hessian_eigenvalues(hessian)
        is_new = (
            converged and min(abs(least), abs(greatest)) > min_curvature and count < len(points)
        )
        for other in range(count):
            is_new = is_new and abs(dot(get_row(points, other), x)) < _SAME
        if is_new:
            set_row(points, count, align_sign(x, _SIGN))
            points[count, 3], points[count, 4] = value, (greatest < 0) * 1.0 - (least > 0)
            count += 1
    return count


@kernel
def _peaks(
    elements: Array,
    lmax: int,
    sampled: tuple[Array, Array, Array],
    limits: tuple[Array, Array, Array],
    around: Array,
    peaks: Array,
) -> None:
    """Climb from the mesh's local maxima, which are sought in all voxels at once to vectorize."""
    (mesh, neighbors, amplitudes), (lowest, cutoffs, rises) = sampled, limits
    for m in range(len(mesh)):
        a, b, c, d, e, f, g = neighbors[m]
        for n in range(len(around)):
            some = max(amplitudes[a, n], amplitudes[b, n], amplitudes[c, n], amplitudes[d, n])
            around[n] = max(some, amplitudes[e, n], amplitudes[f, n], amplitudes[g, n], lowest[n])
        for n in range(len(around)):
            if amplitudes[m, n] >= around[n]:
                x, value, hessian, converged = newton_peak(
                    elements[n], lmax, get_row(mesh, m), True, _LAST_STEP
                )
                if (
                    converged
                    and value >= max(cutoffs[n], 0)
                    and hessian_eigenvalues(hessian)[1] < -1e-3 * rises[n]
                ):
                    insert_peak(peaks[n], align_sign(x, _SIGN), value)


@inline
def insert_peak(peaks: Array, axis: Vector, amplitude: float) -> None:
    """Insert a peak into rows sorted by falling amplitude, unless its axis is there already."""
    for k in range(len(peaks)):
        other = get_row(peaks, k)
        if dot(other, axis) ** 2 > 0.9999 * dot(other, other):
            return
    vector = scaled(axis, amplitude)
    for k in range(len(peaks)):
        other = get_row(peaks, k)
        if dot(vector, vector) > dot(other, other):
            set_row(peaks, k, vector)
            vector = other
