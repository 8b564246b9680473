"""Initial curves of the global search: random curves, and diverse minimal paths."""

import numpy as np

from tractwise._runtime.jit import kernel
from tractwise._runtime.types import Array
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import Axes
from tractwise.pathways._curves import BASIS, ORDER, as_curves
from tractwise.pathways._front import Metric, propagate
from tractwise.pathways._pair import Pair

_METRIC = Metric(15.0, on_lattice=True)
_MIN_SEPARATION = 4.0  # mm from every path so far, at which a path counts as another


def random_curves(pair: Pair, count: int, random: np.random.Generator) -> Array:
    """Draw smooth curves with their ends in the regions, from nearly straight to very curved."""
    ends = np.stack([pair.centers(random.choice(voxels, count)) for voxels in pair.voxels], axis=1)
    sizes = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) * random.uniform(0.02, 0.45, count)
    coefficients = random.standard_normal((count, ORDER, 3)) / np.arange(1, ORDER + 1)[:, None] ** 2
    return BASIS @ np.hstack([ends, coefficients * sizes[:, None, None]])


def minimal_paths(pair: Pair, axes: Axes, count: int) -> Array:
    """Return curves along the cheapest paths that differ; random curves miss thin bundles.

    Where the fronts from both regions run along one stretch, that stretch is on a route which no
    small change makes cheaper.
    """
    forward, backward = (
        propagate(axes, pair.grid, source, _METRIC, goal=target)
        for source, target in (pair.voxels, pair.voxels[::-1])
    )
    total = forward.costs + backward.costs
    voxels = np.flatnonzero(np.isfinite(total))
    lengths = np.zeros(len(total), dtype=np.int64)
    _shared_stretches(forward.parents, backward.parents, voxels, lengths)
    firsts = np.flatnonzero(lengths)
    # Alternate by cost and by cost per length, or short paths would crowd out a long, good one.
    cheap, good = (
        firsts[np.argsort(key, kind="stable")[: 3 * count]]
        for key in (total[firsts], total[firsts] / lengths[firsts])
    )
    paths: list[Array] = []
    taken = np.full((1, 3), np.inf)
    for first in np.column_stack([cheap, good]).ravel().tolist():
        onward = backward.path(first)
        middle = pair.centers(np.array(onward[min(lengths[first] // 2, len(onward) - 1)]))
        if len(paths) < count and ((taken - middle) ** 2).sum(axis=1).min() > _MIN_SEPARATION**2:
            paths.append(pair.centers(np.array(forward.path(first)[:0:-1] + onward)))
            taken = np.vstack([taken, paths[-1]])
    return as_curves(Tractogram.from_streamlines(paths))


@kernel
def _shared_stretches(forward: Array, backward: Array, voxels: Array, lengths: Array) -> None:
    """At the first voxel of each stretch that both fronts share, count its steps."""
    for first in voxels:
        if forward[first] < 0 or backward[forward[first]] != first:
            voxel = first
            while backward[voxel] >= 0 and forward[backward[voxel]] == voxel:
                voxel = backward[voxel]
                lengths[first] += 1
