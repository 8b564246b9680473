"""One SH series: its tensor forms, and its stationary points."""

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
    """Convert SH coefficients to the homogeneous tensor of the same function on the sphere.

    Parameters
    ----------
    coefficients : array_like, shape (..., n)
        SH coefficients up to some even lmax.

    Returns
    -------
    ndarray, shape (..., n)
        The distinct elements of the symmetric tensor of that order, in alphabetical order: xxxx,
        xxxy, xxxz, xxyy, xxyz ... zzzz.
    """
    sh = np.asarray(coefficients, dtype=np.float64)
    return sh @ tensor_matrix(lmax_of(sh.shape[-1])).T


@papers.cites(papers.FLORACK_2008)
def to_traceless(coefficients: ArrayLike) -> list[Array]:
    """Convert SH to a sum of traceless tensors, each of which smoothing scales by one factor [1]_.

    Parameters
    ----------
    coefficients : array_like, shape (..., n)
        SH coefficients up to some even lmax.

    Returns
    -------
    list of ndarray
        The tensors of order 0, 2, 4 ..., each as `to_tensor` lists its elements.
    """
    sh = np.asarray(coefficients, dtype=np.float64)
    orders = range(0, lmax_of(sh.shape[-1]) + 1, 2)
    return [to_tensor(sh[..., : sh_count(k)] * (sh_degrees(k) == k)) for k in orders]


def from_tensors(*tensors: ArrayLike) -> Array:
    """Return the SH coefficients of a symmetric tensor, or of the sum of several.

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
    """Find every stationary point of one function on the sphere, with no mesh error [1]_.

    Newton's method starts from ever more axes until maxima less saddles plus minima make 1, as
    they must when opposite points count once.

    Parameters
    ----------
    coefficients : array_like, shape (n,)
        SH coefficients up to some even lmax.

    Returns
    -------
    StationaryPoints
        Without those that are not isolated, so none for a flat function or along a ring.
    """
    sh = np.asarray(coefficients, dtype=np.float64)
    if sh.ndim != 1 or not np.isfinite(sh).all():
        raise DataError(f"Give one function's finite harmonics, not the shape {sh.shape}.")
    lmax, points, count = lmax_of(len(sh)), np.zeros((512, 5)), 0
    norm = max(float(np.linalg.norm(sh[1:])), 1e-4 * abs(sh[0]))
    for starts in (12 * len(sh), 5000, 40_000) if lmax else ():
        count = search_stationary(
            to_tensor(sh), lmax, FLAT * norm, hemisphere(starts), points, count
        )
        if (2 * np.abs(points[:count, 4]) - 1).sum() == 1:
            break
    best = points[np.argsort(-points[:count, 3], kind="stable")]
    return StationaryPoints(best[:, :3], best[:, 3], best[:, 4].astype(int))
