"""The inner step of CSD: least squares with a penalty on the amplitudes in some directions.

The penalty's matrix is a sum of outer products of SH. A product of two SH is a short sum of SH of
up to twice the lmax, with Gaunt's coefficients. So the directions are summed only in those, and
each element of the matrix takes a few of these moments.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import sh_basis, sh_count
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.simd import FLOATS, Lanes, load_floats, sqrt, store_floats
from tractwise._runtime.types import Array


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
    table = (np.linalg.pinv(sh_basis(directions, 2 * lmax)) @ (basis[:, i] * basis[:, j])).T
    rows, moments = np.nonzero(np.abs(table) > 1e-9)
    starts = np.searchsorted(rows, np.arange(len(table) + 1))
    return Gaunt(starts, np.ascontiguousarray(moments), table[rows, moments].astype(np.float32))


def solve_penalized(normal: Array, products: Gaunt, moments: Array, rhs: Array) -> Array:
    """Solve (normal + penalty) x = rhs for each column. `normal` is a packed lower triangle."""
    count, solutions = rhs.shape[1], np.empty((len(rhs), rhs.shape[1] + FLOATS), np.float32)
    # Spare rows let the last sixteen run past the end.
    given = np.concatenate([moments, rhs, np.zeros((-(-FLOATS // count), count), np.float32)])
    work = np.empty((len(normal) + len(given) + 1) * FLOATS, np.float32)
    aligned = work[-work.ctypes.data % 64 // 4 :]
    _solve(normal, products, given, len(moments), aligned, solutions)
    return solutions[:, :count]


@kernel
def _solve(
    normal: Array, products: Gaunt, given: Array, moments: int, work: Array, solutions: Array
) -> None:
    """Take sixteen voxels at a time. `work` has rows of them: moments, unknowns and the matrix."""
    unknowns, count = len(solutions), given.shape[1]
    x, lower = moments, moments + unknowns
    for first in range(0, count, FLOATS):
        for row in range(lower):
            _set(work, row, load_floats(given, row * count + first))
        for n in range(len(normal)):
            element = 0.0 * _get(work, 0) + normal[n]
            for k in range(products.starts[n], products.starts[n + 1]):
                place = np.uint64(k)
                element = element + products.factors[place] * _get(work, products.moments[place])
            _set(work, lower + n, element)
        # Cholesky by columns, whose elements do not wait for each other.
        for j in range(unknowns):
            above = lower + j * (j + 1) // 2
            inverse = 1.0 / sqrt(_less_products(work, above + j, above, above, j))
            _set(work, above + j, inverse)
            _set(work, x + j, inverse * _less_products(work, x + j, above, x, j))
            for i in range(j + 1, unknowns):
                row = lower + i * (i + 1) // 2
                _set(work, row + j, inverse * _less_products(work, row + j, row, above, j))
        for i in range(unknowns - 1, -1, -1):
            row = lower + i * (i + 1) // 2
            solution = _get(work, x + i) * _get(work, row + i)
            store_floats(solutions, i * solutions.shape[1] + first, solution)
            for k in range(i):
                _set(work, x + k, _get(work, x + k) - solution * _get(work, row + k))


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
