from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import interpolate
from scipy.special import comb

import tractwise as tw
from helpers import files_under, sample, seeds
from tractwise import CosineSeries
from tractwise.bundles._similar import _closest, _compare

COURSES = {
    "touch": [[(-40, 30, 0), (0, 4, 0), (40, 30, 0)], [(-40, -30, 0), (0, -4, 0), (40, -30, 0)]],
    "cross": [[(-45, -20, 0), (0, 0, 0), (45, 20, 0)], [(-45, 20, 0), (0, 0, 0), (45, -20, 0)]],
    "share a trunk": [
        [(-45, 0, 0), (-25, 0, 0), (-5, 0, 0), (15, 12 * s, 0), (30, 38 * s, 0)] for s in (1, -1)
    ],
}


def adjusted_rand(truth, numbers):
    found = np.where(numbers > 0, numbers, numbers.max() + 1 + np.arange(len(numbers)))
    both = comb(np.unique(np.c_[truth, found], axis=0, return_counts=True)[1], 2).sum()
    a, b = (comb(np.bincount(labels), 2).sum() for labels in (truth, found))
    chance = a * b / comb(len(truth), 2)
    return (both - chance) / ((a + b) / 2 - chance)


def bundles(courses, rng, count=150):
    lines = []
    for course in courses:
        spline = interpolate.PchipInterpolator(np.linspace(0, 1, len(course)), course)
        for _ in range(count):
            along = np.linspace(rng.uniform(0, 0.08), rng.uniform(0.92, 1), rng.integers(30, 90))
            lines.append(
                spline(along) + rng.uniform(-4, 4, 3) + np.outer(along - 0.5, rng.normal(0, 1, 3))
            )
    return lines, np.repeat(range(len(courses)), count)


@pytest.mark.parametrize("method", ["similar", "cosine"])
@pytest.mark.parametrize("how", COURSES)
@pytest.mark.parametrize("count", [40, 1500])
def test_bundles_are_separated_whatever_the_order_and_directions(method, how, count, rng):
    lines, truth = bundles(COURSES[how], rng, count)
    found = tw.cluster(tw.Tractogram.from_streamlines(lines), method=method).streamline_data[
        "bundle"
    ]
    assert adjusted_rand(truth, found) >= 0.95
    order = rng.permutation(len(lines))
    mixed = tw.Tractogram.from_streamlines([lines[n][:: rng.choice([1, -1])] for n in order])
    assert (
        adjusted_rand(found[order], tw.cluster(mixed, method=method).streamline_data["bundle"])
        > 0.999
    )


def test_similarity_by_hand():
    a, b = (
        np.outer(np.arange(0, 31, 3), (1, 0, 0)),
        np.outer(np.arange(60, 8, -3), (1, 0, 0)) + np.array([0, 4, 0]),
    )
    tracts, scores = tw.Tractogram.from_streamlines([a, b]), np.zeros(1)
    _compare(tracts.points, tracts.offsets, np.array([[0, 1]]), 5.0, scores)
    assert scores[0] == pytest.approx(21 / 60 * np.exp(-4 / 5))


@numba.njit
def closest(a, b):
    return _closest(a, b)


@given(seeds)
def test_the_closest_points_of_two_fibers_are_not_skipped(seed):
    steps = np.random.default_rng(seed).normal(size=(2, 40, 3)).cumsum(axis=1)
    a, b = (3 * steps / np.linalg.norm(steps, axis=2, keepdims=True)).cumsum(axis=1)
    b -= b[20] - a[9] + (2, 5, 1)
    distances = np.linalg.norm(a[:, None] - b, axis=2)
    assert distances[closest(a, b)] == distances.min()


def test_labeled_real_bundles_mixed_together():
    scores = []
    for subject in sorted(sample("bundles/five_subjects").iterdir()):
        mixed = tw.Tractogram.concatenate(map(tw.load_tractogram, sorted(subject.iterdir())))
        scores.append(
            adjusted_rand(np.repeat(range(3), 50), tw.cluster(mixed).streamline_data["bundle"])
        )
    assert np.mean(scores) >= 0.95


def test_a_whole_brain_does_not_chain_into_one_group(brain_tensors):
    tracts = tw.track(brain_tensors, count=20_000)
    assert len(tw.cluster(tracts).groups["bundle_01"]) < 0.15 * len(tracts)
    assert len(tw.cluster(tracts, mutual=False, within=None).groups["bundle_01"]) > 0.8 * len(
        tracts
    )


@pytest.mark.parametrize("method", ["similar", "cosine"])
@pytest.mark.parametrize(
    "lines", [[], [[(0, 0, 0)]], [np.zeros((0, 3)), [(0, 0, 0)] * 2, [(0, 0, 0), (90, 0, 0)]]]
)
def test_next_to_nothing_is_clustered_too(method, lines):
    found = tw.cluster(tw.Tractogram.from_streamlines(lines), method=method, min_size=1)
    assert sum(map(len, found.groups.values())) == sum(len(line) > 0 for line in lines)


def test_the_command_writes_bundles_largest_first_and_clears_earlier_ones(cli, rng):
    lines, _ = bundles(COURSES["cross"], rng)
    tw.save(tw.Tractogram.from_streamlines([*lines[50:], [(0, 0, 90), (9, 0, 90)]]), "in.tck")
    cli("cluster", "in.tck", "-o", "out")
    table = pd.read_csv("out/bundles.csv")
    assert table[["file", "count"]].values.tolist() == [
        ["bundle_01.tck", 150],
        ["bundle_02.tck", 100],
    ]
    assert [
        len(tw.load_tractogram(f"out/{n}.tck")) for n in ("bundle_01", "means", "unclustered")
    ] == [150, 2, 1]
    Path("out/bundle_mine.tck").touch()
    cli("cluster", "in.tck", "-o", "out", "--min-size", 120, "--force")
    assert [name for name in files_under("out") if name.startswith("bundle_")] == [
        "bundle_01.tck",
        "bundle_mine.tck",
    ]


def test_a_straight_line_has_the_textbook_coefficients():
    series = CosineSeries.fit(tw.Tractogram.from_streamlines([[(0, 5, 0), (100, 5, 0)]]))
    n = np.arange(1, 20)
    expected = np.append(50, -200 * np.sqrt(2) / (np.pi * n) ** 2 * (n % 2))
    np.testing.assert_allclose(series.coefficients[0, :, 0], expected, atol=0.03)
    np.testing.assert_allclose(series.coefficients[0, :, 1], np.eye(20)[0] * 5, atol=1e-5)


@given(seeds)
def test_the_coefficient_distance_is_the_integral_in_the_nearer_direction(seed):
    a, b = (CosineSeries(c) for c in np.random.default_rng(seed).normal(0, 9, (2, 1, 20, 3)))
    p, q = (series.tractogram(points=2001).points for series in (a, b))
    integrals = [
        np.trapezoid(((p - other) ** 2).sum(axis=1), dx=1 / 2000) for other in (q, q[::-1])
    ]
    assert a.distances(b)[0] == pytest.approx(np.sqrt(min(integrals)), rel=1e-4)
    assert a.morphed(b, share=0.25).distances(b)[0] == pytest.approx(
        0.75 * a.distances(b)[0], rel=1e-4
    )


def test_mean_tract_and_selection_by_a_reference(cli):
    line = np.outer(np.linspace(0, 60, 7), (1, 0, 0))
    tracts = tw.Tractogram.from_streamlines(
        [np.add(line, (0, y, 0))[:: (-1) ** y] for y in (0, 3, 9, 20)]
    )
    mean = CosineSeries.fit(tracts).mean().tractogram()[0]
    np.testing.assert_allclose(
        mean, np.outer(np.linspace(0, 60, 64), (1, 0, 0)) + np.array([0, 8, 0]), atol=0.7
    )
    tw.save(tracts, "in.tck")
    tw.save(tracts[:1], "reference.tck")
    cli("select", "in.tck", "out.tck", "--like", "reference.tck")
    assert tw.load_tractogram("out.tck").points[::7, 1].tolist() == [0, 3, 9]


def test_real_streamlines_are_stored_compactly_within_a_third_of_a_mm(brain_tensors):
    tracts = tw.track(brain_tensors, count=1000, step=1, min_length=50)
    tw.save(tracts, "a.tcs")
    back = tw.load_tractogram("a.tcs")
    assert np.linalg.norm(back.points - tw.resample(tracts, points=64).points, axis=1).mean() < 0.3
    assert Path("a.tcs").stat().st_size < 121 * 1000
    assert back.grid.matches(tracts.grid)


def are_joined(**options):
    """Tell whether two like lines, side by side and 4 mm apart, make a bundle."""
    tracts = tw.Tractogram.from_streamlines([(0, y, 0), (60, y, 0)] for y in (0, 4))
    return bool(tw.cluster(tracts, min_size=2, **options).groups)


@pytest.mark.parametrize("method", ["similar", "cosine"])
def test_within_is_the_greatest_distance_in_mm(method):
    assert are_joined(method=method, within=4.1)
    assert not are_joined(method=method, within=3.9)


@pytest.mark.parametrize("scale", [3.0, 10.0])
def test_fibers_are_linked_from_the_threshold_of_their_similarity(scale):
    assert are_joined(scale=scale, threshold=0.98 * np.exp(-4 / scale))
    assert not are_joined(scale=scale, threshold=1.02 * np.exp(-4 / scale))
