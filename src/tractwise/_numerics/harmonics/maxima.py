"""The exact maxima of harmonics."""

import numpy as np

from tractwise._numerics.geometry.sphere import neighboring_axes
from tractwise._numerics.harmonics.basis import lmax_of, sh_sampling, tensor_matrix
from tractwise._numerics.harmonics.polynomial import hessian_eigenvalues, newton_peak
from tractwise._numerics.vectors import align_sign, dot, get_row, scaled, set_row
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector

_MESH = 1000  # axes, 4.5 degrees apart, that show where to start
FLAT = 1e-5  # of a function's size; a gentler bend is rounding, as along a ring
_SAME = 1 - 1e-7  # the cosine between two finds of one point
_SIGN = (0.3183, 0.5772, 0.7519)


def sh_peaks(terms: Array, count: int, share: float) -> Array:
    """Return the highest maxima of rows of harmonics as vectors (rows, count, 3).

    A vector is as long as its maximum's value. The floor is the least value, if above 0. A
    maximum counts if it rises over the floor by `share` of what the highest does.
    """
    order = lmax_of(terms.shape[1])
    peaks, floors = np.zeros((len(terms), count, 3)), np.zeros(len(terms))
    if order:
        mesh, basis, _ = sh_sampling(order, _MESH)
        values = terms.astype(np.float32) @ basis.T.astype(np.float32)
        floors[:], tops = values.min(axis=1).clip(0), values.max(axis=1)
        elements, around = terms @ tensor_matrix(order).T, neighboring_axes(_MESH)
        _peaks(elements, order, (mesh, around, values), floors, tops, float(share), peaks)
    return peaks


@kernel
def search_stationary(
    elements: Array, order: int, flat: float, starts: Array, found: Array, count: int
) -> int:
    for n in range(len(starts)):
        x, value, bends, is_settled = newton_peak(elements, order, get_row(starts, n), False, 1e-9)
        least, greatest = hessian_eigenvalues(bends)
        is_new = is_settled and min(abs(least), abs(greatest)) > flat and count < len(found)
        for other in range(count):
            is_new = is_new and abs(dot(get_row(found, other), x)) < _SAME
        if is_new:
            set_row(found, count, align_sign(x, _SIGN))
            found[count, 3], found[count, 4] = value, (greatest < 0) * 1.0 - (least > 0)
            count += 1
    return count


@kernel
def _peaks(
    elements: Array,
    order: int,
    scan: tuple[Array, Array, Array],
    floors: Array,
    tops: Array,
    share: float,
    peaks: Array,
) -> None:
    mesh, around, values = scan
    for n in range(len(elements)):
        own, rise = values[n], tops[n] - floors[n]
        if not rise > FLAT * tops[n]:
            continue
        lowest = floors[n] + share * rise
        for m in range(len(mesh)):
            if own[m] > lowest - 0.03 * rise and _is_highest(own, m, around):
                x, value, bends, is_settled = newton_peak(
                    elements[n], order, get_row(mesh, m), True, 1e-6
                )
                if (
                    is_settled
                    and value >= max(lowest, 0)
                    and hessian_eigenvalues(bends)[1] < -1e-3 * rise
                ):
                    insert_peak(peaks[n], align_sign(x, _SIGN), value)


@inline
def _is_highest(values: Array, at: int, around: Array) -> bool:
    k = 0
    while k < around.shape[1] and values[np.uintp(around[at, k])] <= values[at]:
        k += 1
    return k == around.shape[1]


@inline
def insert_peak(peaks: Array, axis: Vector, size: float) -> None:
    """Keep rows of vectors in falling order of length, each axis once."""
    for k in range(len(peaks)):
        other = get_row(peaks, k)
        if dot(other, axis) ** 2 > 0.9999 * dot(other, other):
            return
    vector = scaled(axis, size)
    for k in range(len(peaks)):
        other = get_row(peaks, k)
        if dot(vector, vector) > dot(other, other):
            set_row(peaks, k, vector)
            vector = other
