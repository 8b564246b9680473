"""Simulated annealing of a bundle, from broad moves to fine ones."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from tractwise._numerics.vectors import get_row, set_row
from tractwise._runtime.jit import kernel
from tractwise._runtime.types import Array
from tractwise.atlas._energy import Ground, Shape, energy
from tractwise.atlas._moves import SIZES, apply_move
from tractwise.bundles.features import even_sample
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram, owners

_REACHES = (640.0, 320.0, 160.0, 80.0, 40.0, 20.0)  # mm; the paper stops at 40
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
        asking = np.flatnonzero(chosen == line)
        partners[asking] = (
            sample.offsets[line] + KDTree(sample[line]).query(sample.points[asking])[1]
        )
    return partners


def anneal(
    ground: Ground, shape: Shape, mobility: Array, steps: int, rng: np.random.Generator
) -> Array:
    """Return the moves that lead to the lowest energy that was met."""
    points, spare, kept = shape.points.copy(), shape.points.copy(), []
    # At the printed start of 1, a guarded bundle is shaken out of its tract and never comes back.
    heat = 0.01 if shape.guard else 1.0
    for reach in _REACHES if shape.guard else _REACHES[:-1]:
        moves = np.full((steps, 8), reach)
        moves[:, 0] = kinds = rng.integers(0, 3, steps)
        # Near the best place nearly every full-sized move is refused, so some are smaller.
        sizes = SIZES[kinds] * 4 ** -rng.random(steps) if shape.guard else SIZES[kinds]
        moves[:, 4:7] = rng.normal(size=(steps, 3)) * sizes[:, None]
        centers = rng.choice(len(points), steps, p=(mobility + 1e-9) / (mobility + 1e-9).sum())
        allowances = -heat * np.exp(-10 * np.arange(steps) / steps) * np.log1p(-rng.random(steps))
        taken, best = np.zeros(steps, dtype=bool), points.copy()
        count = _anneal(
            ground, shape, mobility, (moves, centers, allowances, taken), points, spare, best
        )
        kept.append(moves[:count][taken[:count]])
        points = best
    return np.concatenate(kept)


@kernel
def _anneal(
    ground: Ground,
    shape: Shape,
    mobility: Array,
    plan: tuple[Array, Array, Array, Array],
    points: Array,
    spare: Array,
    best: Array,
) -> int:
    """Try each move, and return how many were tried when the energy was lowest."""
    moves, centers, allowances, taken = plan
    now = lowest = math.inf
    count = 0
    for step in range(-1, len(moves)):
        if step >= 0:
            for axis in range(3):
                moves[step, 1 + axis] = points[centers[step], axis]
            apply_move(moves[step], points, shape.offsets, mobility, spare)
        then = energy(ground, shape, spare if step >= 0 else points)
        if step < 0:
            now = lowest = then
        elif then < now + allowances[step]:
            now, taken[step] = then, True
            points, spare = spare, points
            if now < lowest:
                lowest, count = now, step + 1
                for n in range(len(points)):
                    set_row(best, n, get_row(points, n))
    return count
