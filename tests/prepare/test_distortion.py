import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import heads
import tractwise as tw
from helpers import ORDERS, files_under, mrtrix, sample, seeds, stored_as
from tractwise._runtime.findings import collect_findings
from tractwise.core import DataError, FieldMap, FileError, RegistrationError
from tractwise.prepare.susceptibility import _pair_metric
from tractwise.prepare.susceptibility._displacement import unfolded
from tractwise.prepare.susceptibility._field_map import unwrapped

GRID = heads.grid(3.5)
SCHEME = tw.simulate.gradient_scheme(6)
B0 = tw.Gradients(np.zeros(1), np.zeros((1, 3)))
READOUT = 0.05
MM_PER_HZ = READOUT * 3.5
POINTS = heads.centers(GRID)
INSIDE = heads.depth(POINTS) > 0
TRUTH = heads.distortion(POINTS)
MOVED = heads.matrix((3, 0, -2), (2, -3, 2))


def distorted(epi, direction, **more):
    facts = {"PhaseEncodingDirection": direction, "TotalReadoutTime": READOUT * abs(epi)}
    return heads.scan(GRID, SCHEME, epi=epi, **facts, **more)


@pytest.fixture(scope="module")
def scan():
    return distorted(1, "j")


def in_moved_head(points):
    return heads.mapped(np.linalg.inv(MOVED), points)


def phase_difference(seconds):
    """On other voxels, of a head that lay otherwise; noise where there is no signal."""
    grid = heads.grid(4, tilt=(8, 0, 5))
    points = in_moved_head(heads.centers(grid))
    signal = heads.t1(points) * np.exp(2j * np.pi * heads.distortion(points) / MM_PER_HZ * seconds)
    signal += np.random.default_rng(0).normal(0, 15, (*grid.shape, 2)) @ (1, 1j)
    return tw.Image(np.angle(signal), grid.affine), tw.Image(np.abs(signal), grid.affine)


def error_left(found):
    return np.sqrt(((found.data - TRUTH)[INSIDE] ** 2).mean() / (TRUTH[INSIDE] ** 2).mean())


def measured(scan, **options):
    return tw.prepare.estimate_correction(scan, motion=False, **options)


def test_a_wrapped_phase_difference_takes_out_the_distortion(scan, cli):
    phase, magnitude = phase_difference(0.02)  # wraps at 25 Hz, of 46
    tw.save(replace(phase, data=np.rint(phase.data / np.pi * 4095)), "fmap_phasediff.nii")
    tw.save(magnitude, "fmap_magnitude1.nii")
    Path("fmap_phasediff.json").write_text('{"EchoTime1": 0.005, "EchoTime2": 0.025}')
    tw.save(scan, "dwi.nii")
    line = "correct dwi.nii out.nii --no-motion --fieldmap fmap_phasediff.nii"
    cli(*line.split(), "--displacement-map", "shift.nii")
    assert error_left(tw.load_image("shift.nii")) < 0.1
    # Only with the Jacobian does the signal come back to its level.
    piled = INSIDE & (np.abs(np.gradient(TRUTH, 3.5, axis=1)) > 0.15)
    ratios = tw.load_scan("out.nii").b0.data[piled] / heads.b0(POINTS)[piled]
    assert np.median(np.abs(ratios - 1)) < 0.04

    before = files_under()
    assert (
        "opposite makes it better"
        in cli(*line.split(), "--force", "--phase-encoding=j-", code=2).err
    )
    assert "corrected already" in cli(*line.replace("dwi.nii out", "out.nii x").split(), code=2).err
    assert files_under() == before


@pytest.mark.parametrize(
    ("units", "per_hz"), [("Hz", 1), ("rad/s", 2 * np.pi), ("T", 1 / 42.577e6)]
)
def test_a_field_moves_voxels_by_hz_times_readout_along_the_axis_alone(units, per_hz):
    tw.save(tw.Image(np.full(GRID.shape, 40.0 * per_hz), GRID.affine), "field.nii")
    Path("field.json").write_text(json.dumps({"Units": units}))
    still, field = heads.scan(GRID, SCHEME), tw.load_fieldmap("field.nii")
    for direction, axis, voxels in ("j", 1, -2), ("i-", 0, 2):
        options = {"phase_encoding": direction, "readout_time": READOUT}
        found = tw.correct(still, motion=False, fieldmap=field, **options)
        assert found.data[INSIDE] == pytest.approx(
            np.roll(still.data, voxels, axis)[INSIDE], abs=0.2
        )


def test_the_readout_time_follows_from_the_echo_spacing_as_in_bids():
    facts = {"PhaseEncodingDirection": "j", "EffectiveEchoSpacing": 0.001, "ReconMatrixPE": 51}
    field = FieldMap(tw.Image(np.full(GRID.shape, 40.0), GRID.affine))
    found = measured(heads.scan(GRID, SCHEME, **facts), fieldmap=field)
    assert found.displacement.data[INSIDE] == pytest.approx(40 * 0.001 * (51 - 1) * 3.5)


def test_a_reversed_b0_of_a_moved_head_with_another_readout_takes_it_out(scan, cli):
    other = distorted(-0.7, "j-", motions=[MOVED] * 7)
    tw.save(scan, "dwi.nii")
    tw.save(
        stored_as(replace(other.b0, data=1.3 * other.b0.data), ((1, 0, 2), (-1, 1, 1))), "b0.nii"
    )
    Path("b0.json").write_text(json.dumps({**other.metadata, "PhaseEncodingDirection": "i"}))
    printed = cli(
        "correct", "dwi.nii", "out.nii", "--reverse", "b0.nii", "--displacement-map", "d.nii"
    )
    assert "Warning" not in printed.err
    assert error_left(tw.load_image("d.nii")) < 0.15


def unlike_b0(epi, tissues, gain, **facts):
    """Of the opposite direction, with other signals of fluid, gray and white matter."""
    points, half = POINTS, np.array([0, 0.5, 0])
    for _ in range(12):
        points = POINTS + epi * heads.distortion(points)[..., None] * (0, 1, 0)
    slope = heads.distortion(points + half) - heads.distortion(points - half)
    data = heads.shares(points) @ tissues * gain / (1 - epi * slope)
    facts |= {"PhaseEncodingDirection": "j-", "TotalReadoutTime": READOUT}
    return tw.Scan(heads.noisy(data, 12, 1)[..., None], GRID.affine, B0, metadata=facts)


@pytest.mark.parametrize(
    ("tissues", "gain"),
    [
        ((2000, 1000, 750), 1 + 0.25 * np.sin(POINTS[..., 1] / 35)),
        ((1100, 850, 720), 1),
        ((1900, 640, 400), np.exp(POINTS @ (0.003, -0.004, 0.002))),
    ],
    ids=["gain along the axis", "shorter TR", "longer TE and an oblique gain"],
)
def test_a_reversed_b0_of_other_brightness_gives_the_true_distortion(
    scan, tissues, gain, monkeypatch
):
    reverse = unlike_b0(1, tissues, gain)
    assert error_left(measured(scan, reverse=reverse).displacement) < 0.15
    monkeypatch.setattr(_pair_metric, "_ALIKE", np.inf)  # plain squared differences fail
    assert error_left(measured(scan, reverse=reverse).displacement) > 0.25


def test_another_echo_time_invents_no_distortion_and_draws_a_warning():
    facts = {"PhaseEncodingDirection": "j", "TotalReadoutTime": READOUT, "EchoTime": 0.07}
    still = heads.scan(GRID, SCHEME, **facts)
    gain = 1 + 0.25 * np.sin(POINTS[..., 1] / 35)
    with collect_findings() as findings:
        found = measured(still, reverse=unlike_b0(0, (1950, 800, 560), gain, EchoTime=0.09))
    assert np.abs(found.displacement.data[INSIDE]).max() < 1
    (warning,) = findings.warnings
    assert re.search("echo times differ: 70 ms .* 90 ms .*`reverse`", warning.text)


def test_a_like_pair_is_measured_without_the_intensity_model(scan, monkeypatch):
    reverse = unlike_b0(1, (2000, 1000, 750), 1, EchoTime=0.07)
    with collect_findings() as findings:
        found = measured(
            replace(scan, metadata={**scan.metadata, "EchoTime": 0.07}), reverse=reverse
        )
    assert not findings.warnings
    monkeypatch.setattr(_pair_metric, "_ALIKE", np.inf)
    plain = measured(scan, reverse=reverse)
    assert np.array_equal(found.displacement.data, plain.displacement.data)


def test_registration_to_a_t1_takes_out_over_half_and_refines_a_weak_field_map(scan):
    t1 = heads.image(heads.t1, heads.grid(2.5, tilt=(0, 10, 0)), in_moved_head)
    found = measured(scan, anatomy=t1)
    assert error_left(found.displacement) < 0.3
    half = FieldMap(tw.Image(TRUTH / MM_PER_HZ / 2, GRID.affine))
    assert error_left(measured(scan, fieldmap=half).displacement) == pytest.approx(0.5, abs=0.02)
    assert error_left(measured(scan, fieldmap=half, anatomy=t1).displacement) < 0.3


def test_motion_and_distortion_are_undone_together():
    motions = [np.eye(4), *(heads.matrix((n - 3, 1, -2), (3, n - 4, 2)) for n in range(6))]
    scan = distorted(1, "j", motions=motions)
    corrected = tw.correct(scan, reverse=distorted(-1, "j-"))
    truth = heads.scan(GRID, corrected.gradients, sigma=0).data[INSIDE]
    before, after = (np.abs(x.data[INSIDE] - truth).mean() for x in (scan, corrected))
    assert after < before / 4


def test_what_is_missing_is_named_and_what_cannot_match_is_refused(scan, caplog):
    field = FieldMap(tw.Image(TRUTH, GRID.affine))
    for facts, word in (
        ({"PhaseEncodingDirection": "j"}, "TotalReadoutTime"),
        ({"PhaseEncodingDirection": "j", "TotalReadoutTime": 50}, "seconds"),
        ({"PhaseEncodingAxis": "j", "TotalReadoutTime": 0.05}, "PhaseEncodingDirection"),
        ({"PhaseEncodingDirection": 7, "TotalReadoutTime": "n/a"}, "direction.* or its readout"),
    ):
        with pytest.raises(DataError, match=word):
            tw.correct(replace(scan, metadata=facts), fieldmap=field)
    for name in "reverse", "anatomy":
        with pytest.raises(DataError, match="PhaseEncodingDirection"):
            tw.correct(replace(scan, metadata={}), **{name: scan.b0})
    for direction, words in ("j", "same direction"), ("i-", "another axis"):
        with pytest.raises(DataError, match=words):
            tw.correct(scan, reverse=replace(scan, metadata={"PhaseEncodingDirection": direction}))
    opposite = replace(scan, metadata={"PhaseEncodingDirection": "j-"})
    with pytest.raises(DataError, match="Correct each alone"):
        tw.correct(tw.Scan.concatenate([scan, opposite]))
    noise = tw.Image(heads.noisy(np.zeros(GRID.shape), 500), GRID.affine)
    for name in "reverse", "anatomy":
        with pytest.raises(RegistrationError):
            measured(scan, **{name: noise})
    assert "does not both record PhaseEncodingDirection or TotalReadoutTime" in caplog.text
    far = FieldMap(tw.Image(TRUTH, heads.matrix((500, 0, 0)) @ GRID.affine))
    with pytest.raises(DataError, match="covers only 0%"):
        measured(scan, fieldmap=far)


def test_a_field_map_that_does_not_say_what_it_holds_is_refused():
    tw.save(tw.Image(np.linspace(-300, 300, 64).reshape(4, 4, 4), np.eye(4)), "map.nii")
    with pytest.raises(FileError, match="`units`"):
        tw.load_fieldmap("map.nii")
    with pytest.raises(FileError, match="no known scale"):
        tw.load_fieldmap("map.nii", echo_difference=0.002)
    Path("map.json").write_text('{"EchoTime1": 10, "EchoTime2": 12.46}')
    with pytest.raises(FileError, match="in seconds"):
        tw.load_fieldmap("map.nii")
    assert tw.load_fieldmap("map.nii", units="hz").hz.data.max() == 300


def test_the_direction_survives_mrtrix_turning_the_axes(scan):
    order = ORDERS[21]
    axis = order[0].index(1)
    direction = "ijk"[axis] + "-" * (order[1][axis] < 0)
    facts = {**scan.metadata, "PhaseEncodingDirection": direction}
    tw.save(replace(stored_as(scan, order), metadata=facts), "dwi.nii")
    mrtrix(
        "mrconvert",
        "dwi.nii",
        "dwi.mif",
        "-fslgrad",
        "dwi.bvec",
        "dwi.bval",
        "-json_import",
        "dwi.json",
    )
    field = FieldMap(tw.Image(TRUTH / MM_PER_HZ, GRID.affine))
    for name in "dwi.nii", "dwi.mif":
        found = tw.correct(tw.load_scan(name), motion=False, fieldmap=field).b0.sample(
            POINTS[INSIDE]
        )
        assert np.corrcoef(found, heads.b0(POINTS[INSIDE]))[0, 1] > 0.99


@given(seeds)
def test_a_smooth_phase_is_unwrapped_around_holes(seed):
    rng = np.random.default_rng(seed)
    at = np.moveaxis(np.indices((14, 12, 10)), 0, -1) - 6
    phase = at @ rng.uniform(-1, 1, 3) + at**2 @ rng.uniform(-0.1, 0.1, 3)
    inside = np.linalg.norm(at - rng.uniform(-2, 2, 3), axis=-1) > 2.5
    offsets = (unwrapped(np.angle(np.exp(1j * phase)), inside) - phase)[inside] / (2 * np.pi)
    assert offsets == pytest.approx(round(offsets[0]), abs=1e-9)


@given(seeds)
def test_no_displacement_is_left_folding_and_a_gentle_one_is_not_changed(seed):
    rng = np.random.default_rng(seed)
    grid, axis = tw.Grid((9, 9, 9), np.diag([2.0, 2, 2, 1])), seed % 3
    wild, gentle = rng.normal(0, 5, grid.shape), rng.uniform(-0.8, 0.8, grid.shape)
    assert (2 + np.diff(unfolded(wild, grid, axis), axis=axis)).min() > 0.19
    assert unfolded(gentle, grid, axis) == pytest.approx(gentle, abs=1e-6)


def test_the_sd_maps_are_the_sample_sd_where_all_scans_have_tensors(cli):
    for name, values, size in ("a", (1, 1, 1), 4), ("b", (2, 0, 0), 3):
        data = np.zeros((4, 4, 4, 6))
        data[:size, ..., :3] = np.multiply(values, 1e-3)
        tw.save(tw.TensorField(data, np.eye(4)), f"{name}.nii")
    found = json.loads(cli("variability", "a.nii", "b.nii", "-o", "sd", "--json").out)
    assert found["mask_voxels"] == 48
    assert (found["fa_sd"], found["trace_sd"]) == pytest.approx((0.5**0.5, 1e-3 * 0.5**0.5), 1e-4)
    assert tw.load_image("sd/fa_sd.nii.gz").data[:, 0, 0] == pytest.approx(
        [0.5**0.5] * 3 + [0], 1e-4
    )


def test_each_method_brings_the_two_blip_directions_of_a_real_brain_closer():
    folder = sample("brain_ap_pa")
    pair = [tw.load_scan(folder / f"dwi_{name}.nii.gz") for name in ("AP", "PA")]
    pair = [tw.correct(scan.take(range(13))) for scan in pair]
    mask = tw.brain_mask(pair[0])

    def spread(scans):
        return tw.stats.variability([tw.fit_tensors(scan) for scan in scans], mask=mask).medians

    before = spread(pair)
    for name, sources in {
        "fieldmap": [tw.load_fieldmap(folder / "fmap_phasediff.nii.gz")] * 2,
        "reverse": pair[::-1],
        "anatomy": [tw.load_image(folder / "T1w.nii.gz")] * 2,
    }.items():
        both = zip(pair, sources, strict=True)
        after = spread([tw.correct(scan, motion=False, **{name: source}) for scan, source in both])
        # The paper's best are 16% and 23%.
        assert after["fa_sd"] < 0.84 * before["fa_sd"], name
        assert after["trace_sd"] < 0.77 * before["trace_sd"], name
