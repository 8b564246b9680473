import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage

import tractwise as tw
from helpers import random_tracts, seeds
from tractwise.bundles.dissection import Dissector


@given(seeds)
def test_edits_in_any_order_give_what_a_fresh_selection_gives(seed):
    rng = np.random.default_rng(seed)
    tracts, affine = random_tracts(rng), np.eye(4)
    affine[:3, 3] = -60
    image = tw.Image(rng.random((12, 12, 12)), affine @ np.diag([11.0, 11, 11, 1]))
    dissector, steps = Dissector(tracts), []
    for _ in range(5):
        step = (
            rng.choice(["and", "or", "not"]),
            tw.Sphere(rng.uniform(-9, 9, 3), rng.uniform(4, 12)),
        )
        steps.insert(rng.integers(len(steps) + 1), step)
        fresh = tw.select(tracts, steps=steps)
        count, length, mean = dissector.summary(steps, image)
        assert count == len(fresh)
        if count:
            values = ndimage.map_coordinates(image.data, (fresh.points.T + 60) / 11, order=1)
            lengths = [np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in fresh]
            assert [length, mean] == pytest.approx([np.mean(lengths), values.mean()], abs=1e-4)


def test_the_sample_is_fair_and_keeps_both_ends():
    along = np.linspace(0, 30, 62)
    lines = (np.column_stack([along, 0 * along + n, 0 * along]) for n in range(4000))
    sample = Dissector(tw.Tractogram.from_streamlines(lines)).sample((), 1000)
    assert {(line[0, 0], line[-1, 0], len(line)) for line in sample} == {(0, 30, 17)}
    numbers = np.array([line[0, 1] for line in sample])
    assert len(set(numbers)) == 1000
    assert np.abs(np.histogram(numbers, 4, (0, 4000))[0] - 250).max() < 50  # four standard errors
