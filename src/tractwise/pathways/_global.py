"""Wu's global tracking: every distinct bundle between two regions, each with a test."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import check_count, check_range
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import scrambled
from tractwise.pathways._curves import (
    Landscape,
    as_curves,
    as_tracts,
    costs_of,
    finer,
    wander,
)
from tractwise.pathways._pair import Bundle, Found, Pair
from tractwise.pathways._scouts import scouts
from tractwise.pathways._splitting import distinct, merged, split
from tractwise.pathways._starts import cheap_paths, random_curves
from tractwise.pathways._support import best_support, member_supports

_RANDOM, _BEST_RANDOM, _PATHS = 20_000, 16, 56
_GROUPS = 10  # the best, which are refined
_POPULATION, _GENERATIONS = 10, 3
_SCOUTS, _SCOUTED_GROUPS = 24, 3
_TESTED = 2  # curves of each group
_DRIFTS = 1500, 150, 50  # moves that are tried on each copy of a curve, round by round
_JUNK = 3.0  # times the best bundle's cost


class _Group(NamedTuple):
    curves: Array  # best first
    cost: float  # of the best


def global_tracking(pair: Pair, *, fiber_weight: float, alpha: float, nulls: int) -> Found:
    """Search the field, and `nulls` fields of random directions in the very same way."""
    check_range("fiber_weight", fiber_weight, 0.1, 10)
    check_range("alpha", alpha, 0, 1, above=True)
    check_count("nulls", nulls, 3)
    check_range("nulls", nulls, 3, 200)
    land = Landscape(pair.axes, float(fiber_weight), *pair.ends)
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
    groups = sorted(groups + _scouted(pair, land), key=lambda group: group.cost)
    # Each null gives its best group, so the test allows for there being several.
    null = np.log([found[0].cost for found in others])
    error = max(null.std(ddof=1), 0.02) * np.sqrt(1 + 1 / nulls)

    def p_value(group: _Group) -> float:
        return t_below((np.log(group.cost + 1e-9) - null.mean()) / error, nulls - 1)

    tested = run_all(lambda group: _tested(pair, group, p_value(group)), groups)
    real: list[int] = []
    for n, (group, bundle) in enumerate(zip(groups, tested, strict=True)):
        if not pair.accepts(bundle.support):
            continue
        if bundle.p_value > alpha:
            tested[n] = _because(bundle, "costs no less than routes through random directions")
        elif real and group.cost > _JUNK * groups[real[0]].cost + fiber_weight:
            tested[n] = _because(bundle, f"costs over {_JUNK:g} times as much as the best route")
        else:
            real.append(n)
    alike = ([real[n] for n in same] for same in merged(pair, [groups[n].curves[0] for n in real]))
    bundles = [
        tested[same[0]]._replace(
            tracts=_filled(pair, land, [groups[n] for n in same], tested[same[0]].tracts[:1])
        )
        for same in alike
    ]
    return Found(bundles, distinct([b for n, b in enumerate(tested) if n not in real], bundles))


def t_below(t: float, freedom: int) -> float:
    """Return Student's distribution function. SciPy's would take a tenth of the run to import."""
    places, weights = np.polynomial.legendre.leggauss(64)

    def area(angle: float) -> float:
        return angle * float(weights @ np.sin(angle * (places + 1) / 2) ** (freedom - 1))

    return area(np.pi / 2 + np.arctan(t / np.sqrt(freedom))) / area(np.pi)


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


def _scouted(pair: Pair, land: Landscape) -> list[_Group]:
    """Return the groups of test streamlines that join the regions. Random fields have none."""
    lines = scouts(pair, _SCOUTS)
    if not len(lines):
        return []
    curves = as_curves(lines)
    costs = costs_of(land.axes, land.alpha, finer(curves))
    groups = sorted(split(curves, 2 * float(pair.grid.voxel_size.mean())), key=min)
    return [_Group(curves[own], float(costs[own].min())) for own in groups[:_SCOUTED_GROUPS]]


def _tested(pair: Pair, group: _Group, p_value: float) -> Bundle:
    """Return a group's best few curves, the best supported first."""
    tracts = _as_streamlines(pair, finer(group.curves[:_TESTED]))
    best, support = best_support(pair, tracts)
    return Bundle(tracts[np.roll(np.arange(len(tracts)), -best)], support, group.cost, p_value)


def _because(bundle: Bundle, reason: str) -> Bundle:
    return bundle._replace(support=bundle.support._replace(reason=reason))


def _as_streamlines(pair: Pair, curves: Array) -> Tractogram:
    return resample(as_tracts(curves), spacing=float(pair.grid.voxel_size.min()) / 2)


def _filled(pair: Pair, land: Landscape, groups: list[_Group], tested: Tractogram) -> Tractogram:
    """Let copies of the best curves drift over the bundle's whole section: it is not one curve."""
    near = [group.curves for group in groups if group.cost < 1.3 * groups[0].cost + land.alpha]
    starts = np.vstack(near)[
        np.argsort(np.concatenate([np.arange(len(c)) for c in near]), kind="stable")
    ]
    # With smoothness counting less, they do not crowd to the inside of each bend.
    land = land._replace(alpha=4 * land.alpha)
    limit = 1.3 * costs_of(land.axes, land.alpha, starts).min() + 1.5 * land.alpha
    kept, passed = [tested], starts[:0]
    for moves in _DRIFTS:
        missing = pair.count - 1 - len(passed)
        if missing == 0:
            break
        # In a thin bundle most copies stray and fail, so the next ones start from those that pass.
        parents = passed if len(passed) else starts
        copies = parents[np.arange(missing + pair.count // 4) % len(parents)]
        curves = _drifted(pair, land, copies, limit, moves)
        drifted = _as_streamlines(pair, finer(curves))
        supports = member_supports(pair, drifted)
        good = np.argsort(-supports, kind="stable")[: min(missing, np.count_nonzero(supports))]
        kept.append(drifted[good])
        passed = np.vstack([passed, curves[good]])
    return Tractogram.concatenate(kept)


def _drifted(pair: Pair, land: Landscape, curves: Array, limit: float, moves: int) -> Array:
    """Move curves at random, as far as their cost stays under a limit."""

    def drift(part: slice) -> Array:
        random = np.random.default_rng([pair.seed, part.start, moves])
        moved = wander(land, curves[part], moves, random, np.full(len(curves[part]), limit))[0]
        return wander(land, moved, moves // 5, random)[0]

    return np.vstack(run_all(drift, blocks(len(curves), 16)))
