"""Real spherical harmonics of even order, in MRtrix3's basis and order, and their other forms."""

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


def sh_count(order: int) -> int:
    """Return the number of harmonics up to an even order, which is also that of its monomials."""
    return (order + 1) * (order + 2) // 2


def lmax_of(count: int) -> int:
    """Undo `sh_count`, or say why that cannot be."""
    orders = {sh_count(order): order for order in range(0, MAX_LMAX + 1, 2)}
    if count not in orders:
        raise DataError(f"Harmonics have {', '.join(map(str, orders))} terms, not {count}.")
    return orders[count]


def sh_degrees(order: int) -> Array:
    """Return each term's l."""
    orders = np.arange(0, order + 1, 2)
    return np.repeat(orders, 2 * orders + 1)


def sh_basis(directions: ArrayLike, order: int) -> Array:
    """Evaluate the basis, which is orthonormal on the sphere.

    Parameters
    ----------
    directions : array_like, shape (..., 3)
        In world axes, of any length.
    order : int
        The highest l, which is even.

    Returns
    -------
    ndarray, shape (..., (order + 1) (order + 2) / 2)
        By l, and then by m from -l to l, as in MRtrix3.
    """
    # Legendre's recurrence, since importing SciPy's harmonics takes longer than tracking a bundle.
    x, y, z = np.moveaxis(np.asarray(directions, dtype=np.float64), -1, 0)
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    basis, height = np.empty((*z.shape, sh_count(order))), np.cos(polar)
    first = np.full(z.shape, math.sqrt(1 / (4 * math.pi)))
    for m in range(order + 1):
        before, now, waves = 0 * first, first, math.sqrt(2) * np.exp(1j * m * azimuth)
        for n in range(m, order + 1):
            if n % 2 == 0:
                middle = n * (n + 1) // 2
                basis[..., middle - m] = now * waves.imag
                basis[..., middle + m] = now * waves.real if m else now
            own, following = (math.sqrt((k * k - m * m) / (4 * k * k - 1)) for k in (n, n + 1))
            before, now = now, (height * now - own * before) / following
        first = -first * np.sin(polar) * math.sqrt(1 + 0.5 / (m + 1))
    return basis


@cache
def sh_sampling(order: int, count: int) -> tuple[Array, Array, Array]:
    """Return even directions, the basis at them, and the matrix from values back to terms."""
    directions = hemisphere(count)
    basis = sh_basis(directions, order)
    return directions, basis, np.linalg.pinv(basis)


def sh_rotation(matrix: Array, order: int) -> Array:
    """Return what turns, or mirrors, harmonics as an orthogonal matrix turns vectors."""
    directions, _, fitting = sh_sampling(order, 3 * sh_count(order))
    return fitting @ sh_basis(directions @ matrix, order)


def smoothing_factors(order: int, time: float, scheme: str) -> Array:
    """Return the factor of each term."""
    check_range("time", time, 0)
    check_choice("smoothing", scheme, SMOOTHINGS)
    ls = sh_degrees(order)
    return SMOOTHINGS[scheme](time, ls * (ls + 1.0))


@cache
def tensor_matrix(order: int) -> Array:
    """Return the matrix from harmonics to the distinct elements of one symmetric tensor."""
    directions, basis, _ = sh_sampling(order, 4 * sh_count(order))
    powers = [(order - a, a - b, b) for a in range(order + 1) for b in range(a + 1)]
    counts = [math.factorial(order) // math.prod(map(math.factorial, p)) for p in powers]
    monomials = (directions[:, None] ** np.array(powers)).prod(axis=2) * counts
    return np.linalg.lstsq(monomials, basis)[0]
