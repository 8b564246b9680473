"""The slice axis, phase encoding and lists of a .mif, to and from MRtrix3."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import tractwise as tw
from by_hand import LAS, lines, nifti
from helpers import mrtrix

SAGITTAL, CORONAL = LAS[[2, 0, 1, 3]], LAS[[0, 2, 1, 3]]


def converted(affine, *options):
    mrtrix("mrconvert", nifti(affine=affine), "a.mif", "-fslgrad", "dwi.bvec", "dwi.bval", *options)
    return tw.load_scan("a.mif")


@pytest.mark.parametrize(("affine", "axis"), [(SAGITTAL, 0), (CORONAL, 1), (LAS, 2)])
def test_the_slice_axis_comes_from_the_layout_and_survives_writing(affine, axis):
    scan = converted(affine)
    assert scan.slice_axis == axis
    tw.save(replace(scan, metadata={}), "b.mif")
    mrtrix("mrconvert", "b.mif", "c.mif", "-strides", "2,3,1,4")
    assert tw.load_scan("b.mif").slice_axis == axis
    assert axis == 2 or tw.load_scan("c.mif").slice_axis == axis


def test_lists_and_warnings_go_to_and_from_mrtrix():
    facts = {
        "SliceTiming": [0, 1.8],
        "ProtocolName": "1,2",
        "TractwiseWarnings": ["caution: Series: Lost: #7, #8."],
    }
    tw.save(replace(tw.load_scan(nifti()), metadata=facts), "a.mif")
    assert mrtrix("mrinfo", "a.mif", "-property", "SliceTiming").strip() == "0,1.8"
    mrtrix("mrconvert", "a.mif", "b.nii", "-json_export", "b.json")
    assert json.loads(Path("b.json").read_text())["SliceTiming"] == [0, 1.8]
    mrtrix("mrconvert", "a.mif", "c.mif")
    assert facts.items() <= tw.load_scan("c.mif").metadata.items()


def test_a_uniform_pe_scheme_is_a_direction_and_a_readout_time():
    tw.save(tw.load_scan(nifti()), "a.mif")
    head = Path("a.mif").read_bytes().partition(b"file:")[0] + b"pe_scheme: 0,-1,0,0.05\n" * 7
    Path("b.mif").write_bytes((head + b"file: . 2000\nEND\n").ljust(4000, b"\0"))
    facts = {"PhaseEncodingDirection": "j-", "TotalReadoutTime": 0.05}
    assert tw.load_scan("b.mif").metadata == facts


def test_a_mixed_pe_scheme_follows_the_volumes():
    Path("pe.txt").write_text(lines([(1, 0, 0, 0.05)] * 4 + [(-1, 0, 0, 0.05)] * 3))
    scan = converted(SAGITTAL, "-import_pe_table", "pe.txt")
    tw.save(scan, "b.mif")
    assert mrtrix("mrinfo", "b.mif", "-petable") == mrtrix("mrinfo", "a.mif", "-petable")
    assert tw.load_scan("b.mif").metadata["MixedPhaseEncoding"]
    tw.save(scan.take(slice(5)), "part.mif")
    part, whole = (mrtrix("mrinfo", f"{name}.mif", "-petable") for name in ("part", "a"))
    assert part.splitlines() == whole.splitlines()[:5]
    mrtrix("mrconvert", "b.mif", "c.mif", "-coord", 3, "0:3")
    facts = tw.load_scan("c.mif").metadata
    assert (facts["PhaseEncodingDirection"], "MixedPhaseEncoding" in facts) == ("j-", False)
