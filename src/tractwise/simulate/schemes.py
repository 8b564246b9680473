"""Gradient schemes with evenly spread directions."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import optimize

from tractwise._runtime import papers
from tractwise._runtime.errors import check_count, check_range
from tractwise._runtime.types import Array
from tractwise.core.gradients import B0_THRESHOLD, Gradients


@papers.cites(papers.JONES_1999)
def gradient_scheme(
    directions: int = 30, *, b: float | Sequence[float] = 1000.0, b0_volumes: int = 1
) -> Gradients:
    """Make a gradient scheme by electrostatic repulsion of antipodal pairs [1]_.

    Parameters
    ----------
    directions : int, optional
        How many per shell.
    b : float or sequence of float, optional
        The b-value of each shell, in s/mm².
    b0_volumes : int, optional
        How many unweighted volumes come first.

    Returns
    -------
    Gradients
    """
    check_count("directions", directions)
    check_count("b0_volumes", b0_volumes, 0)
    shells = np.atleast_1d(b).tolist()
    for value in shells:
        check_range("b", value, B0_THRESHOLD, above=True)
    return Gradients(
        np.concatenate([np.zeros(b0_volumes), np.repeat(shells, directions)]),
        np.vstack([np.zeros((b0_volumes, 3)), *[_repelled_directions(directions)] * len(shells)]),
    )


@cache
def _repelled_directions(count: int) -> Array:
    azimuth = np.arange(count) * np.pi * (3 - np.sqrt(5))
    z = (np.arange(count) + 0.5) / count
    spiral = np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z]
    )
    best = optimize.minimize(
        _coulomb_energy, spiral.ravel(), jac=True, method="L-BFGS-B", tol=1e-12
    )
    points = best.x.reshape(-1, 3)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _coulomb_energy(flat: Array) -> tuple[float, Array]:
    points = flat.reshape(-1, 3)
    norms = np.linalg.norm(points, axis=1, keepdims=True)
    units = points / norms
    cosines = units @ units.T
    np.fill_diagonal(cosines, 0)
    near, far = (2 - 2 * cosines + 1e-12) ** -0.5, (2 + 2 * cosines + 1e-12) ** -0.5
    gradient = (near**3 - far**3) @ units
    gradient -= units * (gradient * units).sum(axis=1, keepdims=True)
    return float((near + far).sum() / 2), (gradient / norms).ravel()
