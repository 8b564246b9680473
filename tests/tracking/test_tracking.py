import tracemalloc

import numpy as np
import pytest
from hypothesis import given

import tractwise as tw
from helpers import ORDERS, angles, field_along, random_affine, seeds, stored_as
from tractwise.core import DataError, OptionError
from tractwise.tracking.methods import TRACKERS

METHODS = [name for name in TRACKERS if TRACKERS[name].follows == "tensors" and name != "guided"]


def along_x(length=20):
    return np.tile([1.0, 0, 0], (length, 5, 5, 1))


def circles():
    x, y, _ = np.indices((41, 41, 3)) - 20.0
    return field_along(np.stack([-y, x, 0 * x], axis=-1))


def drift(integrator):
    line = tw.track(circles(), seeds=[(30, 20, 1)], integrator=integrator, max_length=63)[0]
    return np.abs(np.linalg.norm(line - (20, 20, 1), axis=1) - 10).max()


def test_runge_kutta_stays_on_a_circle_where_euler_drifts_as_it_must():
    assert drift("rk4") < 0.05
    assert drift("rk2") < 0.05
    assert drift("euler") == pytest.approx(np.sqrt(100 + 126 * 0.25) - 10, rel=0.03)


@given(seeds)
def test_steps_are_in_mm_along_the_world_direction_on_any_affine(seed):
    rng = np.random.default_rng(seed)
    direction = rng.normal(size=3)
    field = field_along(np.tile(direction, (9, 9, 9, 1)), random_affine(rng))
    start = field.grid.to_world((4, 4, 4))
    tracts = tw.track(field, seeds=[start], step=0.4, min_length=0)
    moves = np.diff(tracts[0], axis=0)
    np.testing.assert_allclose(np.linalg.norm(moves, axis=1), 0.4, atol=1e-4)
    assert angles(moves, direction).max() < 0.02
    assert np.abs(field.grid.to_voxels(tracts[0][[0, -1]]) - 4).max(axis=1) == pytest.approx(
        4.3, abs=0.2001
    )
    np.testing.assert_allclose(tracts.streamline_data["seed"], [start], atol=1e-4)


@pytest.mark.parametrize("method", ["streamline", "fact"])
def test_each_reason_to_stop(method):
    def ends(directions, **options):
        tracker = tw.Tracker(
            field_along(directions), method=method, seeds=[(5, 2, 2)], min_length=1, **options
        )
        line = tw.Tractogram.concatenate(tracker)[0]
        return line[:, 0].max(), {reason: n for reason, n in tracker.record.stops.items() if n}

    weak, bent = along_x(), along_x()
    weak[12:], bent[12:] = 0, (1, 6, 0)
    assert ends(along_x()) == (pytest.approx(19.3, abs=0.31), {"mask": 2})
    assert ends(weak) == (pytest.approx(11.5, abs=0.5), {"mask": 1, "anisotropy": 1})
    assert ends(bent, max_angle=20) == (pytest.approx(11.5, abs=0.51), {"mask": 1, "angle": 1})
    assert ends(along_x(), mask=tw.Sphere((5, 2, 2), 3.2)) == (
        pytest.approx(8.3, abs=0.31),
        {"mask": 2},
    )
    assert ends(along_x(), max_length=8)[1]["length"] >= 1


def test_every_seed_is_accounted_for():
    directions = along_x()
    directions[:, 0], directions[5, 1] = 0, 0
    field = field_along(directions)
    tracker = tw.Tracker(field, seeds=field.mask, min_length=15, target=tw.Sphere((10, 3, 2), 1.1))
    tracts = tw.Tractogram.concatenate(tracker)
    assert len(tracts) == 5 * 20
    assert tracker.record.discarded == {"no_start": 105, "too_short": 95, "missed_target": 200}


@given(seeds)
def test_fact_points_lie_on_faces_and_segments_follow_their_voxels(seed):
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=3) + rng.normal(0, 0.4, (6, 6, 6, 3))
    field = field_along(directions, random_affine(rng))
    tracts = tw.track(field, method="fact", min_length=0, max_angle=80, seeds_per_voxel=2)
    assert len(tracts) == 432
    assert np.abs(field.grid.to_voxels(tracts.points) % 1 - 0.5).min(axis=1).max() < 1e-4
    for line in tracts[:40]:
        moves, voxels = (
            np.diff(line, axis=0),
            np.rint(field.grid.to_voxels((line[1:] + line[:-1]) / 2)),
        )
        long = np.linalg.norm(moves, axis=1) > 0.1
        assert (angles(moves[long], directions[*voxels[long].astype(int).T]) < 0.1).all()


@pytest.mark.parametrize("direction", [(1, 1, 0), (1, 1, 1), (1, -1, 1)])
def test_fact_goes_through_edges_and_corners(direction):
    directions = np.zeros((9, 9, 9, 3))
    directions[*(4 + np.outer(range(-4, 5), direction)).T] = direction  # touching at corners only
    line = tw.track(field_along(directions), method="fact", seeds=[(4, 4, 4)])[0]
    np.testing.assert_allclose(line, 4 + np.outer(np.arange(-4.5, 5), direction), atol=1e-4)


def test_fact_ends_where_two_voxels_point_at_each_other():
    directions = np.tile([1.0, 0.2, 0], (20, 2, 1, 1))
    directions[:, 1, :, 1] = -0.2
    tracker = tw.Tracker(field_along(directions), method="fact", seeds=[(10, 0, 0)], min_length=0)
    line = tw.Tractogram.concatenate(tracker)[0]
    np.testing.assert_allclose(line[-1], (12.5, 0.5, 0), atol=1e-3)
    assert len(line) < 8
    assert tracker.record.stops["trapped"] == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "order", [ORDERS[4], ORDERS[6], ORDERS[29]], ids=["LAS", "LPS", "permuted"]
)
def test_storage_order_does_not_change_the_world_streamlines(ring, method, order):
    def tracked(scan, name):
        tw.save(scan, name)
        return tw.track(tw.fit_tensors(tw.load_scan(name)), method=method, count=200, max_length=60)

    first, second = tracked(ring.scan, "a.nii"), tracked(stored_as(ring.scan, order), "b.nii")
    np.testing.assert_array_equal(first.offsets, second.offsets)
    np.testing.assert_allclose(first.points, second.points, atol=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seeding", [{"seeds_per_voxel": 3}, {"count": 5000}])
def test_any_number_of_threads_gives_the_same_bytes(ring, method, seeding):
    def points(threads, seed=0):
        tw.set_threads(threads)
        field = tw.fit_tensors(ring.scan)
        return tw.track(field, method=method, seed=seed, max_length=20, **seeding).points.tobytes()

    assert points(1) == points(5) != points(5, seed=1)


def test_count_is_met_with_seeds_spread_evenly_in_a_sphere():
    tracts = tw.track(field_along(along_x()), seeds=tw.Sphere((9, 2, 2), 2), count=4321)
    radii = np.linalg.norm(tracts.streamline_data["seed"] - (9, 2, 2), axis=1)
    assert len(tracts) == 4321
    assert radii.max() <= 2
    assert (radii < 1).mean() == pytest.approx(1 / 8, abs=0.02)


def test_a_count_that_cannot_be_met_ends_with_a_notice(caplog):
    assert len(tw.track(field_along(along_x(3)), count=10**9)) == 0
    assert "too short" in caplog.text


@pytest.mark.parametrize("name", ["t.tck", "t.trk", "t.trx"])
def test_memory_does_not_grow_with_the_count(name):
    def peak(count):
        tracemalloc.start()
        tw.save(tw.Tracker(field_along(along_x()), count=count), name, force=True)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    tw.set_threads(1)
    peak(1)
    assert peak(150_000) < peak(15_000) + 10e6  # the points alone take 72 MB


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"method": "best"}, OptionError, "streamline, fact"),
        ({"method": "fact", "step": 1}, OptionError, "no option 'step'"),
        ({"step": 0}, OptionError, "step"),
        ({"max_angle": float("nan")}, OptionError, "max_angle"),
        ({"min_length": 400}, OptionError, "min_length"),
        ({"count": 5, "seeds_per_voxel": 2}, OptionError, "not both"),
        ({"seeds": "seeds.nii"}, tw.core.FileError, "seeds.nii does not exist"),
        ({"seeds": tw.Sphere((99, 0, 0), 3)}, DataError, "another space"),
        ({"target": tw.Sphere((99, 0, 0), 3)}, DataError, "another space"),
    ],
)
def test_bad_options_are_named(options, error, words):
    with pytest.raises(error, match=words):
        tw.Tracker(field_along(along_x()), **options)


def test_a_real_brain_has_its_callosum_and_both_corticospinal_tracts(brain_tensors):
    tracts = tw.track(brain_tensors)
    low, high = (np.array([f(line, axis=0) for line in tracts]) for f in (np.min, np.max))
    assert ((low[:, 0] < -12) & (high[:, 0] > 12) & (low[:, 2] > 10)).sum() > 500
    descending = (low[:, 2] < -30) & (high[:, 2] > 50)
    assert (descending & (low[:, 0] < -15)).sum() > 50
    assert (descending & (high[:, 0] > 15)).sum() > 50
    assert brain_tensors.mask.sample(tracts.points, interpolation="nearest").mean() > 0.99999
