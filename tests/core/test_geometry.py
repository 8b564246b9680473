import numpy as np
import pytest
from hypothesis import given

import tractwise as tw
from helpers import orders, random_affine, random_tracts, seeds, stored_as
from tractwise.core import DataError, oval, polygon, rectangle
from tractwise.core.regions import rasterize


@given(seeds, orders)
def test_a_linear_image_is_sampled_exactly_in_any_storage_order(seed, order):
    rng = np.random.default_rng(seed)
    grid, slope = tw.Grid((5, 6, 7), random_affine(rng)), rng.normal(size=3)
    image = tw.Image(grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1)) @ slope, grid.affine)
    points = grid.to_world(rng.uniform(0, 4, (20, 3)))
    np.testing.assert_allclose(stored_as(image, order).sample(points), points @ slope, atol=1e-9)
    assert np.isnan(image.sample(grid.to_world([-0.6, 0, 0])))


@given(seeds, orders)
def test_masks_are_matched_by_their_affines(seed, order):
    rng = np.random.default_rng(seed)
    mask = tw.Image(rng.random((4, 5, 6)) < 0.3, random_affine(rng))
    np.testing.assert_array_equal(rasterize(stored_as(mask, order), mask.grid), mask.data)
    fine = tw.Grid(
        (12, 15, 18),
        mask.affine
        @ [[1 / 3, 0, 0, -1 / 3], [0, 1 / 3, 0, -1 / 3], [0, 0, 1 / 3, -1 / 3], [0, 0, 0, 1]],
    )
    np.testing.assert_array_equal(rasterize(mask, fine), np.kron(mask.data, np.ones((3, 3, 3))))


def test_outlines_have_their_areas():
    image = tw.Image(np.zeros((5, 200, 200)), np.diag([2.0, 0.5, 0.5, 1]))
    a, b = (4, 9.8, 19.8), (4, 69.8, 59.8)
    assert rectangle(image, a, b).data[2].sum() == 60 * 40 * 4
    assert oval(image, a, b).data[2].sum() == pytest.approx(np.pi * 30 * 20 * 4, rel=0.01)
    triangle = polygon(image, [a, b, (4, 69.8, 19.8)]).data
    assert triangle[2].sum() == triangle.sum() == pytest.approx(60 * 40 * 2, rel=0.01)
    with pytest.raises(DataError, match="one slice"):
        polygon(image, [(0, 0, 0), (8, 9, 0), (4, 0, 9)])


@given(seeds)
def test_a_subset_keeps_its_data_and_groups(seed):
    rng = np.random.default_rng(seed)
    lines = list(random_tracts(rng, 12))
    tracts = tw.Tractogram.from_streamlines(
        lines,
        point_data={"x": np.vstack(lines)[:, 0]},
        streamline_data={"id": np.arange(12)},
        groups={"odd": np.arange(1, 12, 2)},
    )
    chosen = rng.integers(0, 12, rng.integers(0, 9))
    part = tracts[chosen]
    assert [line.tolist() for line in part] == [lines[i].tolist() for i in chosen]
    assert part.streamline_data["id"].tolist() == chosen.tolist()
    np.testing.assert_array_equal(part.point_data["x"], part.points[:, 0])
    assert part.groups["odd"].tolist() == np.flatnonzero(chosen % 2).tolist()
    expected = [np.linalg.norm(np.diff(lines[i], axis=0), axis=1).sum() for i in chosen]
    np.testing.assert_allclose(part.lengths, expected, rtol=1e-5)


def test_resampling_and_smoothing_a_corner():
    corner = tw.Tractogram.from_streamlines([[(0, 0, 0), (4, 0, 0), (4, 4, 0)], [(1, 1, 1)]])
    even = tw.resample(corner, spacing=2)
    assert even[0].tolist() == [[0, 0, 0], [2, 0, 0], [4, 0, 0], [4, 2, 0], [4, 4, 0]]
    assert tw.resample(corner, points=2)[1].tolist() == [[1, 1, 1]] * 2
    assert tw.smooth(corner, passes=1)[0].tolist() == [[0, 0, 0], [3, 1, 0], [4, 4, 0]]
