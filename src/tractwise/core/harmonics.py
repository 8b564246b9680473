"""One function on the sphere: its other forms, and its stationary points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import (
    lmax_of,
    sh_count,
    sh_degrees,
    tensor_matrix,
)
from tractwise._numerics.harmonics.maxima import FLAT, search_stationary
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array


def to_tensor(coefficients: ArrayLike) -> Array:
    """Write harmonics as one homogeneous tensor, which gives the same function on the sphere.

    Parameters
    ----------
    coefficients : array_like, shape (..., n)
        Harmonics up to some order.

    Returns
    -------
    ndarray, shape (..., n)
        The distinct elements of the symmetric tensor of that order, in alphabetical order: xxxx,
        xxxy, xxxz, xxyy, xxyz ... zzzz.
    """
    terms = np.asarray(coefficients, dtype=np.float64)
    return terms @ tensor_matrix(lmax_of(terms.shape[-1])).T


@papers.cites(papers.FLORACK_2008)
def to_traceless(coefficients: ArrayLike) -> list[Array]:
    """Write harmonics as a sum of traceless tensors, each of which smooths by one factor [1]_.

    Parameters
    ----------
    coefficients : array_like, shape (..., n)
        Harmonics up to some order.

    Returns
    -------
    list of ndarray
        The tensors of order 0, 2, 4 ..., each as `to_tensor` lists its elements.
    """
    terms = np.asarray(coefficients, dtype=np.float64)
    orders = range(0, lmax_of(terms.shape[-1]) + 1, 2)
    return [to_tensor(terms[..., : sh_count(k)] * (sh_degrees(k) == k)) for k in orders]


def from_tensors(*tensors: ArrayLike) -> Array:
    """Return the harmonics of a symmetric tensor, or of the sum of several.

    Parameters
    ----------
    *tensors : array_like, shape (..., n)
        Of any even orders, as `to_tensor` or `to_traceless` gives them.

    Returns
    -------
    ndarray, shape (..., n)
        Up to the highest of those orders.
    """
    parts = [np.asarray(tensor, dtype=np.float64) for tensor in tensors]
    total = np.zeros(max(parts, key=lambda part: part.shape[-1]).shape)
    for part in parts:
        count = part.shape[-1]
        total[..., :count] += part @ np.linalg.inv(tensor_matrix(lmax_of(count))).T
    return total


class StationaryPoints(NamedTuple):
    """Axes of shape (n, 3), their values, highest first, and their kinds.

    A kind is 1 for a maximum, 0 for a saddle and -1 for a minimum.
    """

    directions: Array
    values: Array
    kinds: Array


@papers.cites(papers.GHOSH_2008)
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
    """
    terms = np.asarray(coefficients, dtype=np.float64)
    if terms.ndim != 1 or not np.isfinite(terms).all():
        raise DataError(f"Give one function's finite harmonics, not the shape {terms.shape}.")
    order, found, count = lmax_of(len(terms)), np.zeros((512, 5)), 0
    size = max(float(np.linalg.norm(terms[1:])), 1e-4 * abs(terms[0]))
    for starts in (12 * len(terms), 5000, 40_000) if order else ():
        count = search_stationary(
            to_tensor(terms), order, FLAT * size, hemisphere(starts), found, count
        )
        if (2 * np.abs(found[:count, 4]) - 1).sum() == 1:
            break
    best = found[np.argsort(-found[:count, 3], kind="stable")]
    return StationaryPoints(best[:, :3], best[:, 3], best[:, 4].astype(int))
