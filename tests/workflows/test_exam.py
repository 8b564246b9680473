"""A whole exam: which series are chosen, runs of opposite direction, and `run --full`."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import heads
import tractwise as tw
from helpers import files_under, sample, stored_as
from tractwise.core import DataError, FileError

GRID = heads.grid(5)
SCHEME = tw.simulate.gradient_scheme(6)
POINTS = heads.centers(GRID)
INSIDE = heads.depth(POINTS) > 0
MOVED = heads.matrix((3, 0, -2), (2, -3, 2))


@cache
def acquired(direction, epi=1, is_moved=False):
    facts = {"PhaseEncodingDirection": direction, "TotalReadoutTime": 0.05 * abs(epi)}
    motions = [MOVED] * 7 if is_moved else None
    return heads.scan(GRID, SCHEME, motions, epi=epi, EchoTime=0.08, **facts)


def write(name, content, **facts):
    path = Path("sub-1", name.partition("/")[0], f"sub-1_{name.partition('/')[2]}.nii")
    path.parent.mkdir(parents=True, exist_ok=True)
    tw.save(content, path)
    path.with_suffix(".json").write_text(json.dumps({**getattr(content, "metadata", {}), **facts}))


def plan(cli, *words):
    return cli("run", "sub-1", "-o", "out", "--full", "--dry-run", *words).out


def test_the_real_exam_is_listed_and_planned(cli):
    series = json.loads(cli("info", sample("exam"), "--json").out)["series"]
    assert [(one["series"], one["role"]) for one in series if "map" not in one["role"]] == [
        ("6", "T1"),
        ("10", "diffusion"),
        ("17", "diffusion"),
        ("19", "derived"),
        ("21", "derived"),
    ]
    sidecar = json.loads(sample("brain_ap_pa/dwi_AP.json").read_text())
    assert [series[5][key] for key in ("phase_encoding", "echo_time", "readout_time")] == [
        sidecar[key] for key in ("PhaseEncodingDirection", "EchoTime", "TotalReadoutTime")
    ]
    words = "run", sample("exam"), "-o", "out", "--full", "--dry-run"
    printed = cli(*words)
    assert "susceptibility distortion by the two directions" in printed.out
    assert "The b0 of series 17 is" in printed.err
    assert not files_under()


def test_a_field_map_and_a_t1_come_from_dicom():
    exam = tw.load_exam(sample("exam"), series=17, fieldmap=9)
    assert (exam.scan.shape[3], exam.reverse, exam.anatomy.shape) == (21, None, (96, 128, 128))
    assert exam.fieldmap.period == pytest.approx(1 / (0.01246 - 0.01))
    assert exam.fieldmap.magnitude is not None


def test_two_phases_give_the_field_of_their_difference():
    hz = heads.distortion(POINTS) * 10
    offset = np.random.default_rng(0).uniform(0, 1, GRID.shape)
    for number, time in (1, 0.005), (2, 0.008):
        phase = np.angle(np.exp(2j * np.pi * (offset + hz * time)))
        write(f"fmap/phase{number}", tw.Image(phase, GRID.affine), EchoTime=time)
    write("dwi/dwi", acquired("j"))
    assert tw.load_exam("sub-1").fieldmap.hz.data == pytest.approx(hz, abs=0.01)


def test_runs_of_opposite_direction_are_corrected_into_one_head():
    other = stored_as(acquired("j-", -0.7, is_moved=True), ((1, 0, 2), (-1, 1, 1)))
    other = replace(other, metadata={**other.metadata, "PhaseEncodingDirection": "i"})
    joined = tw.Scan.concatenate([acquired("j"), other])
    assert joined.take(slice(7, None)).metadata["PhaseEncodingDirection"] == "j-"
    corrected = tw.correct(joined)
    truth = heads.scan(GRID, corrected.gradients, sigma=0).data[INSIDE]
    before, after = (np.abs(x.data[INSIDE] - truth).mean(axis=0) for x in (joined, corrected))
    assert (after < 0.6 * before).all()
    turned = SCHEME.directions[1:] @ MOVED[:3, :3]
    assert corrected.gradients.directions[8:] == pytest.approx(turned, abs=0.02)
    assert "MixedPhaseEncoding" not in corrected.metadata


def test_runs_along_two_axes_are_not_corrected_as_one():
    with pytest.raises(DataError, match="not of two opposite"):
        tw.correct(tw.Scan.concatenate([acquired("j"), acquired("i")]))


def test_the_opposite_b0_is_chosen_over_another_axis_and_a_t1(cli):
    write("dwi/dwi", acquired("j"))
    write("anat/T1w", heads.image(heads.t1, GRID))
    assert "distortion by registration to the T1" in plan(cli)
    write("fmap/dir-LR_epi", acquired("i").b0, PhaseEncodingDirection="i")
    write("dwi/dir-AP_sbref", acquired("j-", -1).b0, PhaseEncodingDirection="j-")
    text = plan(cli)
    assert "AP_sbref gives the reversed b0" in text
    assert "LR_epi is left" in text
    assert "by registration to the T1" in plan(cli, "--anatomy", "sub-1_T1w")
    assert "susceptibility" not in plan(cli, "--skip", "distortion")


def test_a_b0_of_unknown_direction_is_used_only_if_it_is_named(cli):
    write("dwi/dwi", acquired("j"))
    write("fmap/epi", acquired("j-", -1).b0)
    assert "direction is not recorded" in plan(cli)
    assert "by the reversed b0" in plan(cli, "--reverse", "sub-1_epi")


def test_an_open_choice_gets_a_question(cli):
    write("dwi/run-1_dwi", acquired("j"))
    write("dwi/run-2_dwi", acquired("j"), EchoTime=0.11)
    with pytest.raises(FileError, match=r"(?s)Which are meant.*run-1.*run-2"):
        tw.load_exam("sub-1")
    for name in "a", "b":
        write(f"fmap/acq-{name}_epi", acquired("j-", -1).b0, PhaseEncodingDirection="j-")
    with pytest.raises(FileError, match=r"(?s)could be `reverse`.*acq-a.*acq-b"):
        tw.load_exam("sub-1", series="sub-1_run-1_dwi")
    meant = {"PhaseEncodingDirection": "j-", "IntendedFor": "dwi/sub-1_run-1_dwi.nii"}
    Path("sub-1/fmap/sub-1_acq-b_epi.json").write_text(json.dumps(meant))
    assert "acq-b_epi gives the reversed b0" in plan(cli, "--series", "sub-1_run-1_dwi")
    shutil.copytree("sub-1", "sub-2")
    with pytest.raises(FileError, match="2 sessions"):
        tw.load_exam(".")


def test_full_takes_an_archived_session_to_an_undistorted_fit(cli):
    write("dwi/dir-PA_dwi", acquired("j"), DeviceSerialNumber="67093")
    write("dwi/dir-AP_dwi", acquired("j-", -1), DeviceSerialNumber="67093")
    write("anat/T1w", heads.image(heads.t1, GRID))
    archive = shutil.make_archive("exam", "zip", ".", "sub-1")
    cli("run", archive, "-o", "out", "--full", "--skip", "bundles")
    # The two runs are as long, so the head is kept as it lay in the first by name.
    found = tw.load_image("out/displacement.nii.gz").data[INSIDE]
    truth = -heads.distortion(POINTS)[INSIDE]
    assert np.linalg.norm(found - truth) < 0.25 * np.linalg.norm(truth)
    report = Path("out/report.html").read_text()
    assert all(words in report for words in ("FA on the T1", "Kellner", "Skipped: bundles"))
    assert "67093" not in Path("out/corrected.json").read_text()
    assert "go with --full" in cli("run", archive, "-o", "x", "--dry-run", code=2).err
    assert "denoise" in cli("run", archive, "-o", "x", "--full", "--skip", "nose", code=2).err
