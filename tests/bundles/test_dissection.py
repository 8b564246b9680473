from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage
from scipy.spatial.transform import Rotation

import tractwise as tw
from helpers import random_tracts, seeds
from tractwise.bundles.dissection import Dissector, Recipe


@given(seeds)
def test_edits_in_any_order_give_what_a_fresh_selection_gives(seed):
    rng = np.random.default_rng(seed)
    tracts, affine = random_tracts(rng), np.eye(4)
    affine[:3, 3] = -60
    image = tw.Image(rng.random((12, 12, 12)), affine @ np.diag([11.0, 11, 11, 1]))
    dissector, steps = Dissector(tracts), []
    for _ in range(5):
        step = (
            rng.choice(["and", "or", "not", "trim"]),
            tw.Sphere(rng.uniform(-9, 9, 3), rng.uniform(4, 12)),
        )
        steps.insert(rng.integers(len(steps) + 1), step)
        ends_in = (tw.Sphere(rng.uniform(-9, 9, 3), 20),)[: rng.integers(2)]
        recipe = Recipe(tuple(steps), ends_in, min_length=rng.choice([0, 5]))
        fresh = tw.select(tracts, **recipe._asdict())
        count, length, mean = dissector.summary(recipe, image)
        np.testing.assert_array_equal(dissector.streamlines(recipe).points, fresh.points)
        assert count == len(fresh)
        if count:
            values = ndimage.map_coordinates(image.data, (fresh.points.T + 60) / 11, order=1)
            lengths = [np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in fresh]
            assert [length, mean] == pytest.approx([np.mean(lengths), values.mean()], abs=1e-4)


def test_the_sample_is_fair_and_keeps_both_ends():
    along = np.linspace(0, 30, 62)
    lines = (np.column_stack([along, 0 * along + n, 0 * along]) for n in range(4000))
    sample = Dissector(tw.Tractogram.from_streamlines(lines)).sample(Recipe(), 1000)
    assert {(line[0, 0], line[-1, 0], len(line)) for line in sample} == {(0, 30, 17)}
    numbers = np.array([line[0, 1] for line in sample])
    assert len(set(numbers)) == 1000
    assert np.abs(np.histogram(numbers, 4, (0, 4000))[0] - 250).max() < 50  # four standard errors


def test_trimming_keeps_the_longest_piece_and_later_steps_see_only_that():
    xs = np.arange(31.0)
    lines = [np.c_[xs, 0 * xs, 0 * xs], np.c_[xs, 0 * xs + 9, 0 * xs], [(8, 0, 0), (9, 0, 0)]]
    tracts = tw.Tractogram.from_streamlines(lines, point_data={"x": np.r_[xs, xs, 8, 9]})
    trim, tail = ("trim", tw.Sphere((8.5, 0, 0), 2)), tw.Sphere((2, 0, 0), 1)

    def spans(*steps, **options):
        kept = tw.select(tracts, steps=steps, **options)
        np.testing.assert_array_equal(kept.point_data["x"], kept.points[:, 0])
        return [(line[0, 0], line[-1, 0]) for line in kept]

    assert spans(trim) == spans(trim, ("not", tail)) == [(11, 30), (0, 30)]
    assert spans(("not", tail), trim) == [(0, 30)]
    assert spans(trim, ends_in=tw.Sphere((11, 0, 0), 0.5)) == [(11, 30)]
    assert spans(trim, max_length=20) == [(11, 30)]
    assert spans(trim, ("not", tw.Sphere((20, 0, 0), 1)), ("or", tail)) == [(0, 30), (0, 30)]


@given(seeds)
def test_the_index_answers_for_one_thick_slice_as_a_plain_selection_does(seed):
    rng = np.random.default_rng(seed)
    tracts, affine = random_tracts(rng), np.eye(4)
    affine[:3, :3] = Rotation.random(rng=rng).as_matrix() * (0.4, 0.4, rng.choice([20, 300]))
    affine[:3, 3] = -affine[:3, :3] @ (30, 30, 0)
    blob = ndimage.gaussian_filter(rng.normal(size=(60, 60, 1)), rng.uniform(2, 12))
    prism = tw.Image(blob > np.quantile(blob, rng.uniform(0.3, 0.95)), affine)
    fine = tw.resample(tracts, spacing=0.7)
    for operation in "and", "trim":
        steps = [(operation, prism)]
        indexed = tw.select(tw.bundles.VoxelIndex(fine), steps=steps)
        np.testing.assert_array_equal(indexed.points, tw.select(fine, steps=steps).points)


@given(seeds)
def test_a_trimmed_streamline_is_the_longest_run_of_segments_that_miss(seed):
    rng = np.random.default_rng(seed)
    line = np.cumsum(rng.normal(size=(40, 3)) * rng.uniform(0.1, 3, (40, 1)), axis=0)
    sphere = tw.Sphere(line[rng.integers(40)], rng.uniform(1, 5))
    segments = tw.Tractogram.from_streamlines(pairwise(line), streamline_data={"n": np.arange(39)})
    misses = np.isin(range(39), tw.select(segments, exclude=sphere).streamline_data["n"])
    runs = np.bincount(ndimage.label(misses)[0], segments.lengths)[1:]
    trimmed = tw.select(tw.Tractogram.from_streamlines([line]), steps=[("trim", sphere)])
    assert trimmed.lengths.sum() == pytest.approx(runs.max(initial=0), abs=1e-4)
