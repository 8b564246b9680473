"""The exact maxima of harmonics."""

import numpy as np

from tractwise._numerics.geometry.sphere import neighboring_axes
from tractwise._numerics.harmonics.basis import order_of, sampling, tensor_matrix
from tractwise._numerics.harmonics.polynomial import bend_range, settle
from tractwise._numerics.vectors import aligned, dot, put, row, scaled
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector

_MESH = 1000  # axes, 4.5 degrees apart, that show where to start
FLAT = 1e-5  # of a function's size; a gentler bend is rounding, as along a ring
_SAME = 1 - 1e-7  # the cosine between two finds of one point
_SIGN = (0.3183, 0.5772, 0.7519)


def peaks_of(terms: Array, count: int, share: float) -> Array:
    """Return the highest maxima of rows of harmonics as vectors (rows, count, 3).

    A vector is as long as its maximum's value. The floor is the least value, if above 0. A
    maximum counts if it rises over the floor by `share` of what the highest does.
    """
    order = order_of(terms.shape[1])
    peaks, floors = np.zeros((len(terms), count, 3)), np.zeros(len(terms))
    if order:
        mesh, basis, _ = sampling(order, _MESH)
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
        x, value, bends, is_settled = settle(elements, order, row(starts, n), False, 1e-9)
        least, greatest = bend_range(bends)
        is_new = is_settled and min(abs(least), abs(greatest)) > flat and count < len(found)
        for other in range(count):
            is_new = is_new and abs(dot(row(found, other), x)) < _SAME
        if is_new:
            put(found, count, aligned(x, _SIGN))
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
                x, value, bends, is_settled = settle(elements[n], order, row(mesh, m), True, 1e-6)
                if is_settled and value >= max(lowest, 0) and bend_range(bends)[1] < -1e-3 * rise:
                    insert_peak(peaks[n], aligned(x, _SIGN), value)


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
        other = row(peaks, k)
        if dot(other, axis) ** 2 > 0.9999 * dot(other, other):
            return
    vector = scaled(axis, size)
    for k in range(len(peaks)):
        other = row(peaks, k)
        if dot(vector, vector) > dot(other, other):
            put(peaks, k, vector)
            vector = other
