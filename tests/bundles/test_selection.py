import numpy as np
import pytest
from hypothesis import given

import tractwise as tw
from helpers import ORDERS, field_along, random_affine, random_tracts, seeds, stored_as
from tractwise.bundles import VoxelIndex, cut


def oracle(line, region):
    """Test every segment against the sphere, or against every voxel's box."""
    a, b = (line[:-1], line[1:]) if len(line) > 1 else (line, line)
    if isinstance(region, tw.Sphere):
        dense = a + np.linspace(0, 1, 2000)[:, None, None] * (b - a)
        return np.linalg.norm(dense - region.center, axis=2).min() <= region.radius
    a, b = region.grid.to_voxels(a), region.grid.to_voxels(b)
    voxels = np.argwhere(region.data)[:, None]
    with np.errstate(divide="ignore"):
        times = np.sort([(voxels + side - a) / (b - a) for side in (-0.5, 0.5)], axis=0)
    return (np.maximum(times[0].max(axis=2), 0) < np.minimum(times[1].min(axis=2), 1)).any()


def around_origin(rng, shape):
    affine = random_affine(rng)
    affine[:3, 3] = -affine[:3, :3] @ shape / 2
    return tw.Grid(shape, affine)


@given(seeds)
def test_edits_equal_a_brute_force_oracle_with_and_without_the_index(seed):
    rng = np.random.default_rng(seed)
    grid, other = around_origin(rng, (12, 12, 12)), around_origin(rng, (9, 8, 7))
    tracts = random_tracts(
        rng, grid=grid if seed % 4 else None, streamline_data={"id": np.arange(40)}
    )
    regions = [
        tw.Sphere(rng.uniform(-5, 5, 3), rng.uniform(3, 12)),
        stored_as(tw.Image(rng.random(grid.shape) < 0.08, grid.affine), ORDERS[seed % 48]),
        tw.Image(rng.random(other.shape) < 0.15, other.affine),
    ]
    passes = [{n for n, line in enumerate(tracts) if oracle(line, region)} for region in regions]
    index, steps, expected = VoxelIndex(tracts), [], set(range(40))
    for operation, n in zip(
        rng.choice(["and", "or", "not"], 5), rng.integers(3, size=5), strict=True
    ):
        steps.append((operation, regions[n]))
        expected = {"and": set.intersection, "or": set.union, "not": set.difference}[operation](
            expected, passes[n]
        )
        for source in (tracts, index):
            assert tw.select(source, steps=steps).streamline_data["id"].tolist() == sorted(expected)


def test_a_thin_region_between_two_points_is_hit():
    tracts = tw.Tractogram.from_streamlines([[(-50, 0, 0), (50, 0, 0)], [(-50, 2, 0), (50, 2, 0)]])
    for region in (tw.Sphere((0, 0, 0), 0.1), tw.Image(np.ones((1, 1, 1)), np.eye(4))):
        assert tw.select(tracts, include=region).points[:, 1].tolist() == [0, 0]
        assert tw.select(tracts, exclude=region).points[:, 1].tolist() == [2, 2]


def test_a_fact_line_ends_in_its_last_voxel_and_not_in_the_next():
    directions = np.zeros((16, 1, 1, 3))
    directions[2:14] = 1, 0, 0
    tracts = tw.track(field_along(directions), method="fact")
    for x, count in ((1, 0), (2, 12), (13, 12), (14, 0)):
        voxel = tw.Image(np.arange(16)[:, None, None] == x, np.eye(4))
        assert len(tw.select(tracts, include=voxel)) == count
        assert len(tw.select(VoxelIndex(tracts), include=voxel)) == count
        assert len(tw.select(tracts, ends_in=voxel)) == count


def test_ends_and_lengths():
    tracts = tw.Tractogram.from_streamlines(
        [[(a, 0, 0), (b, 0, 0)] for a, b in ((0, 10), (10, 0), (0, 20), (-5, 12))]
    )
    a, b = tw.Sphere((0, 0, 0), 1), tw.Sphere((10, 0, 0), 1)
    assert tw.select(tracts, ends_in=a).lengths.tolist() == [10, 10, 20]
    assert tw.select(tracts, ends_in=[a, b]).lengths.tolist() == [10, 10]
    assert len(tw.select(tracts, ends_in=[a, a])) == 0
    assert tw.select(tracts, min_length=11, max_length=19).lengths.tolist() == [17]


def test_cut_keeps_the_part_between_two_regions_running_from_the_first():
    line = np.outer(np.arange(-9.0, 22, 3), (1, 0, 0))
    lines = [line, line[::-1], line[:5], line[[0, -1]]]
    tracts = tw.Tractogram.from_streamlines(lines, point_data={"x": np.vstack(lines)[:, 0]})
    parts = cut(tracts, tw.Sphere((1, 0, 0), 0.5), tw.Sphere((10, 0, 0), 0.5))
    assert [part[:, 0].round(4).tolist() for part in parts] == [[1, 3, 6, 9, 10]] * 2 + [[1, 10]]
    assert parts.point_data["x"] == pytest.approx(parts.points[:, 0])


def test_nothing_to_select_from():
    empty, ball = tw.Tractogram.from_streamlines([]), tw.Sphere((0, 0, 0), 1)
    assert len(tw.select(VoxelIndex(empty), include=ball, ends_in=ball, min_length=1)) == 0
    assert len(cut(empty, ball, ball)) == 0


def test_each_of_three_regions_must_hold_an_end():
    tracts = tw.Tractogram.from_streamlines([(0, 0, 0), (x, 0, 0)] for x in (8, 10, 12))
    regions = [tw.Sphere((x, 0, 0), 1.5) for x in (0, 9, 11)]
    assert tw.select(tracts, ends_in=regions).lengths.tolist() == [10]
