import numpy as np
import pytest
from hypothesis import given, strategies

import tractwise as tw
from helpers import seeds
from tractwise._numerics.harmonics.basis import sh_basis, sh_count
from tractwise._numerics.harmonics.horner import horner_matrix, values_of
from tractwise._numerics.harmonics.polynomial import value_of
from tractwise._runtime.jit import kernel, scratch
from tractwise._runtime.simd import FLOATS, LANES, load, load_floats, store, store_floats
from tractwise.core.harmonics import to_tensor

orders = strategies.sampled_from(range(2, 17, 2))


@kernel
def both_ways(elements, coefficients, order, ways, singly, together):
    rows = scratch()
    for k in range(3 * LANES):
        rows[k] = ways[k]
    store(rows, 3, values_of(coefficients, order, (load(rows, 0), load(rows, 1), load(rows, 2))))
    for k in range(LANES):
        together[k] = rows[3 * LANES + k]
        singly[k] = value_of(elements, order, (ways[k], ways[LANES + k], ways[2 * LANES + k]))


@given(seeds, orders)
def test_the_polynomial_is_the_harmonics_at_every_order(seed, order):
    rng = np.random.default_rng(seed)
    terms, ways = rng.normal(size=sh_count(order)), rng.normal(size=(3, LANES))
    ways[:, :3] = np.eye(3)
    ways /= np.linalg.norm(ways, axis=0)
    found = np.empty((2, LANES))
    both_ways(to_tensor(terms), horner_matrix(order) @ terms, order, ways.ravel(), *found)
    for values in found:
        assert values == pytest.approx(sh_basis(ways.T, order) @ terms, abs=1e-6)


@kernel
def in_float32(coefficients, order, ways, values):
    x, y, z = load_floats(ways, 0), load_floats(ways, FLOATS), load_floats(ways, 2 * FLOATS)
    store_floats(values, 0, values_of(coefficients, order, (x, y, z)))


@given(seeds, orders)
def test_float32_keeps_the_sharpest_fod_far_within_any_cutoff(seed, order):
    ways = np.random.default_rng(seed).normal(size=(3, FLOATS))
    ways[:, 1:4] = np.eye(3)
    basis = sh_basis((ways / np.linalg.norm(ways, axis=0)).T, order)
    ways, found = np.float32(ways / np.linalg.norm(ways, axis=0)), np.empty(FLOATS, np.float32)
    in_float32(np.float32(horner_matrix(order) @ basis[0]), order, ways, found)
    peak = sh_count(order) / (4 * np.pi)  # of a delta function, by the addition theorem
    assert found / peak == pytest.approx(basis @ basis[0] / peak, abs=1e-5 if order <= 8 else 5e-3)


def test_odfs_are_the_same_in_any_memory_layout(rng):
    data = rng.normal(size=(4, 3, 2, 15)).astype(np.float32)
    data[1, 2, 0], data[2, 0, 1, 5] = 0, np.nan
    layouts = np.asfortranarray(data), data, data[::-1].copy()[::-1]
    first, *others = (tw.OdfField(layout, np.eye(4)) for layout in layouts)
    assert np.argwhere(~first.mask.data).tolist() == [[1, 2, 0], [2, 0, 1]]
    assert not first.data[2, 0, 1].any()
    for other in others:
        np.testing.assert_allclose(other.peaks.data, first.peaks.data, atol=1e-4)
