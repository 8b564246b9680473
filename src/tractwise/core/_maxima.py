"""The exact maxima of harmonics."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tractwise.core._errors import DataError
from tractwise.core._harmonics import order_of, sampling, tensor_matrix, to_tensor
from tractwise.core._jit import inline, kernel
from tractwise.core._polynomial import bend_range, settle
from tractwise.core._sphere import hemisphere, neighboring_axes
from tractwise.core._types import Array, Vector
from tractwise.core._vectors import aligned, dot, put, row, scaled

_MESH = 1000  # axes, 4.5 degrees apart, that show where to start
_FLAT = 1e-5  # of a function's size; a gentler bend is rounding, as along a ring
_SAME = 1 - 1e-7  # the cosine between two finds of one point
_SIGN = (0.3183, 0.5772, 0.7519)


class StationaryPoints(NamedTuple):
    """Axes of shape (n, 3), their values, highest first, and their kinds.

    A kind is 1 for a maximum, 0 for a saddle and -1 for a minimum.
    """

    directions: Array
    values: Array
    kinds: Array


def stationary_points(coefficients: ArrayLike) -> StationaryPoints:
    """Find every point at which one function on the sphere is level, with no mesh error [1]_.

    Newton's steps start from ever more places until maxima less saddles plus minima make 1, as
    they must when opposite points count once.

    Parameters
    ----------
    coefficients : array_like, shape (n,)
        Harmonics up to some order.

    Returns
    -------
    StationaryPoints
        Without those that are not isolated, so none for a flat function or along a ring.

    References
    ----------
    .. [1] Ghosh et al. (2008), MICCAI Workshop on Computational Diffusion MRI.
    """
    terms = np.asarray(coefficients, dtype=np.float64)
    if terms.ndim != 1 or not np.isfinite(terms).all():
        raise DataError(f"Give one function's finite harmonics, not the shape {terms.shape}.")
    order, found, count = order_of(len(terms)), np.zeros((512, 5)), 0
    size = max(float(np.linalg.norm(terms[1:])), 1e-4 * abs(terms[0]))
    for starts in (12 * len(terms), 5000, 40_000) if order else ():
        count = _search(to_tensor(terms), order, _FLAT * size, hemisphere(starts), found, count)
        if (2 * np.abs(found[:count, 4]) - 1).sum() == 1:
            break
    best = found[np.argsort(-found[:count, 3], kind="stable")]
    return StationaryPoints(best[:, :3], best[:, 3], best[:, 4].astype(int))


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
def _search(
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
        if not rise > _FLAT * tops[n]:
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
