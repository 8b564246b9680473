"""The likeliest test streamlines that run from one region to the other of their own accord.

Wu's cost is a mean, so the cheapest curve of a real bundle may hook sharply into a region and fail
the test of support. These give the bundle another course to be judged by.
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
_LONGEST = 300  # mm
_LEAST_CHANCE = 1e-5


def scouts(pair: Pair, count: int) -> Tractogram:
    """Return at most `count` streamlines from the start to the end, the likeliest first."""

    def arrivals(which: int) -> list[tuple[float, Array]]:
        random = np.random.default_rng([pair.seed, which])
        seeds, stream = (
            pair.seeds(which, _SEEDS, random),
            random.integers(2**64, size=1, dtype="u8"),
        )
        lines, chances = np.empty((count, _LONGEST, 3)), np.zeros(count)
        lengths, trail = np.zeros(count, dtype=np.int64), np.empty((_LONGEST, 3))
        _scout(pair.fibers, pair.ends[1 - which], seeds, stream, trail, lines, lengths, chances)
        return [(chances[n], lines[n, : lengths[n]]) for n in np.flatnonzero(lengths > 1)]

    out, back = run_all(arrivals, range(2))
    found = sorted(out + [(chance, line[::-1]) for chance, line in back], key=lambda x: -x[0])
    return Tractogram.from_streamlines(line for _, line in found[:count])


@kernel
def _scout(
    fibers: Fibers,
    goal: VoxelMask,
    seeds: Array,
    stream: Array,
    trail: Array,
    lines: Array,
    lengths: Array,
    chances: Array,
) -> None:
    """Keep in `lines` the streamlines that reach the goal with the greatest chances."""
    worst = 0
    for seed in range(len(seeds)):
        point, heading, chance = get_row(seeds, seed), any_direction(stream, 0), 1.0
        for _ in range(3):
            heading = fibers_at(fibers, point, heading)[0]
        for at in range(len(trail)):
            set_row(trail, at, point)
            if mask_contains(goal, point):
                for i in range(at + 1):
                    set_row(lines[worst], i, get_row(trail, i))
                lengths[worst], chances[worst] = at + 1, chance
                for n in range(len(chances)):
                    worst = n if chances[n] < chances[worst] else worst
                break
            point, heading, onward = step(fibers, point, heading, stream)
            chance *= onward
            if chance <= max(chances[worst], _LEAST_CHANCE):
                break
