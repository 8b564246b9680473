"""Simulated annealing of a bundle, from coarse moves to fine ones."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from tractwise._numerics.vectors import get_row, set_row
from tractwise._runtime.jit import kernel
from tractwise._runtime.types import Array
from tractwise.atlas._energy import DataTerm, RestShape, energy
from tractwise.atlas._moves import SIZES, apply_move
from tractwise.bundles.features import even_sample
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram, owners

_REACHES = (640.0, 320.0, 160.0, 80.0, 40.0, 20.0)  # mm; Barbieri stops at 40
_LINES, _SPACING = 60, 3.0  # of the sample that is annealed; the moves then go to all


def sample_of(bundles: Sequence[Tractogram]) -> tuple[Tractogram, Array]:
    """Return a few streamlines of each bundle, and weights by which each bundle counts alike."""
    parts, weights = [], []
    for tracts in bundles:
        long = np.flatnonzero(tracts.lengths > 0)
        part = Tractogram(tracts.points, tracts.offsets)[long[even_sample(len(long), _LINES)]]
        parts.append(resample(part, spacing=min(_SPACING, float(np.median(part.lengths)) / 10)))
        weights.append(np.full(len(parts[-1].points), 1 / (len(parts[-1].points) - len(part))))
    return Tractogram.concatenate(parts), np.concatenate(weights) / len(bundles)


def partners_of(sample: Tractogram, rng: np.random.Generator) -> Array:
    """Pair each point with the nearest one of some other streamline."""
    partners = np.arange(len(sample.points))
    chosen = (owners(sample) + rng.integers(1, max(len(sample), 2), len(partners))) % len(sample)
    for line in range(len(sample)):
        queries = np.flatnonzero(chosen == line)
        partners[queries] = (
            sample.offsets[line] + KDTree(sample[line]).query(sample.points[queries])[1]
        )
    return partners


def anneal(
    data_term: DataTerm, shape: RestShape, mobility: Array, steps: int, rng: np.random.Generator
) -> Array:
    """Return the accepted moves that lead to the lowest energy that was reached."""
    points, proposal, kept = shape.points.copy(), shape.points.copy(), []
    # At Barbieri's initial temperature of 1, a guarded bundle leaves its tract for good.
    temperature = 0.01 if shape.guard else 1.0
    for reach in _REACHES if shape.guard else _REACHES[:-1]:
        moves = np.full((steps, 8), reach)
        moves[:, 0] = kinds = rng.integers(0, 3, steps)
        # Near the optimum nearly every full-sized proposal is rejected, so some are smaller.
        sizes = SIZES[kinds] * 4 ** -rng.random(steps) if shape.guard else SIZES[kinds]
        moves[:, 4:7] = rng.normal(size=(steps, 3)) * sizes[:, None]
        centers = rng.choice(len(points), steps, p=(mobility + 1e-9) / (mobility + 1e-9).sum())
        thresholds = (
            -temperature * np.exp(-10 * np.arange(steps) / steps) * np.log1p(-rng.random(steps))
        )
        accepted, best = np.zeros(steps, dtype=bool), points.copy()
        count = _anneal(
            data_term,
            shape,
            mobility,
            (moves, centers, thresholds, accepted),
            points,
            proposal,
            best,
        )
        kept.append(moves[:count][accepted[:count]])
        points = best
    return np.concatenate(kept)


@kernel
def _anneal(
    data_term: DataTerm,
    shape: RestShape,
    mobility: Array,
    plan: tuple[Array, Array, Array, Array],
    points: Array,
    proposal: Array,
    best: Array,
) -> int:
    """Accept or reject each move; return how many had been proposed at the lowest energy."""
    moves, centers, thresholds, accepted = plan
    current = lowest = math.inf
    count = 0
    for step in range(-1, len(moves)):
        if step >= 0:
            for axis in range(3):
                moves[step, 1 + axis] = points[centers[step], axis]
            apply_move(moves[step], points, shape.offsets, mobility, proposal)
        proposed = energy(data_term, shape, proposal if step >= 0 else points)
        if step < 0:
            current = lowest = proposed
        elif proposed < current + thresholds[step]:
            current, accepted[step] = proposed, True
            points, proposal = proposal, points
            if current < lowest:
                lowest, count = current, step + 1
                for n in range(len(points)):
                    set_row(best, n, get_row(points, n))
    return count
