"""The inner loop of CSD: least squares with a penalty on the amplitudes that are negative.

The penalty's matrix is a sum of outer products of SH. A product of two SH is a short sum of SH of
up to twice the lmax, with Gaunt's coefficients. So the directions are summed only in those, and
each element of the matrix takes a few of these moments. From one iteration to the next, only the
directions whose sign changed are added or taken off.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import sh_basis, sh_count
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.simd import FLOATS, Lanes, load_floats, sqrt, store_floats
from tractwise._runtime.types import Array, Bools

_MAX_ITERATIONS = 50
_TOGETHER = 4  # rows of the Cholesky factor that share the loads of each row above them


class Gaunt(NamedTuple):
    """A sparse row per element of a lower triangle: its start, its moments and their factors."""

    starts: Array
    moments: Array
    factors: Array


@cache
def gaunt(lmax: int) -> Gaunt:
    """Expand the products of the SH up to lmax in those up to twice that."""
    directions = hemisphere(2 * sh_count(2 * lmax) + 20)
    basis, (i, j) = sh_basis(directions, lmax), np.tril_indices(sh_count(lmax))
    doubled = sh_basis(directions, 2 * lmax)
    table = (basis[:, i] * basis[:, j]).T @ (doubled @ np.linalg.inv(doubled.T @ doubled))
    rows, moments = np.nonzero(np.abs(table) > 1e-9)
    starts = np.searchsorted(rows, np.arange(len(table) + 1))
    return Gaunt(starts, np.ascontiguousarray(moments), table[rows, moments].astype(np.float32))


class Constraints(NamedTuple):
    """The SH basis at the penalized directions; that of twice the lmax, weighted; and `gaunt`."""

    sh_to_amp: Array
    moments: Array
    products: Gaunt

    @classmethod
    def at(cls, directions: Array, lmax: int, weight: float) -> "Constraints":
        """Penalize the squared amplitude in each direction by `weight`."""
        weighted = weight * sh_basis(directions, 2 * lmax)
        padded = np.pad(weighted, [(0, 0), (0, -weighted.shape[1] % FLOATS)])
        sh_to_amp = sh_basis(directions, lmax).astype(np.float32)
        return cls(sh_to_amp, padded.astype(np.float32), gaunt(lmax))


def solve_penalized(normal: Array, rhs: Array, constraints: Constraints, initial: Array) -> Array:
    """Solve (normal + penalty) x = rhs for each row, until the negative directions stay the same.

    `normal` is a packed lower triangle, and `initial` has the amplitudes to start from.
    """
    (count, unknowns), width = rhs.shape, constraints.moments.shape[1]
    solutions, moments = np.zeros_like(rhs), np.zeros((count, width), np.float32)
    work = np.empty((width + len(normal) + unknowns + 1) * FLOATS, np.float32)
    work = work[-work.ctypes.data % 64 // 4 :]
    active, is_negative = np.arange(count), initial < 0
    _flip(np.flatnonzero(is_negative), is_negative, active, constraints.moments, moments)
    for _ in range(_MAX_ITERATIONS):
        _solve(normal, constraints.products, moments, rhs, active, work, solutions)
        now_negative = solutions[active] @ constraints.sh_to_amp.T < 0
        flipped = now_negative != is_negative
        _flip(np.flatnonzero(flipped), now_negative, active, constraints.moments, moments)
        has_changed = flipped.any(axis=1)
        active, is_negative = active[has_changed], now_negative[has_changed]
        if not len(active):
            break
    return solutions


@kernel
def _flip(flips: Array, is_negative: Bools, active: Array, terms: Array, moments: Array) -> None:
    """Add or take off the terms of directions, given as flat indices of `is_negative`."""
    (directions, width), n = terms.shape, 0
    for flip in flips:
        while flip >= (n + 1) * directions:
            n += 1
        direction = flip - n * directions
        sign, row = 2.0 * is_negative[n, direction] - 1.0, active[n] * width
        for k in range(0, width, FLOATS):
            term = sign * load_floats(terms, direction * width + k)
            store_floats(moments, row + k, load_floats(moments, row + k) + term)


@kernel
def _solve(
    normal: Array,
    products: Gaunt,
    moments: Array,
    rhs: Array,
    active: Array,
    work: Array,
    solutions: Array,
) -> None:
    """Take sixteen voxels at a time. `work` has rows of them: moments, the matrix and the rhs."""
    unknowns, lower = rhs.shape[1], moments.shape[1]
    x = lower + len(normal)
    for first in range(0, len(active), FLOATS):
        for lane in range(FLOATS):
            voxel = np.uintp(active[min(first + lane, len(active) - 1)])
            for k in range(lower):
                work[np.uintp(k * FLOATS + lane)] = moments[voxel, k]
            for k in range(unknowns):
                work[np.uintp((x + k) * FLOATS + lane)] = rhs[voxel, k]
        for n in range(len(normal)):
            element = 0.0 * _get(work, 0) + normal[n]
            for k in range(products.starts[n], products.starts[n + 1]):
                place = np.uint64(k)
                element = element + products.factors[place] * _get(work, products.moments[place])
            _set(work, lower + n, element)
        _cholesky(work, lower, unknowns)
        for i in range(unknowns - 1, -1, -1):
            row = _row(lower, i)
            solution = _get(work, x + i) * _get(work, row + i)
            _set(work, x + i, solution)
            for k in range(i):
                _set(work, x + k, _get(work, x + k) - solution * _get(work, row + k))
        for lane in range(min(FLOATS, len(active) - first)):
            for k in range(unknowns):
                solutions[active[first + lane], k] = work[np.uintp((x + k) * FLOATS + lane)]


@inline
def _cholesky(work: Array, lower: int, unknowns: int) -> None:
    """Factor in place, inverting the diagonal. The rhs, as a last row, is substituted forward."""
    for stop in range((unknowns + 1) % _TOGETHER, unknowns + 2, _TOGETHER):
        start = max(stop - _TOGETHER, 0)
        for j in range(start):
            _four_rows(work, lower, start, j)
        for j in range(start, min(stop, unknowns)):
            above = _row(lower, j)
            inverse = 1.0 / sqrt(_less_products(work, above + j, above, above, j))
            _set(work, above + j, inverse)
            for i in range(j + 1, stop):
                row = _row(lower, i)
                _set(work, row + j, inverse * _less_products(work, row + j, row, above, j))


@inline
def _four_rows(work: Array, lower: int, i: int, j: int) -> None:
    """Set column j of four rows from i on."""
    above, a, b = _row(lower, j), _row(lower, i), _row(lower, i + 1)
    c, d = _row(lower, i + 2), _row(lower, i + 3)
    first, second = _get(work, a + j), _get(work, b + j)
    third, fourth = _get(work, c + j), _get(work, d + j)
    for k in range(j):
        shared = _get(work, above + k)
        first, second = first - shared * _get(work, a + k), second - shared * _get(work, b + k)
        third, fourth = third - shared * _get(work, c + k), fourth - shared * _get(work, d + k)
    inverse = _get(work, above + j)
    _set(work, a + j, inverse * first)
    _set(work, b + j, inverse * second)
    _set(work, c + j, inverse * third)
    _set(work, d + j, inverse * fourth)


@inline
def _row(lower: int, i: int) -> int:
    return lower + i * (i + 1) // 2


@inline
def _less_products(work: Array, row: int, a: int, b: int, count: int) -> Lanes:
    rest = _get(work, row)
    for k in range(count):
        rest = rest - _get(work, a + k) * _get(work, b + k)
    return rest


@inline
def _get(work: Array, row: int) -> Lanes:
    return load_floats(work, row * FLOATS)


@inline
def _set(work: Array, row: int, values: Lanes) -> None:
    store_floats(work, row * FLOATS, values)
