"""DICOM series that lost files or slices, and what dcm2niix warns of."""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest

import tractwise as tw
from dicoms import element, write_dicom
from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import collect_findings
from tractwise.workflows.contents import Contents

SLICES = 6
DATA = np.random.default_rng(0).integers(1, 999, (12, 12, SLICES, 7))
SCAN = tw.Scan(DATA, np.diag([-2, -2, 3, 1]), tw.simulate.gradient_scheme(6))


def series(name="dicom", scan=SCAN, edits=()):
    """Write a series, with some elements replaced, and return its files by volume and slice."""
    write_dicom(scan, name)
    files = sorted(Path(name).iterdir())
    for file in files:
        for group, number, kind, old, new in edits:
            old, new = (element(group, number, kind, value) for value in (old, new))
            file.write_bytes(file.read_bytes().replace(old, new))
    return np.reshape(files, (scan.shape[3], -1))


def numbered(number):
    return [(0x20, 0x11, "IS", 1, number), (0x20, 0x0E, "UI", "2.25.3", f"2.25.3{number}")]


def cautions(path="dicom", **options):
    with collect_findings() as findings:
        scan = tw.load_scan(path, **options)
    return scan, " ".join(finding.text for finding in findings.warnings)


def test_a_whole_series_among_other_files_draws_no_caution():
    files = series()
    Path("dicom/notes.txt").write_text("not DICOM")
    Path("dicom/._0001.dcm").write_bytes(b"\0\5\x16\7")
    report = element(2, 2, "UI", "1.2.840.10008.5.1.4.1.1.88.22") + element(2, 3, "UI", "2.25.9")
    Path("dicom/0099.dcm").write_bytes(bytes(128) + b"DICM" + report + bytes(400))
    shutil.copy(files[2, 3], "dicom/copy.dcm")
    scan, said = cautions()
    assert (scan.shape, scan.data.sum(), said) == (DATA.shape, DATA.sum(), "")


@pytest.mark.parametrize("length", [0, 300, -100])
def test_a_cut_file_is_named_and_its_lost_volume_is_a_caution(length):
    file = series(scan=replace(SCAN, data=DATA[:, :, :1]))[3, 0]
    file.write_bytes(file.read_bytes()[:length])
    scan, said = cautions()
    assert scan.data.sum() == DATA[:, :, 0].sum() - DATA[:, :, 0, 3].sum()
    assert "dicom/0004.dcm is cut short" in said


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        (np.s_[:, 3], "1 slice is missing: there is a gap of 6 mm between slices 2 and 3"),
        (np.s_[2:3, 3], "missing from some volumes: slice 3 .* has 6 images, where most have 7"),
        (np.s_[6:, 5], "missing from some volumes: slice 5"),
        (np.s_[1:, 0], "missing from some volumes: slice 0"),
    ],
)
def test_a_lost_slice_is_refused(lost, words):
    for file in series()[lost]:
        file.unlink()
    with pytest.raises(FileError, match=words):
        tw.load_scan("dicom")


def test_uneven_slices_are_refused():
    series(edits=[(0x20, 0x32, "DS", [-0.0, -0.0, 15], [0, 0, 16.5])])
    with pytest.raises(FileError, match=r"unevenly spaced: there is a gap of 4\.5 mm"):
        tw.load_scan("dicom")


@pytest.mark.parametrize(("lost", "number"), [(np.s_[2], "13, 14"), (np.s_[:, 0], "1, 7")])
def test_a_lost_volume_or_outer_slice_is_a_caution(lost, number):
    for file in series()[lost]:
        file.unlink()
    assert f"instance number {number}" in cautions()[1]


def test_a_series_that_fails_is_not_replaced_by_another():
    Path("exam").mkdir()
    series("exam/a")
    os.truncate(series("exam/b", edits=numbered(2))[2, 3], 700)
    with pytest.raises(FileError, match=r"several series(?s:.*)missing from some volumes"):
        tw.load_scan("exam")
    with pytest.raises(FileError, match=r"exam/b/0016\.dcm is cut short"):
        tw.load_scan("exam", series=2)
    assert cautions("exam", series=1)[0].data.sum() == DATA.sum()


def test_exit_code_8_needs_a_choice_and_is_a_caution(monkeypatch):
    series()
    run = subprocess.run

    def failing(*arguments, **options):
        result = run(*arguments, **options)
        result.returncode = 8
        return result

    monkeypatch.setattr(subprocess, "run", failing)
    with pytest.raises(FileError, match="could not convert every series"):
        tw.load_scan("dicom")
    assert "exit code 8" in cautions(series=1)[1]


@pytest.mark.parametrize("position", ["HFS", "FFS"])
def test_a_doubt_about_the_gradients_is_a_caution(position):
    edits = [
        (8, 0x70, "LO", "SIEMENS", "GE MEDICAL SYSTEMS"),
        (0x18, 0x5100, "CS", "HFS", position),
    ]
    for volume, files in enumerate(series(edits=edits)):
        b, direction = SCAN.gradients.bvals[volume], SCAN.gradients.directions[volume]
        tags = [element(0x19, 0x10BB + n, "DS", direction[n]) for n in range(3)]
        weighting, pixels = element(0x43, 0x1039, "IS", [b, 8, 0, 0]), b"\xe0\x7f\x10\0OW"
        study = element(0x20, 0x0D, "UI", "2.25.2")
        for file in files:
            content = file.read_bytes().replace(study, b"".join(tags) + study)
            file.write_bytes(content.replace(pixels, weighting + pixels))
    assert ("may be flipped or swapped" in cautions()[1]) == (position == "FFS")


def test_the_magnitude_is_taken_and_a_phase_says_so():
    Path("exam").mkdir()
    series("exam/a")
    image_type = (8, 8, "CS", "ORIGINAL\\PRIMARY\\DIFFUSION\\NONE", "ORIGINAL\\PRIMARY\\P\\NONE")
    series("exam/b", replace(SCAN, data=DATA + 1), [*numbered(2), image_type])
    scan = tw.load_scan("exam")
    assert scan.data.sum() == DATA.sum()
    assert "PHASE" not in scan.metadata["ImageType"]
    assert "PHASE" in tw.load_scan("exam", series=2).metadata["ImageType"]
    tw.save(SCAN, "sub-1_part-phase_dwi.nii")
    assert tw.load_scan("sub-1_part-phase_dwi.nii").metadata["ImageType"] == ["PHASE"]
    with pytest.raises(FileError, match="is a phase image"):
        tw.load_scan("exam/a", "exam/b")


def test_an_anatomical_series_converts_to_a_3d_image():
    edits = [
        (8, 8, "CS", "ORIGINAL\\PRIMARY\\DIFFUSION\\NONE", "ORIGINAL\\PRIMARY\\M\\NONE"),
        (0x18, 0x20, "CS", "EP", "GR"),
    ]
    for file in series(scan=SCAN.take(0), edits=edits)[0]:
        weighting = element(0x19, 0x100C, "IS", 0) + element(0x19, 0x100E, "FD", [-0.0, -0.0, 0])
        file.write_bytes(file.read_bytes().replace(weighting, b""))
    tw.convert("dicom", "out/T1w.nii.gz")
    assert sorted(file.name for file in Path("out").iterdir()) == ["T1w.json", "T1w.nii.gz"]
    assert nibabel.load("out/T1w.nii.gz").shape == DATA.shape[:3]
    assert Contents([Path("out/T1w.nii.gz"), Path("dicom")], {}).named_maps == ["T1w", "dicom"]
    series("dwi")
    assert tw.convert("dwi", "dwi.nii")["kind"] == "scan"
