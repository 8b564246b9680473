"""A spherical function in the form that gives its values at the least cost, for kernels.

On the unit sphere z² is 1 - x² - y². So an even function is A + xy B + xz C + yz D, where each
capital is a polynomial in x² and y². Horner's rule then takes one multiply-add per coefficient.
"""

from functools import cache
from typing import Any

import numpy as np

from tractwise._numerics.harmonics.basis import sh_count, sh_sampling
from tractwise._runtime.jit import inline
from tractwise._runtime.simd import Lanes
from tractwise._runtime.types import Array

_CENTER = 0.4  # of x² and y². About 0, the terms of a high lmax would cancel beyond float32.


@cache
def horner_matrix(lmax: int) -> Array:
    """Return the matrix from SH coefficients to those that `values_of` takes."""
    directions, basis, _ = sh_sampling(lmax, 4 * sh_count(lmax))
    (x, y, z), degree = directions.T, lmax // 2
    u, v = x * x - _CENTER, y * y - _CENTER
    terms = [u**degree]
    for row in range(1, degree + 1):
        terms.append(u ** (degree - row) * v**row)
        for power in reversed(range(row)):
            terms += [u ** (degree - row) * v**power * part for part in (1, x * y, x * z, y * z)]
    return np.linalg.lstsq(np.transpose(terms), basis)[0]


@inline
def values_of(coefficients: Any, lmax: int, directions: tuple[Lanes, Lanes, Lanes]) -> Lanes:
    """Evaluate the function at as many unit vectors as there are lanes."""
    (x, y, z), at = directions, np.uintp
    u, v, zero = x * x - _CENTER, y * y - _CENTER, 0.0 * x
    total, n = zero + coefficients[0], 1
    xy, xz, yz = x * y, x * z, y * z
    for row in range(1, lmax // 2 + 1):
        a = v * coefficients[at(n)] + coefficients[at(n + 1)]
        b, c = zero + coefficients[at(n + 2)], zero + coefficients[at(n + 3)]
        d, n = zero + coefficients[at(n + 4)], n + 5
        for _ in range(1, row):
            a, b = a * v + coefficients[at(n)], b * v + coefficients[at(n + 1)]
            c, d = c * v + coefficients[at(n + 2)], d * v + coefficients[at(n + 3)]
            n += 4
        total = total * u + (a + xy * b + xz * c + yz * d)
    return total
