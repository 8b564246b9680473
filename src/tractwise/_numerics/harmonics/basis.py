"""Real spherical harmonics (SH) of even order in MRtrix3's basis, and their tensor form."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._runtime.errors import DataError, check_choice, check_range
from tractwise._runtime.types import Array

MAX_LMAX = 16
SMOOTHINGS = {
    "heat": lambda t, laplacian: np.exp(-t * laplacian),
    "first": lambda t, laplacian: 1 / (1 + t * laplacian),
    "second": lambda t, laplacian: 1 / (1 + t * laplacian**2),
}


def sh_count(lmax: int) -> int:
    """Return the number of SH coefficients up to `lmax`, which is also that of its monomials."""
    return (lmax + 1) * (lmax + 2) // 2


def lmax_of(count: int) -> int:
    """Return the lmax of `count` SH coefficients, or raise if no even lmax has that many."""
    lmax_by_count = {sh_count(lmax): lmax for lmax in range(0, MAX_LMAX + 1, 2)}
    if count not in lmax_by_count:
        raise DataError(f"Harmonics have {', '.join(map(str, lmax_by_count))} terms, not {count}.")
    return lmax_by_count[count]


def sh_degrees(lmax: int) -> Array:
    """Return the l of each SH coefficient."""
    orders = np.arange(0, lmax + 1, 2)
    return np.repeat(orders, 2 * orders + 1)


def sh_basis(directions: ArrayLike, lmax: int) -> Array:
    """Evaluate the SH basis, which is orthonormal on the sphere.

    Parameters
    ----------
    directions : array_like, shape (..., 3)
        In world axes, of any length.
    lmax : int
        The highest l, which is even.

    Returns
    -------
    ndarray, shape (..., (lmax + 1) (lmax + 2) / 2)
        By l, and then by m from -l to l, as in MRtrix3.
    """
    # Legendre's recurrence, since importing SciPy's harmonics takes longer than tracking a bundle.
    x, y, z = np.moveaxis(np.asarray(directions, dtype=np.float64), -1, 0)
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    basis, cos_polar = np.empty((*z.shape, sh_count(lmax))), np.cos(polar)
    diagonal = np.full(z.shape, math.sqrt(1 / (4 * math.pi)))
    for m in range(lmax + 1):
        previous, current, azimuthal = (
            0 * diagonal,
            diagonal,
            math.sqrt(2) * np.exp(1j * m * azimuth),
        )
        for n in range(m, lmax + 1):
            if n % 2 == 0:
                zonal_index = n * (n + 1) // 2
                basis[..., zonal_index - m] = current * azimuthal.imag
                basis[..., zonal_index + m] = current * azimuthal.real if m else current
            factor, next_factor = (math.sqrt((k * k - m * m) / (4 * k * k - 1)) for k in (n, n + 1))
            previous, current = current, (cos_polar * current - factor * previous) / next_factor
        diagonal = -diagonal * np.sin(polar) * math.sqrt(1 + 0.5 / (m + 1))
    return basis


@cache
def sh_sampling(lmax: int, count: int) -> tuple[Array, Array, Array]:
    """Return evenly spread directions, the SH basis at them, and its pseudoinverse."""
    directions = hemisphere(count)
    basis = sh_basis(directions, lmax)
    return directions, basis, np.linalg.pinv(basis)


def sh_rotation(matrix: Array, lmax: int) -> Array:
    """Return the matrix that rotates or reflects SH as an orthogonal `matrix` does vectors."""
    directions, _, amp_to_sh = sh_sampling(lmax, 3 * sh_count(lmax))
    return amp_to_sh @ sh_basis(directions @ matrix, lmax)


def smoothing_factors(lmax: int, time: float, scheme: str) -> Array:
    """Return the factor by which smoothing scales each SH coefficient."""
    check_range("time", time, 0)
    check_choice("smoothing", scheme, SMOOTHINGS)
    ls = sh_degrees(lmax)
    return SMOOTHINGS[scheme](time, ls * (ls + 1.0))


@cache
def tensor_matrix(lmax: int) -> Array:
    """Return the matrix from SH coefficients to the distinct elements of a symmetric tensor."""
    directions, basis, _ = sh_sampling(lmax, 4 * sh_count(lmax))
    powers = [(lmax - a, a - b, b) for a in range(lmax + 1) for b in range(a + 1)]
    counts = [math.factorial(lmax) // math.prod(map(math.factorial, p)) for p in powers]
    monomials = (directions[:, None] ** np.array(powers)).prod(axis=2) * counts
    return np.linalg.lstsq(monomials, basis)[0]
