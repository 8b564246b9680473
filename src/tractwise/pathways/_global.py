"""Wu's global tracking: every distinct bundle between two regions, each with a test."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import check_count, check_range
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import randomized_directions
from tractwise.pathways._curves import (
    CostTerms,
    as_curves,
    as_tracts,
    costs_of,
    finer,
    local_search,
)
from tractwise.pathways._pair import Bundle, ConnectorResult, Pair
from tractwise.pathways._scouts import scouts
from tractwise.pathways._splitting import distinct, merged, split
from tractwise.pathways._starts import minimal_paths, random_curves
from tractwise.pathways._support import best_support, member_supports

_RANDOM, _BEST_RANDOM, _PATHS = 20_000, 16, 56
_GROUPS = 10  # the best, which are refined
_POPULATION, _GENERATIONS = 10, 3
_SCOUTS, _SCOUTED_GROUPS = 24, 3
_TESTED = 2  # curves of each group
_DRIFTS = 1500, 150, 50  # moves that are tried on each copy of a curve, round by round
_MAX_COST_RATIO = 3.0  # times the best bundle's cost


class _Group(NamedTuple):
    curves: Array  # best first
    cost: float  # of the best


def global_tracking(
    pair: Pair, *, fiber_weight: float, alpha: float, nulls: int
) -> ConnectorResult:
    """Search the field, and in the same way `nulls` null fields of random directions."""
    check_range("fiber_weight", fiber_weight, 0.1, 10)
    check_range("alpha", alpha, 0, 1, above=True)
    check_count("nulls", nulls, 3)
    check_range("nulls", nulls, 3, 200)
    cost_terms = CostTerms(pair.axes, float(fiber_weight), *pair.ends)
    random_starts = random_curves(pair, _RANDOM, np.random.default_rng(pair.seed))

    def search(number: int) -> list[_Group]:
        random = np.random.default_rng([pair.seed, number])
        return _search(
            pair,
            cost_terms._replace(axes=randomized_directions(cost_terms.axes, random))
            if number
            else cost_terms,
            random_starts,
            random,
        )

    groups, *null_searches = run_all(search, range(nulls + 1), "Searching")
    groups = sorted(groups + _scouted(pair, cost_terms), key=lambda group: group.cost)
    # Each null field gives its best group, which corrects for multiple comparisons.
    null = np.log([null_groups[0].cost for null_groups in null_searches])
    error = max(null.std(ddof=1), 0.02) * np.sqrt(1 + 1 / nulls)

    def p_value(group: _Group) -> float:
        return t_below((np.log(group.cost + 1e-9) - null.mean()) / error, nulls - 1)

    tested = run_all(lambda group: _tested(pair, group, p_value(group)), groups)
    accepted: list[int] = []
    for n, (group, bundle) in enumerate(zip(groups, tested, strict=True)):
        if not pair.accepts(bundle.support):
            continue
        if bundle.p_value > alpha:
            tested[n] = _with_reason(bundle, "costs no less than routes through random directions")
        elif accepted and group.cost > _MAX_COST_RATIO * groups[accepted[0]].cost + fiber_weight:
            tested[n] = _with_reason(
                bundle, f"costs over {_MAX_COST_RATIO:g} times as much as the best route"
            )
        else:
            accepted.append(n)
    merged_groups = (
        [accepted[n] for n in same]
        for same in merged(pair, [groups[n].curves[0] for n in accepted])
    )
    bundles = [
        tested[same[0]]._replace(
            tracts=_filled(pair, cost_terms, [groups[n] for n in same], tested[same[0]].tracts[:1])
        )
        for same in merged_groups
    ]
    return ConnectorResult(
        bundles, distinct([b for n, b in enumerate(tested) if n not in accepted], bundles)
    )


def t_below(t: float, freedom: int) -> float:
    """Return the CDF of Student's t. SciPy's would take a tenth of the run to import."""
    nodes, weights = np.polynomial.legendre.leggauss(64)

    def area(angle: float) -> float:
        return angle * float(weights @ np.sin(angle * (nodes + 1) / 2) ** (freedom - 1))

    return area(np.pi / 2 + np.arctan(t / np.sqrt(freedom))) / area(np.pi)


def _search(
    pair: Pair, cost_terms: CostTerms, random_starts: Array, random: np.random.Generator
) -> list[_Group]:
    """Return the best groups of curves, best first."""
    best = random_starts[
        np.argsort(costs_of(cost_terms.axes, cost_terms.alpha, random_starts))[:_BEST_RANDOM]
    ]
    curves, costs = local_search(
        cost_terms, np.vstack([minimal_paths(pair, cost_terms.axes, _PATHS), best]), 700, random
    )
    groups = split(curves, 2 * float(pair.grid.voxel_size.mean()))
    groups = sorted(groups, key=lambda members: costs[members].min())[:_GROUPS]
    refined = [_refined(cost_terms, curves[members], costs[members], random) for members in groups]
    return sorted(refined, key=lambda group: group.cost)


def _refined(
    cost_terms: CostTerms, curves: Array, costs: Array, random: np.random.Generator
) -> _Group:
    """For each generation: resample by cost, perturb by the group's spread, keep the best."""
    for _ in range(_GENERATIONS):
        weights = np.exp((costs.min() - costs) / (costs.std() + 1e-9))
        parents = curves[random.choice(len(curves), 20 * _POPULATION, p=weights / weights.sum())]
        mixes = random.standard_normal((len(parents), len(curves))) * 0.5 / np.sqrt(len(curves))
        moves = np.tensordot(mixes, curves - curves.mean(axis=0), axes=1)
        # The ends stay in their regions.
        moves -= np.linspace(moves[:, 0], moves[:, -1], moves.shape[1], axis=1)
        pool = np.vstack([curves, parents + moves])
        kept = pool[np.argsort(costs_of(cost_terms.axes, cost_terms.alpha, pool))[:_POPULATION]]
        curves, costs = local_search(cost_terms, kept, 200, random)
    # Evaluated at finer spacing, a curve gains nothing by stepping over voxels.
    costs = costs_of(cost_terms.axes, cost_terms.alpha, finer(curves))
    return _Group(curves[np.argsort(costs)], float(costs.min()))


def _scouted(pair: Pair, cost_terms: CostTerms) -> list[_Group]:
    """Return the groups of test streamlines that join the regions. Random fields have none."""
    lines = scouts(pair, _SCOUTS)
    if not len(lines):
        return []
    curves = as_curves(lines)
    costs = costs_of(cost_terms.axes, cost_terms.alpha, finer(curves))
    groups = sorted(split(curves, 2 * float(pair.grid.voxel_size.mean())), key=min)
    return [
        _Group(curves[members], float(costs[members].min())) for members in groups[:_SCOUTED_GROUPS]
    ]


def _tested(pair: Pair, group: _Group, p_value: float) -> Bundle:
    """Return a group's best few curves, the best supported first."""
    tracts = _as_streamlines(pair, finer(group.curves[:_TESTED]))
    best, support = best_support(pair, tracts)
    return Bundle(tracts[np.roll(np.arange(len(tracts)), -best)], support, group.cost, p_value)


def _with_reason(bundle: Bundle, reason: str) -> Bundle:
    return bundle._replace(support=bundle.support._replace(reason=reason))


def _as_streamlines(pair: Pair, curves: Array) -> Tractogram:
    return resample(as_tracts(curves), spacing=float(pair.grid.voxel_size.min()) / 2)


def _filled(
    pair: Pair, cost_terms: CostTerms, groups: list[_Group], tested: Tractogram
) -> Tractogram:
    """Fill the bundle's cross-section by random drift of copies of its best curves."""
    near = [
        group.curves for group in groups if group.cost < 1.3 * groups[0].cost + cost_terms.alpha
    ]
    starts = np.vstack(near)[
        np.argsort(np.concatenate([np.arange(len(c)) for c in near]), kind="stable")
    ]
    # With smoothness counting less, they do not crowd to the inside of each bend.
    cost_terms = cost_terms._replace(alpha=4 * cost_terms.alpha)
    limit = 1.3 * costs_of(cost_terms.axes, cost_terms.alpha, starts).min() + 1.5 * cost_terms.alpha
    kept, passed = [tested], starts[:0]
    for moves in _DRIFTS:
        missing = pair.count - 1 - len(passed)
        if missing == 0:
            break
        # In a thin bundle most copies stray and fail, so the next ones start from those that pass.
        parents = passed if len(passed) else starts
        copies = parents[np.arange(missing + pair.count // 4) % len(parents)]
        curves = _drifted(pair, cost_terms, copies, limit, moves)
        drifted = _as_streamlines(pair, finer(curves))
        supports = member_supports(pair, drifted)
        good = np.argsort(-supports, kind="stable")[: min(missing, np.count_nonzero(supports))]
        kept.append(drifted[good])
        passed = np.vstack([passed, curves[good]])
    return Tractogram.concatenate(kept)


def _drifted(pair: Pair, cost_terms: CostTerms, curves: Array, limit: float, moves: int) -> Array:
    """Move curves at random, as far as their cost stays under a limit."""

    def drift(part: slice) -> Array:
        random = np.random.default_rng([pair.seed, part.start, moves])
        moved = local_search(
            cost_terms, curves[part], moves, random, np.full(len(curves[part]), limit)
        )[0]
        return local_search(cost_terms, moved, moves // 5, random)[0]

    return np.vstack(run_all(drift, blocks(len(curves), 16)))
