"""Each threshold, and each rule of a step, against a closed form."""

from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import tractwise as tw
from helpers import angles, field_along, prolate, seeds, six
from tractwise.tracking import tracker
from tractwise.tracking.stopping._criterion import GO_ON, MASK, REJECT, STOP


def heading(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def along_a_row(values):
    """An image of 3 by 3 rows, each with these values along x."""
    return np.tile(np.asarray(values)[:, None, None], (1, 3, 3, 1))


def farthest(field, **options):
    return tw.track(field, seeds=[(2, 1, 1)], min_length=0, **options).points[:, 0].max()


@pytest.mark.parametrize("method", ["streamline", "tend", "fact"])
@pytest.mark.parametrize(("min_fa", "threshold"), [(None, 0.2), (0.35, 0.35), (0.6, 0.6)])
def test_a_streamline_ends_where_fa_falls_to_the_threshold(method, min_fa, threshold):
    # Eigenvalues 1 + 2a, 1 - a and 1 - a have an FA of 3a / sqrt(3 + 6a²).
    a = 0.8 - 0.02 * np.arange(40)
    field = tw.TensorField(
        along_a_row(1e-3 * six(np.eye(3) + a[:, None, None] * np.diag([2, -1, -1]))), np.eye(4)
    )
    crossing = (0.8 - threshold / np.sqrt(3 - 2 * threshold**2)) / 0.02
    assert farthest(field, method=method, min_fa=min_fa) == pytest.approx(crossing, abs=0.5)


@pytest.mark.parametrize("method", ["peaks", "odf", "probabilistic"])
@pytest.mark.parametrize(("min_amplitude", "threshold"), [(None, 0.1), (0.4, 0.4)])
def test_a_streamline_ends_where_the_amplitude_falls_to_the_threshold(
    method, min_amplitude, threshold
):
    amplitudes = np.minimum(np.linspace(1.25, 0, 51), 1)  # falls by 1/40 a mm, to 0 at x = 50
    lobe = tw.core.from_tensors(np.eye(45)[0])  # x to the 8th
    data = np.tile(np.outer(amplitudes, lobe)[:, None, None], (1, 41, 41, 1))
    tracts = tw.track(
        tw.OdfField(data, np.eye(4)),
        method=method,
        seeds=np.tile((25, 20, 20), (500, 1)),
        min_amplitude=min_amplitude,
    )
    assert tracts.points[:, 0].max() == pytest.approx(50 - 40 * threshold, abs=1)


@pytest.mark.parametrize(
    ("turn", "options", "goes_on"),
    [
        (44, {}, True),
        (46, {}, False),
        (19, {"max_angle": 20}, True),
        (21, {"max_angle": 20}, False),
    ],
)
def test_a_turn_is_taken_up_to_max_angle_and_no_further(turn, options, goes_on):
    directions = np.tile(heading(0), (20, 20, 3, 1))
    directions[10:] = heading(turn)
    end = farthest(field_along(directions), integrator="euler", interpolation="nearest", **options)
    assert end == pytest.approx(19.3 if goes_on else 9.7, abs=0.31)


def test_lengths_are_held_to_their_limits():
    def lengths(**limits):
        field = field_along(np.tile(heading(0), (20, 3, 3, 1)))
        return tw.track(field, seeds=[(5.25, 1, 1)], **limits).lengths.tolist()

    assert lengths(min_length=19.5) == pytest.approx([19.5])
    assert lengths(min_length=19.6) == []
    assert lengths(max_length=12.4) == pytest.approx([12])


@pytest.mark.parametrize("integrator", ["euler", "rk2", "rk4"])
def test_a_runge_kutta_step_by_hand(integrator):
    # Tensors that are linear in x are interpolated exactly, and v1 is at half of atan(x / 2).
    rows = np.array([(11, 9, 1, x / 2, 0, 0) for x in range(10)]) * 1e-4
    field = tw.TensorField(np.tile(rows[:, None, None], (1, 9, 3, 1)), np.eye(4))
    seed, step = np.array([0.0, 1, 1]), 4

    def v1(point):
        return heading(np.degrees(np.arctan(point[0] / 2)) / 2)

    k1 = v1(seed)
    k2 = v1(seed + step / 2 * k1)
    k3 = v1(seed + step / 2 * k2)
    k4 = v1(seed + step * k3)
    expected = {"euler": k1, "rk2": k2, "rk4": k1 + 2 * k2 + 2 * k3 + k4}[integrator]
    line = tw.track(field, seeds=[seed], step=step, integrator=integrator, min_length=0)[0]
    assert line[0] == pytest.approx(seed)
    assert angles(line[1] - seed, expected) < 0.001


def test_directions_are_drawn_in_proportion_to_the_amplitude_and_within_the_cone():
    field = tw.OdfField(np.tile(tw.core.from_tensors(np.eye(6)[0]), (5, 5, 5, 1)), np.eye(4))
    options = {"min_length": 0, "max_length": 1, "max_angle": 90, "min_amplitude": 0, "cone": 20}
    seeds = np.tile((2, 2, 2), (4000, 1))
    points = tw.track(field, method="probabilistic", seeds=seeds, **options).points
    second, first = np.diff(points.reshape(4000, 3, 3), axis=1).swapaxes(0, 1) / 0.5
    # Under a density of x² on the sphere, the mean of x² is 3/5; under its square, 5/7.
    assert (first[:, 0] ** 2).mean() == pytest.approx(3 / 5, abs=0.015)
    assert angles(first, second).max() == pytest.approx(20, abs=0.1)


def test_random_seeds_fill_their_voxel_evenly():
    field = field_along(np.tile(heading(0), (20, 3, 3, 1)), np.diag([1, 2, 3, 1]))
    voxel = np.zeros(field.grid.shape, dtype=bool)
    voxel[9, 1, 1] = True
    tracts = tw.track(field, seeds=tw.Image(voxel, field.affine), seeds_per_voxel=4000)
    seeds = tracts.streamline_data["seed"]
    assert seeds.mean(axis=0) == pytest.approx((9, 2, 3), abs=0.05)
    assert seeds.std(axis=0) == pytest.approx(np.array([1, 2, 3]) / np.sqrt(12), rel=0.03)


@pytest.mark.parametrize(("size", "followed"), [(2.5, 10), (3, -40)])
def test_of_two_peaks_that_of_the_greatest_size_times_cos4_is_followed(size, followed):
    # cos⁴ of 10° is 2.73 times that of 40°.
    vectors = np.zeros((20, 31, 3, 2, 3))
    vectors[:5, ..., 0, :] = heading(0)
    vectors[5:] = heading(10), size * heading(-40)
    line = tw.track(tw.Peaks(vectors, np.eye(4)), seeds=[(2, 15, 1)])[0]
    assert angles(line[-1] - line[-2], heading(followed)) < 0.01


@pytest.mark.parametrize(("astray", "followed"), [(24, 24), (26, 0)])
def test_a_guide_takes_over_beyond_its_angle(astray, followed):
    field = field_along(np.tile(heading(astray), (12, 12, 3, 1)))
    guide = tw.Tractogram.from_streamlines([[(0, 5, 1), (11, 5, 1)]])
    line = tw.track(field, method="guided", guide=guide, seeds=[(5, 5, 1)])[0]
    assert angles(line[-1] - line[0], heading(followed)) < 0.01


class Walls(NamedTuple):
    """Accepts a streamline at x = 3, and at x = 15 too unless its y is over 1."""

    y: float


@STOP.of(Walls)
def _stop(criterion, point, strength):
    if point[0] > 15 and point[1] > criterion.y:
        return REJECT
    return GO_ON if 3 <= point[0] <= 15 else MASK


def test_a_stopping_criterion_accepts_and_rejects():
    field = field_along(np.tile(heading(0), (20, 3, 3, 1)))
    tracker = tw.Tracker(field, seeds=[(9, 2, 1), (9, 0, 1), (1, 0, 1), (9, 2, 2)])
    tracker._criterion = Walls(1.0)
    (line,) = tw.Tractogram.concatenate(tracker)
    assert line[[0, -1]].ravel() == pytest.approx([3, 0, 1, 15, 0, 1], abs=1e-6)
    assert tracker.record.discarded == {
        "no_start": 1,
        "too_short": 0,
        "missed_target": 0,
        "rejected": 2,
    }


@given(seeds, st.sampled_from(["euler", "rk2", "rk4"]), st.booleans())
def test_streamlines_in_lockstep_are_those_taken_one_by_one(seed, integrator, has_tissues):
    rng = np.random.default_rng(seed)
    directions = ndimage.gaussian_filter(rng.normal(size=(14, 14, 14, 3)), (2, 2, 2, 0))
    field = tw.TensorField(six(prolate(directions)), np.diag([2.0, 2, 2, 1]))
    options = {"integrator": integrator, "max_length": rng.uniform(12, 40), "max_angle": 20}
    if has_tissues:
        white = ndimage.gaussian_filter(rng.normal(size=(14, 14, 14)), 2) > -0.05
        gray = ~white & (np.indices(white.shape)[0] < 8)
        options["act"] = tw.Image(np.stack([~white & ~gray, gray, white], 3) * 1.0, field.affine)
    together, alone = tw.Tracker(field, **options), tw.Tracker(field, **options)
    first = tw.Tractogram.concatenate(together)
    with mock.patch.object(tracker, "follow_in_lockstep", tracker._follow_one_by_one):
        second = tw.Tractogram.concatenate(alone)
    assert together.record == alone.record and together.record.seeds > 500
    np.testing.assert_allclose(first.points, second.points, atol=1e-4)
