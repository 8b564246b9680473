"""Wu's curves, as 50 points each, with their cost and a local search that lowers it.

Wu's Fourier series is periodic, so it cannot join two places. These curves are a chord
plus a sine series of order 10.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.voxel_mask import VoxelMask, flat_index, mask_contains
from tractwise._numerics.vectors import (
    add_scaled,
    dot,
    get_row,
    norm,
    scaled,
    set_row,
    subtract,
    transform_point,
)
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import Axes, agreement

POINTS, ORDER = 50, 10

_ALONG = np.linspace(0, 1, POINTS)
BASIS, _FINE_BASIS = (
    np.column_stack([1 - t, t, np.sin(np.pi * np.outer(t, range(1, ORDER + 1)))])
    for t in (_ALONG, np.linspace(0, 1, 4 * POINTS))
)
_FINER = _FINE_BASIS @ np.linalg.pinv(BASIS)
# The nearest such curve with the same ends.
_PROJECTION = np.zeros((POINTS, POINTS))
_PROJECTION[:, [0, -1]] = BASIS[:, :2]
_PROJECTION += BASIS[:, 2:] @ np.linalg.pinv(BASIS[:, 2:]) @ (np.eye(POINTS) - _PROJECTION)
# The proposals of the search: Gaussian bumps of four widths, projected onto the series.
_BUMPS = (
    np.vstack(
        [
            np.exp(-0.5 * ((_ALONG - np.linspace(0, 1, n)[:, None]) / width) ** 2)
            for n, width in ((13, 0.06), (9, 0.12), (5, 0.25), (2, 0.6))
        ]
    )
    @ _PROJECTION.T
)
_MIN_RADIUS, _CORNER_WEIGHT = 6.0, 8.0  # mm, and the extra weight of tighter bends
_UNEVEN_WEIGHT = 2.0  # the cost of uneven points, which could step over a voxel that disagrees


class CostTerms(NamedTuple):
    """The terms of a curve's cost, and the ROIs in which its ends must lie."""

    axes: Axes
    alpha: float
    start: VoxelMask
    end: VoxelMask


def as_curves(tracts: Tractogram) -> Array:
    """Fit curves, shape (n, 50, 3), to streamlines."""
    return _PROJECTION @ resample(tracts, points=POINTS).points.reshape(-1, POINTS, 3)


def as_tracts(curves: Array) -> Tractogram:
    """Return curves of shape (n, points, 3) as streamlines."""
    return Tractogram(curves.reshape(-1, 3), np.arange(len(curves) + 1) * curves.shape[1])


def finer(curves: Array) -> Array:
    """Evaluate the curves' series at four times as many points."""
    return _FINER @ curves


def costs_of(axes: Axes, alpha: float, curves: Array) -> Array:
    """Return the summed turning angle plus `alpha` times the summed angle to the fibers, over π."""
    costs = np.empty(len(curves))
    _costs(axes, float(alpha), np.ascontiguousarray(curves, dtype=np.float64), costs)
    return costs


def local_search(
    cost_terms: CostTerms,
    curves: Array,
    tries: int,
    random: np.random.Generator,
    allowed: Array | None = None,
) -> tuple[Array, Array]:
    """Propose bumps for each curve; accept those that lower its cost or stay under `allowed`."""
    curves = np.array(curves, dtype=np.float64, order="C")
    costs = np.zeros(len(curves)) if allowed is None else np.array(allowed, dtype=np.float64)
    # All curves draw from one table of proposals, each from its own offset.
    moves = random.standard_normal((tries + 97 * len(curves), 3))
    moves *= np.exp(random.uniform(np.log(0.003), np.log(0.03), (len(moves), 1)))
    _local_search(
        cost_terms,
        curves,
        costs,
        _BUMPS,
        random.integers(len(_BUMPS), size=len(moves)),
        moves,
        tries,
        np.empty((POINTS, 3)),
    )
    return curves, costs


@kernel
def _costs(axes: Axes, alpha: float, curves: Array, costs: Array) -> None:
    for n in range(len(curves)):
        costs[n] = _cost(axes, alpha, curves[n])


@kernel
def _local_search(
    cost_terms: CostTerms,
    curves: Array,
    costs: Array,
    bumps: Array,
    bump_indices: Array,
    moves: Array,
    tries: int,
    trial: Array,
) -> None:
    for n in range(len(curves)):
        curve, allowed = curves[n], costs[n]
        cost = _cost(cost_terms.axes, cost_terms.alpha, curve)
        length = 0.0
        for i in range(POINTS - 1):
            length += norm(subtract(get_row(curve, i + 1), get_row(curve, i)))
        for draw in range(97 * n, 97 * n + tries):
            bump, move = bumps[bump_indices[draw]], scaled(get_row(moves, draw), length)
            for i in range(POINTS):
                set_row(trial, i, add_scaled(get_row(curve, i), move, bump[i]))
            if mask_contains(cost_terms.start, get_row(trial, 0)) and mask_contains(
                cost_terms.end, get_row(trial, POINTS - 1)
            ):
                trial_cost = _cost(cost_terms.axes, cost_terms.alpha, trial)
                if trial_cost < max(cost, allowed):
                    cost = trial_cost
                    for i in range(POINTS):
                        set_row(curve, i, get_row(trial, i))
        costs[n] = cost


@inline
def _cost(axes: Axes, alpha: float, curve: Array) -> float:
    turning = misalignment = length = squares = 0.0
    last: Vector = (0.0, 0.0, 0.0)
    for i in range(len(curve) - 1):
        move = subtract(get_row(curve, i + 1), get_row(curve, i))
        size = norm(move) + 1e-12
        direction = scaled(move, 1.0 / size)
        voxel = flat_index(
            axes.shape, transform_point(axes.to_corner, add_scaled(get_row(curve, i), move, 0.5))
        )
        cosine, strength = agreement(axes, max(voxel, 0), direction)
        # Where there are no fibers, or no image, any direction is as bad as a wrong one.
        misalignment += size * (strength * _angle(cosine) + (1.0 - strength) * 0.5 * math.pi)
        angle = _angle(min(dot(direction, last), 1.0)) if i else 0.0
        # The plain sum is the same for a corner as for a wide bend.
        turning += angle + _CORNER_WEIGHT * max(angle - size / _MIN_RADIUS, 0.0)
        last, length, squares = direction, length + size, squares + size * size
    uneven = (len(curve) - 1) * squares / (length * length) - 1.0
    return (
        turning + alpha * (POINTS - 1) * misalignment / length
    ) / math.pi + _UNEVEN_WEIGHT * alpha * uneven


@inline
def _angle(cosine: float) -> float:
    """Return the arc cosine: within 0.2% up to a right angle, and 10% low at a half turn."""
    gap = 1.0 - cosine
    return math.sqrt(2.0 * gap) * (1.0 + gap * (0.0803 + 0.0304 * gap))
