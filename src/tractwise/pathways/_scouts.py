"""The most probable test streamlines that run unguided from one region to the other.

Wu's cost is a mean, so the cheapest curve of a real bundle may hook sharply into a region and fail
the test of support. These give the bundle another path to be judged by.
"""

import numpy as np

from tractwise._numerics.geometry.voxel_mask import VoxelMask, mask_contains
from tractwise._numerics.random import any_direction
from tractwise._numerics.vectors import get_row, set_row
from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._fibers import Fibers, fibers_at
from tractwise.pathways._pair import Pair
from tractwise.pathways._particles import step

_SEEDS = 6000  # in each region
_MAX_LENGTH = 300  # mm
_MIN_PROBABILITY = 1e-5


def scouts(pair: Pair, count: int) -> Tractogram:
    """Return at most `count` streamlines from the start to the end, the likeliest first."""

    def arrivals(which: int) -> list[tuple[float, Array]]:
        random = np.random.default_rng([pair.seed, which])
        seeds = pair.seeds(which, _SEEDS, random)
        stream = random.integers(2**64, size=1, dtype="u8")
        lines, probabilities = np.empty((count, _MAX_LENGTH, 3)), np.zeros(count)
        lengths, trail = np.zeros(count, dtype=np.int64), np.empty((_MAX_LENGTH, 3))
        _scout(
            pair.fibers, pair.ends[1 - which], seeds, stream, trail, lines, lengths, probabilities
        )
        return [(probabilities[n], lines[n, : lengths[n]]) for n in np.flatnonzero(lengths > 1)]

    forward, backward = run_all(arrivals, range(2))
    ranked = sorted(
        forward + [(probability, line[::-1]) for probability, line in backward], key=lambda x: -x[0]
    )
    return Tractogram.from_streamlines(line for _, line in ranked[:count])


@kernel
def _scout(
    fibers: Fibers,
    goal: VoxelMask,
    seeds: Array,
    stream: Array,
    trail: Array,
    lines: Array,
    lengths: Array,
    probabilities: Array,
) -> None:
    """Keep in `lines` the most probable streamlines that reach the goal."""
    worst = 0
    for seed in range(len(seeds)):
        point, heading, probability = get_row(seeds, seed), any_direction(stream, 0), 1.0
        for _ in range(3):
            heading = fibers_at(fibers, point, heading)[0]
        for index in range(len(trail)):
            set_row(trail, index, point)
            if mask_contains(goal, point):
                for i in range(index + 1):
                    set_row(lines[worst], i, get_row(trail, i))
                lengths[worst], probabilities[worst] = index + 1, probability
                for n in range(len(probabilities)):
                    worst = n if probabilities[n] < probabilities[worst] else worst
                break
            point, heading, survival = step(fibers, point, heading, stream)
            probability *= survival
            if probability <= max(probabilities[worst], _MIN_PROBABILITY):
                break
