"""Which files of a BIDS dataset make a scan, and which correct it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tractwise as tw
from tractwise.core import FileError
from tractwise.io.bids.scans import dataset_scans
from tractwise.workflows.plan import plan_for

SCAN = tw.Scan(np.ones((4, 4, 4, 7)), np.eye(4), tw.simulate.gradient_scheme(6))
DIRECTIONS = {"AP": "j-", "PA": "j", "LR": "i"}
SHARED = {"B0FieldIdentifier": "pepolar", "B0FieldSource": "pepolar"}


def add(name, content=None, **facts):
    """Write `ses-a/dwi/dir-AP_dwi` and the like; a name with no direction is AP."""
    *folders, rest = name.split("/")
    path = Path("bids/sub-1", *folders, "_".join(["sub-1", *folders[:-1], f"{rest}.nii"]))
    path.parent.mkdir(parents=True, exist_ok=True)
    tw.save(content or (SCAN if rest.endswith("dwi") else SCAN.b0), path)
    direction = next((DIRECTIONS[key] for key in DIRECTIONS if f"dir-{key}" in rest), "j-")
    usual = {"PhaseEncodingDirection": direction, "TotalReadoutTime": 0.05, "EchoTime": 0.08}
    path.with_suffix(".json").write_text(json.dumps(usual | facts))
    return path


def found():
    """Each scan's files, and then those that correct it, by the ends of their names."""
    return [
        " ".join(dict.fromkeys(f.stem[6:] for f in (*scan.files, *scan.sources(False))))
        for scan in dataset_scans(Path("bids"))
    ]


@pytest.mark.parametrize("facts", [{}, SHARED, {"MultipartID": "one"}])
def test_opposite_runs_are_one_scan_and_another_axis_is_not(facts):
    add("dwi/dir-AP_dwi", **facts), add("dwi/dir-PA_dwi", **facts), add("dwi/dir-LR_dwi")
    assert found() == ["dir-AP_dwi dir-PA_dwi", "dir-LR_dwi"]


def test_each_run_pairs_with_its_own_and_unlike_echoes_only_serve_each_other():
    for name in "AP_run-1", "AP_run-2", "PA_run-1":
        add(f"dwi/dir-{name}_dwi")
    add("dwi/dir-PA_run-2_dwi", EchoTime=0.11)
    scans = dataset_scans(Path("bids"))
    assert [scan.name[6:] for scan in scans] == ["run-1", "dir-AP_run-2", "dir-PA_run-2"]
    assert found()[1] == "dir-AP_run-2_dwi dir-PA_run-2_dwi"


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        (["dwi/dir-AP_sbref", "dwi/dir-PA_sbref"], "dir-PA_sbref"),
        (["dwi/dir-PA_sbref", "fmap/dir-PA_epi"], "dir-PA_epi"),
        (["fmap/dir-AP_epi", "fmap/dir-LR_epi", "fmap/dir-PA_epi"], "dir-PA_epi"),
        ([f"fmap/dir-PA_part-{x}_epi" for x in ("imag", "mag", "phase")], "dir-PA_part-mag_epi"),
        (["fmap/dir-LR_epi", "fmap/phasediff", "fmap/magnitude1"], "phasediff magnitude1"),
        (["fmap/dir-LR_epi", "dwi/dir-AP_sbref"], ""),
    ],
)
def test_the_opposite_direction_is_taken(others, expected):
    for name in "dwi/dwi", *others:
        add(name)
    assert found() == [f"dwi {expected}".strip()]


def test_a_run_of_b0s_is_no_scan_and_a_bval_alone_picks_the_b0s():
    add("dwi/dir-AP_dwi")
    run = add("dwi/dir-PA_dwi", SCAN.take([0, 0]))
    assert found() == ["dir-AP_dwi dir-PA_dwi"]
    assert dataset_scans(Path("bids"))[0].exam(False).reverse.shape[3] == 2
    for file in run.parent.glob("*PA*"):
        file.unlink()
    epi = add("fmap/dir-PA_epi", replace(SCAN, data=SCAN.data * np.arange(1, 8)).take([1, 0]))
    epi.with_suffix(".bvec").unlink()
    assert (dataset_scans(Path("bids"))[0].exam(False).reverse.data == np.ones((4, 4, 4, 1))).all()


def test_a_map_counts_where_it_is_meant_and_an_open_choice_is_asked():
    add("ses-a/dwi/dwi"), add("ses-b/dwi/dwi"), add("ses-c/dwi/dwi")
    add("ses-a/fmap/dir-PA_epi", IntendedFor=["bids::sub-1/ses-b/dwi/sub-1_ses-b_dwi.nii"])
    assert found() == ["ses-a_dwi", "ses-b_dwi ses-a_dir-PA_epi", "ses-c_dwi"]
    add("ses-c/fmap/acq-x_dir-PA_epi"), add("ses-c/fmap/acq-y_dir-PA_epi")
    with pytest.raises(FileError, match="Which is meant"):
        found()


def test_a_damaged_run_does_not_stop_its_neighbor():
    add("dwi/run-1_dwi"), add("dwi/run-2_dwi").write_text("no image")
    assert dataset_scans(Path("bids"))[0].exam(False).scan.shape == SCAN.shape


@pytest.mark.parametrize(("maker", "is_corrected"), [("qsiprep", False), ("other", True)])
def test_what_qsiprep_corrected_is_not_corrected_again(maker, is_corrected):
    add("dwi/space-ACPC_desc-preproc_dwi")
    Path("bids/dataset_description.json").write_text(json.dumps({"GeneratedBy": [{"Name": maker}]}))
    options = plan_for(dataset_scans(Path("bids"))[0].exam(True), {}, ()).options
    assert (bool(options["correct"]), "degibbs" in options) == (is_corrected, is_corrected)
