"""Wu's global tracking: every distinct bundle between two regions, each with a test."""

from typing import NamedTuple

import numpy as np

from tractwise.core._errors import check_count, check_range
from tractwise.core._image import Image
from tractwise.core._regions import cropped
from tractwise.core._resampling import resample
from tractwise.core._threads import blocks, run_all
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import Array
from tractwise.core._voxel_mask import VoxelMask, voxel_mask
from tractwise.pathways._axes import scrambled
from tractwise.pathways._curves import ALPHA, Landscape, as_tracts, costs_of, finer, wander
from tractwise.pathways._pair import Bundle, Found, Pair
from tractwise.pathways._splitting import merged, split
from tractwise.pathways._starts import cheap_paths, random_curves
from tractwise.pathways._support import is_supported, tell_of_unsupported

_RANDOM, _BEST_RANDOM, _PATHS = 20_000, 16, 56
_GROUPS = 10  # the best, which are refined
_POPULATION, _GENERATIONS = 10, 3
_ROBUST = 0.2  # the share of nearby curves that the fibers must bear out
_JUNK = 3.0  # times the best bundle's cost


class _Group(NamedTuple):
    curves: Array  # best first
    cost: float  # of the best


def global_tracking(
    pair: Pair, *, fiber_weight: float = ALPHA, alpha: float = 0.05, nulls: int = 5
) -> Found:
    """Search the field, and `nulls` fields of random directions in the very same way."""
    check_range("fiber_weight", fiber_weight, 0.1, 10)
    check_range("alpha", alpha, 0, 1, above=True)
    check_count("nulls", nulls, 3)
    check_range("nulls", nulls, 3, 200)
    land = Landscape(pair.axes, float(fiber_weight), *(_end_mask(pair, n) for n in range(2)))
    drawn = random_curves(pair, _RANDOM, np.random.default_rng(pair.seed))

    def search(number: int) -> list[_Group]:
        random = np.random.default_rng([pair.seed, number])
        return _search(
            pair,
            land._replace(axes=scrambled(land.axes, random)) if number else land,
            drawn,
            random,
        )

    groups, *others = run_all(search, range(nulls + 1), "Searching")
    # Each null gives its best group, so the test allows for there being several.
    null = np.log([found[0].cost for found in others])
    error = max(null.std(ddof=1), 0.02) * np.sqrt(1 + 1 / nulls)

    def p_value(group: _Group) -> float:
        return t_below((np.log(group.cost + 1e-9) - null.mean()) / error, nulls - 1)

    significant = [group for group in groups if p_value(group) <= alpha]
    real = [g for g in run_all(lambda g: _supported(pair, land, g), significant) if len(g.curves)]
    if significant and not real:
        tell_of_unsupported()
    real = [group for group in real if group.cost <= _JUNK * real[0].cost + fiber_weight]
    alike = ([real[n] for n in same] for same in merged(pair, [group.curves[0] for group in real]))
    return Found(
        [Bundle(_filled(pair, land, same), same[0].cost, p_value(same[0])) for same in alike]
    )


def t_below(t: float, freedom: int) -> float:
    """Return Student's distribution function. SciPy's would take a tenth of the run to import."""
    places, weights = np.polynomial.legendre.leggauss(64)

    def area(angle: float) -> float:
        return angle * float(weights @ np.sin(angle * (places + 1) / 2) ** (freedom - 1))

    return area(np.pi / 2 + np.arctan(t / np.sqrt(freedom))) / area(np.pi)


def _end_mask(pair: Pair, which: int) -> VoxelMask:
    inside = np.zeros(len(pair.axes.values), dtype=bool)
    inside[pair.voxels[which]] = True
    return voxel_mask(cropped(Image(inside.reshape(pair.grid.shape, order="F"), pair.grid.affine)))


def _search(pair: Pair, land: Landscape, drawn: Array, random: np.random.Generator) -> list[_Group]:
    """Return the best groups of curves, best first."""
    best = drawn[np.argsort(costs_of(land.axes, land.alpha, drawn))[:_BEST_RANDOM]]
    curves, costs = wander(
        land, np.vstack([cheap_paths(pair, land.axes, _PATHS), best]), 700, random
    )
    groups = split(curves, 2 * float(pair.grid.voxel_size.mean()))
    groups = sorted(groups, key=lambda members: costs[members].min())[:_GROUPS]
    refined = [_refined(land, curves[members], costs[members], random) for members in groups]
    return sorted(refined, key=lambda group: group.cost)


def _refined(land: Landscape, curves: Array, costs: Array, random: np.random.Generator) -> _Group:
    """Resample by cost, perturb by about the group's spread, and keep the best; again and again."""
    for _ in range(_GENERATIONS):
        weights = np.exp((costs.min() - costs) / (costs.std() + 1e-9))
        parents = curves[random.choice(len(curves), 20 * _POPULATION, p=weights / weights.sum())]
        mixes = random.standard_normal((len(parents), len(curves))) * 0.5 / np.sqrt(len(curves))
        moves = np.tensordot(mixes, curves - curves.mean(axis=0), axes=1)
        moves -= np.linspace(
            moves[:, 0], moves[:, -1], moves.shape[1], axis=1
        )  # ends stay in their regions
        pool = np.vstack([curves, parents + moves])
        kept = pool[np.argsort(costs_of(land.axes, land.alpha, pool))[:_POPULATION]]
        curves, costs = wander(land, kept, 200, random)
    # Judged between the points that it was fitted at too, a curve gains nothing by dodging voxels.
    costs = costs_of(land.axes, land.alpha, finer(curves))
    return _Group(curves[np.argsort(costs)], float(costs.min()))


def _supported(pair: Pair, land: Landscape, group: _Group) -> _Group:
    """Keep the curves that the fibers bear out, unless that hangs on one lucky course."""
    curves = np.vstack([group.curves, _drifted(pair, land, group.curves, slice(0, 30), 500)])
    kept = is_supported(pair.axes, as_tracts(finer(curves)), pair.max_gap)
    return group._replace(curves=curves[kept & (kept[len(group.curves) :].mean() >= _ROBUST)])


def _filled(pair: Pair, land: Landscape, groups: list[_Group]) -> Tractogram:
    """Let copies of the best curves drift over the bundle's whole section: it is not one curve."""
    near = [group.curves for group in groups if group.cost < 1.3 * groups[0].cost + land.alpha]
    starts = np.vstack(near)[
        np.argsort(np.concatenate([np.arange(len(c)) for c in near]), kind="stable")
    ]
    parts = blocks(pair.count + pair.count // 4, 16)
    curves = finer(np.vstack(run_all(lambda part: _drifted(pair, land, starts, part, 1500), parts)))
    kept = is_supported(pair.axes, as_tracts(curves), pair.max_gap)
    curves = np.vstack([curves[kept], finer(starts)])[: pair.count]
    return resample(as_tracts(curves), spacing=float(pair.grid.voxel_size.min()) / 2)


def _drifted(pair: Pair, land: Landscape, curves: Array, copies: slice, tries: int) -> Array:
    """Move copies of some curves at random, as far as they stay nearly as good as the best."""
    # With smoothness counting less, they do not crowd to the inside of each bend.
    land = land._replace(alpha=4 * land.alpha)
    limit = 1.3 * costs_of(land.axes, land.alpha, curves).min() + 1.5 * land.alpha
    random = np.random.default_rng([pair.seed, copies.start, tries])
    starts = curves[np.arange(copies.start, copies.stop) % len(curves)]
    moved = wander(land, starts, tries, random, np.full(len(starts), limit))[0]
    return wander(land, moved, 300, random)[0]
