"""Inputs that users ordinarily have: each comes out right, or the verdict says why not."""

import json
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import tractwise as tw
from crossings import fibers, signal
from helpers import everywhere, field_along, prolate, sample, scan_of, six
from tractwise.core import DataError, GradientError, RegistrationError
from tractwise.quality import estimate_noise
from tractwise.simulate import add_noise, gradient_scheme


@pytest.fixture(scope="module")
def clean():
    return tw.load_scan(sample("brain_rescan/ortho.nii.gz"))


@pytest.fixture(scope="module")
def clean_tensors(clean):
    return tw.fit_tensors(clean)


def warnings_of(scan, **options):
    findings = tw.check_scan(scan, **options).findings
    return {one.topic: one for one in findings if one.level != "good"}


def with_rows(scan, order):
    table = replace(scan.gradients, directions=scan.gradients.directions[order])
    return replace(scan, gradients=table)


def test_a_clean_scan_is_good_and_says_what_was_left_uncorrected(cli):
    printed = cli("run", sample("brain_rescan/ortho.nii.gz"), "-o", "out", "--json", "--no-report")
    result = json.loads(printed.out)
    assert result["verdict"] == "good"
    notes = {one["topic"]: one["text"] for one in result["findings"] if one["level"] == "note"}
    assert notes.keys() == {"Distortion", "Checks"}
    assert "--reverse" in notes["Distortion"] in printed.err


@pytest.mark.parametrize("shrink", [15, 2.5])
def test_a_small_brain_keeps_its_streamlines_and_a_given_length_stays(shrink, clean_tensors, cli):
    small = tw.TensorField(
        clean_tensors.data, np.diag([*[1 / shrink] * 3, 1]) @ clean_tensors.affine
    )
    adult = tw.track(clean_tensors)
    assert len(tw.track(small)) == pytest.approx(len(adult), rel=0.001)
    tw.save(small, "tensor.nii")
    cli("track", "tensor.nii", "-o", "t.tck", "--min-length", 10)
    assert len(tw.load_tractogram("t.tck")) == pytest.approx(
        (adult.lengths > 10 * shrink - 0.01).sum(), rel=0.02
    )


def test_voxels_of_no_scanner_and_tracts_that_are_mostly_too_short_are_told(ring):
    huge = replace(ring.scan, affine=np.diag([2000, 2000, 2000, 1]))
    assert warnings_of(huge)["Size"].level == "problem"
    for min_length, verdict in (10, "good"), (290, "caution"):
        options = {"min_length": min_length, "max_angle": 3.2, "force": True, "report": False}
        assert tw.run(ring.scan, "out", **options).verdict == verdict


@pytest.mark.parametrize("kind", ["repeated", "scaled and rounded", "blank", "mean", "all twice"])
def test_a_volume_without_noise_of_its_own_moves_neither_the_noise_nor_denoising(kind):
    truth = tw.simulate.phantom("circle").scan
    noisy = add_noise(truth, 40)
    noisy = replace(noisy, data=np.rint(noisy.data))
    scan = noisy.take([*range(31), *(range(31) if kind == "all twice" else [0])])
    scan.data[..., -1] = {
        "scaled and rounded": np.rint(0.93 * noisy.data[..., 0]),
        "blank": 0,
        "mean": noisy.data[..., 1:].mean(axis=3),
    }.get(kind, scan.data[..., -1])
    assert estimate_noise(scan) == pytest.approx(40, rel=0.06)
    before, after = (np.std(x.data[..., :31] - truth.data) for x in (scan, tw.denoise(scan)))
    assert after < before / 2.5


def test_a_blank_volume_and_a_copy_under_another_gradient_are_named(ring):
    assert not warnings_of(ring.scan)
    for factor, words in (0, "is blank"), (1, "copy of volume 3"):
        scan = replace(ring.scan, data=ring.scan.data.copy())
        scan.data[..., 7] = factor * scan.data[..., 3]
        assert words in warnings_of(scan)["Volumes"].text


def test_runs_of_unlike_gain_are_matched_and_unlike_echo_times_draw_a_warning(caplog):
    truth = np.tile(prolate((1, 2, 3)), (6, 6, 6, 1, 1))
    for name, b, gain in ("a", 1000, 1), ("b", 2000, 1.3), ("c", 2000, 1):
        scan = scan_of(truth, gradients=gradient_scheme(12, b=b), s0=1000 * gain)
        tw.save(replace(scan, metadata={"EchoTime": 0.1 if name == "c" else 0.08}), f"{name}.nii")
    joined = tw.load_scan("a.nii", "b.nii")
    assert "1.30 times" in caplog.text and "echo times" not in caplog.text
    np.testing.assert_allclose(tw.fit_tensors(joined).data, six(truth), atol=1e-8)
    assert not warnings_of(joined)
    merged = tw.Scan.concatenate([tw.load_scan("a.nii"), tw.load_scan("b.nii")])
    assert "1.30 times the darkest" in warnings_of(merged)["Gain"].text
    tw.save(tw.load_scan("a.nii", "c.nii"), "both.nii")  # the warning stays with the scan
    assert "from 80 to 100 ms" in warnings_of("both.nii")["Timing"].text


def test_high_shells_that_lower_md_draw_a_notice_that_names_max_b(cli):
    line = ["run", sample("hardi/three_shell_crop/dwi.mif"), "-o", "out", "--force"]
    assert "--max-b 1200" in cli(*line).err
    assert "--max-b 1200" in Path("out/report.html").read_text()
    assert "--max-b" not in cli(*line, "--max-b", 1300, "--no-report").err
    gaussian = scan_of(
        np.tile(prolate((1, 2, 3)), (6, 6, 6, 1, 1)), None, gradient_scheme(12, b=(1000, 3000))
    )
    assert "Shells" not in [one.topic for one in tw.run(gaussian, "own", report=False).findings]


def test_a_table_that_no_flip_can_mend_is_a_problem_and_is_left_as_it_is(clean, rng):
    shuffled = with_rows(clean, np.r_[0, 1 + rng.permutation(20)])
    result = tw.run(shuffled, "out", fix_gradients=True, report=False)
    assert (result.verdict, result.gradients.ok) == ("problem", False)
    assert "no flip or swap gives coherent fibers" in result.findings[0].text
    assert json.loads(Path("out/provenance.json").read_text())["parameters"]["gradient_fix"] is None
    shifted = with_rows(clean, np.r_[0, 20, 1:20])
    assert "order of the volumes" in warnings_of(shifted)["Gradient table"].text


@pytest.mark.parametrize(("b", "buffer"), [(4000, 2500), (1000, 2500), (4000, 900)])
def test_a_fixed_specimen_is_masked_without_its_buffer(b, buffer):
    x, y, z = np.indices((48, 48, 44)) - 23.5
    tissue = (x / 17) ** 2 + (y / 14) ** 2 + ((z + 2) / 17) ** 2 < 1
    matrices = np.where(tissue, 0.3e-3, 2e-3)[..., None, None] * np.eye(3)
    s0 = np.select([tissue, np.hypot(x, y) < 22], [1000, buffer])[..., None]
    scan = add_noise(
        scan_of(matrices, np.diag([0.2, 0.2, 0.2, 1]), gradient_scheme(12, b=b), s0), 25
    )
    mask = tw.brain_mask(scan).data
    assert 2 * (mask & tissue).sum() / (mask.sum() + tissue.sum()) > 0.97


def test_the_fa_threshold_follows_a_newborn_and_a_muscle_but_not_an_adult_or_noise(clean_tensors):
    isotropic = np.zeros_like(clean_tensors.data)
    isotropic[..., :3] = clean_tensors.md.data[..., None]
    newborn = tw.TensorField(
        isotropic + 0.45 * (clean_tensors.data - isotropic), clean_tensors.affine
    )
    muscle = tw.fit_tensors(tw.load_scan(sample("muscle/dwi.nii.gz")))
    noise = tw.fit_tensors(add_noise(scan_of(np.tile(8e-4 * np.eye(3), (16, 16, 16, 1, 1))), 60))
    fields = newborn, muscle, clean_tensors, noise
    assert [tw.Tracker(field).parameters["min_fa"] for field in fields] == [0.1, 0.1, 0.2, 0.2]
    assert tw.Tracker(newborn, min_fa=0.2).parameters["min_fa"] == 0.2


@pytest.mark.parametrize(
    ("low", "high"), [(-np.pi, np.pi), (0, 4095), (-4096, 4094), (0, 2 * np.pi)]
)
def test_a_phase_image_is_called_one(low, high, ring, rng):
    ramp = np.indices(ring.scan.grid.shape)[0, ..., None] * rng.normal(0, 0.03, 31) + rng.random(31)
    turns = np.where(ring.mask.data[..., None], ramp % 1, rng.random(ring.scan.shape))
    with pytest.raises(DataError, match="is a phase image, as its values show"):
        tw.run(replace(ring.scan, data=low + (high - low) * turns), "out")
    with pytest.raises(DataError, match="is a phase image, as its metadata say"):
        tw.check_scan(replace(ring.scan, metadata={"ImageType": ["ORIGINAL", "PRIMARY", "P"]}))
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("factor", "level"),
    [(0.1, "problem"), (0.5, None), (3, None), (10, "caution"), (100, "problem")],
)
def test_b_values_of_the_wrong_size_give_a_diffusivity_out_of_range(factor, level, ring):
    table = replace(ring.scan.gradients, bvals=factor * ring.scan.gradients.bvals)
    finding = warnings_of(replace(ring.scan, gradients=table)).get("Diffusivity")
    assert (finding and finding.level) == level


def test_a_clipped_signal_is_told(ring):
    clipped = replace(ring.scan, data=np.minimum(np.rint(ring.scan.data), 1000))
    assert "clipped at 1000" in warnings_of(clipped)["Signal"].text


def test_no_bundle_is_named_in_what_is_no_brain(clean_tensors):
    inside = clean_tensors.mask.data[..., None]
    # The head's outline and FA, so that the atlas aligns, but all fibers run as in a calf.
    values = clean_tensors.map("eigenvalues").data[..., ::-1]
    calf = tw.TensorField(
        np.concatenate([values, 0 * values], axis=3) * inside, clean_tensors.affine
    )
    cord = field_along(np.tile([0, 0, 1.0], (30, 30, 60, 1)), np.diag([0.2, 0.2, 0.2, 1]))
    for field, reason in (calf, "fibers do not run"), (cord, "times as long"):
        with pytest.raises(RegistrationError, match=f"no brain.*{reason}"):
            tw.fit_atlas(field, tw.load_atlas().only(["corticospinal_left"]))


def test_each_command_that_reads_a_fit_repeats_its_warnings(clean, cli):
    flipped = replace(clean.gradients, directions=clean.gradients.directions * (1, -1, 1))
    tw.save(replace(clean, gradients=flipped), "dwi.nii")
    cli("fit", "dwi.nii", "-o", "bad")
    region = "sphere:{},{},{},9".format(*clean.grid.bounds.mean(axis=0))
    for line in (
        ["track", "bad", "-o", "a.tck", "--seeds", region],
        ["track", "bad/tensor.nii.gz", "-o", "b.tck", "--seeds", region],
        ["measure", region, "bad/fa.nii.gz"],
    ):
        printed = cli(*line, "--json", "--quiet")
        assert printed.err.count("gradient table is probably wrong") == 1
    assert json.loads(cli("track", "bad", "-o", "c.tck", "--json").out)["verdict"] == "problem"
    mended = cli("fit", "dwi.nii", "-o", "good", "--fix-gradients", "--mask", "bad/mask.nii.gz")
    assert "Verdict: good" in mended.out
    assert "Warning" not in cli("track", "good", "-o", "d.tck", "--seeds", region).err


def test_a_dsi_grid_is_sent_to_spf_which_fits_it(rng):
    q = np.array(
        [p for p in product(range(-3, 4), repeat=3) if p >= (0, 0, 0) and np.dot(p, p) <= 13]
    )
    gradients, axes = tw.Gradients(300 * (q**2).sum(axis=1), q), fibers(0, 27, rng)
    scan = tw.Scan(1000 * signal(axes, gradients).reshape(3, 3, 3, -1), np.eye(4), gradients)
    with pytest.raises(GradientError, match="model='spf'"):
        tw.fit_odfs(scan, mask=everywhere(scan))
    peaks = tw.fit_odfs(scan, model="spf", mask=everywhere(scan)).peaks.data[..., :3].reshape(-1, 3)
    cosines = np.abs(np.vecdot(peaks, axes[:, 0])) / np.linalg.norm(peaks, axis=1)
    assert cosines.min() > np.cos(np.radians(3))


@pytest.mark.parametrize("preset", ["circle", "crossing", "two-routes"])
def test_a_still_phantom_without_an_outline_is_not_said_to_move(preset):
    assert "Motion" not in warnings_of(tw.simulate.phantom(preset, snr=20).scan)


@pytest.mark.parametrize(
    ("fault", "topic", "words"),
    [
        ("drift", "Gain", "drifts by -19%"),
        ("oblique", "Gradient table", "not rotated with it"),
        ("moved after the b0", "Motion", "from the b0"),
        ("another's mask", "Mask", "hardly any signal"),
        ("both directions", "Distortion", "different phase encoding"),
    ],
)
def test_a_fault_that_leaves_each_volume_sound_is_told(fault, topic, words, clean, clean_tensors):
    scan, mask = replace(clean, data=clean.data.copy()), None
    if fault == "drift":
        scan.data[...] *= np.geomspace(1, 0.81, 21)
    elif fault == "oblique":
        directions = Rotation.from_euler("y", 25, degrees=True).apply(scan.gradients.directions)
        scan = replace(scan, gradients=replace(scan.gradients, directions=directions))
    elif fault == "moved after the b0":
        scan.data[..., 0] = np.roll(scan.data[..., 0], 3, axis=0)
    elif fault == "another's mask":
        mask = tw.Image(np.roll(clean_tensors.mask.data, 10, axis=1), scan.affine)
    else:
        other = replace(scan, metadata={"PhaseEncodingDirection": "j"})
        scan = tw.Scan.concatenate([scan, other])
    assert words in warnings_of(scan, mask=mask)[topic].text


def test_denoising_twice_draws_a_warning(ring, caplog):
    once = tw.denoise(ring.scan)
    assert not caplog.text
    tw.denoise(once)
    assert "Denoise the raw scan, once" in caplog.text


def test_the_cosine_store_is_as_fine_in_a_mouse(clean_tensors):
    errors = []
    for shrink in 1, 15:
        affine = np.diag([*[1 / shrink] * 3, 1]) @ clean_tensors.affine
        tracts = tw.track(tw.TensorField(clean_tensors.data, affine))[::20]
        tw.save(tracts, "t.tcs", force=True)
        starts = [x.points[x.offsets[:-1]] for x in (tracts, tw.load_tractogram("t.tcs"))]
        errors.append(shrink * np.linalg.norm(starts[0] - starts[1], axis=1).mean())
    assert errors[1] < 1.5 * errors[0]
