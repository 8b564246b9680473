from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.integrate import lebedev_rule
from scipy.optimize import minimize
from scipy.spatial import KDTree

import crossings
import tractwise as tw
from helpers import angles, seeds
from tractwise._numerics.harmonics.basis import sh_basis
from tractwise.core import from_tensors, stationary_points, to_tensor, to_traceless

even = strategies.sampled_from([2, 4, 6, 8])
NODES, WEIGHTS = lebedev_rule(41)
_HEIGHTS, _TURNS = 1 - (2 * np.arange(10_000) + 1) / 10_000, np.arange(10_000) * 2.399963229728653
MESH = np.c_[np.sqrt(1 - _HEIGHTS**2)[:, None] * np.c_[np.cos(_TURNS), np.sin(_TURNS)], _HEIGHTS]
AROUND = KDTree(MESH).query(MESH, 13)[1][:, 1:]


def random_terms(seed, order):
    return np.random.default_rng(seed).normal(size=(order + 1) * (order + 2) // 2)


def one_voxel(terms):
    return tw.OdfField(np.reshape(terms, (1, 1, 1, -1)), np.eye(4))


def whole(elements):
    """The full array of a symmetric tensor."""
    order = round((np.sqrt(8 * len(elements) + 1) - 3) / 2)
    named = dict(zip(combinations_with_replacement(range(3), order), elements, strict=True))
    return np.reshape(
        [named[tuple(sorted(i))] for i in product(range(3), repeat=order)], (3,) * order
    )


def contracted(tensor, x, times):
    for _ in range(times):
        tensor = tensor @ x
    return tensor


def test_the_basis_is_orthonormal():
    basis = sh_basis(NODES.T, 16)
    assert basis.T * WEIGHTS @ basis == pytest.approx(np.eye(153), abs=1e-12)


@given(seeds, even)
def test_the_three_forms_are_one_function(seed, order):
    terms, x = random_terms(seed, order), MESH[seed % 10_000]
    wanted, parts = sh_basis(x, order) @ terms, to_traceless(terms)
    assert contracted(whole(to_tensor(terms)), x, order) == pytest.approx(wanted, abs=1e-10)
    tensors = [whole(part) for part in parts]
    assert sum(contracted(t, x, t.ndim) for t in tensors) == pytest.approx(wanted, abs=1e-10)
    assert max(np.abs(np.trace(t)).max() for t in tensors[1:]) < 1e-10
    assert from_tensors(*parts) == pytest.approx(terms, abs=1e-10)
    assert from_tensors(to_tensor(terms)) == pytest.approx(terms, abs=1e-10)
    values = sh_basis(NODES.T, order) @ terms * WEIGHTS
    equation_24 = (15 * NODES * values @ NODES.T - 5 * values.sum() * np.eye(3)) / (8 * np.pi)
    assert tensors[1] == pytest.approx(equation_24, abs=1e-10)


def test_smoothings_scale_each_order_and_heat_adds_up():
    field = one_voxel(np.ones(45))
    for scheme, factor in ("heat", np.exp(-0.2)), ("first", 1 / 1.2), ("second", 1 / 5):
        assert field.smoothed(0.01, scheme=scheme).data[0, 0, 0, [0, 6, 14]] == pytest.approx(
            [1, factor, factor]
        )
    assert field.smoothed(0.01).smoothed(0.02).data == pytest.approx(field.smoothed(0.03).data)


@given(seeds, strategies.sampled_from([4, 6, 8]))
def test_no_maximum_of_a_dense_search_is_missed_and_each_is_level(seed, order):
    terms = random_terms(seed, order)
    found, tensor = stationary_points(terms), whole(to_tensor(terms))
    assert (found.kinds != 0).sum() - (found.kinds == 0).sum() == 1
    for x, value in zip(found.directions, found.values, strict=True):
        pushed = contracted(tensor, x, order - 1)
        assert order * np.linalg.norm(np.cross(pushed, x)) < 1e-8
        assert value == pytest.approx(pushed @ x)
    values = sh_basis(MESH, order) @ terms
    tops = np.flatnonzero(values > values[AROUND].max(axis=1))
    maxima = found.directions[found.kinds == 1]
    for top in MESH[tops[angles(MESH[tops, None], maxima).min(axis=1) > 2]]:
        # A mesh has false tops along a slanted ridge. Climbing on must end at a known maximum.
        climbed = minimize(
            lambda x: -sh_basis(x / np.linalg.norm(x), order) @ terms + (x @ x - 1) ** 2,
            top,
            method="Nelder-Mead",
            options={"initial_simplex": top + 1e-3 * np.eye(4, 3), "fatol": 1e-10},
        )
        assert angles(climbed.x, maxima).min() < 0.1
    peaks = one_voxel(terms).find_peaks(count=20, share=0).vectors[0, 0, 0]
    heights, saddles = found.values[found.kinds == 1], found.kinds == 0
    passes = found.values[saddles][
        angles(maxima[:, None], found.directions[saddles]).argmin(axis=1)
    ]
    is_clear = heights - np.maximum(passes, max(values.min(), 0)) > 0.005 * np.ptp(values)
    sizes = np.linalg.norm(peaks, axis=1)
    gaps = np.abs(heights[:, None] - sizes[sizes > 0])
    assert (gaps[is_clear] < 1e-4).any(axis=1).all()
    assert (gaps < 1e-4).any(axis=0).all()


def test_flat_and_ring_shaped_functions_have_no_maxima():
    ring = -sh_basis((0.3, 0.5, 0.8), 2) + np.eye(6)[0]
    for terms in np.eye(15)[0], np.zeros(15), np.pad(ring, (0, 9)):
        assert not (stationary_points(terms).kinds == 1).any()
        assert not one_voxel(terms).peaks.data.any()


@pytest.mark.parametrize("apart", [0, 90])
def test_clean_fibers_are_found_to_a_few_hundredths_of_a_degree(apart, rng):
    axes, scheme = crossings.fibers(apart, 30, rng), crossings.scheme(80, 1500)
    found = crossings.fitted(crossings.signal(axes, scheme), scheme, model="qball")
    error, right = crossings.scores(found.peaks.vectors, axes)
    assert error < 0.03
    assert right == 1


def test_the_karcher_mean_of_two_is_the_square_of_their_roots_sum():
    def fitted(values):
        return one_voxel(values * WEIGHTS @ sh_basis(NODES.T, 8))

    roots = [0.3 + NODES[axis] ** 2 for axis in (0, 1)]
    middle = (roots[0] + roots[1]) ** 2
    wanted = fitted(middle / (middle @ WEIGHTS) * 2 * (roots[0] ** 2 @ WEIGHTS)).data.ravel()
    first, second = fitted(roots[0] ** 2), fitted(3 * roots[1] ** 2)
    assert tw.core.average_odfs([first, second]).data.ravel() == pytest.approx(wanted, abs=0.01)
    both = tw.OdfField(np.r_[first.data, second.data], np.eye(4))
    assert both.sample((0.5, 0, 0)) == pytest.approx(wanted, abs=0.01)
    assert np.abs(both.sample((0.5, 0, 0), interpolation="linear") - wanted).max() > 0.1
    lobed = one_voxel(random_terms(0, 8))
    assert lobed.sample((0, 0, 0)) == pytest.approx(lobed.data.ravel(), abs=1e-4)


def test_gfa_and_the_share_of_order_2_by_hand():
    coefficients = np.zeros((1, 1, 1, 15))
    coefficients[..., [0, 1, 5, 6, 14]] = 5, 1, 2, 3, 4
    field = tw.OdfField(coefficients, np.eye(4))
    assert field.gfa.data.item() == pytest.approx(np.sqrt(30 / 55))
    assert field.order2_share.data.item() == pytest.approx(5 / 30)


@pytest.mark.parametrize(("height", "count"), [(0.31, 1), (0.35, 2)])
def test_a_peak_counts_from_a_third_of_the_highest(height, count):
    tensor = np.eye(45)[0] + height * np.eye(45)[-1]  # x⁸ and z⁸
    field = tw.OdfField(tw.core.from_tensors(tensor).reshape(1, 1, 1, -1), np.eye(4))
    assert field.peaks.count.data.item() == count
