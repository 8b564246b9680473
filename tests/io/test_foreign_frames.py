"""Other programs' transforms and streamlines are placed rightly, or the user is told."""

import re
import shutil
import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest

import tractwise as tw
from by_hand import LAS, fiber_dat
from tractwise._runtime.findings import collect_findings
from tractwise.core import FileError
from tractwise.core.grid import reorder

GRID = tw.Grid((8, 7, 6), LAS)
SHIFT, POINT = np.array([1.0, 2, 3]), np.array([[4.0, -12, 11]])


def field(vectors, code=1007, name="", p1=0):
    data = np.broadcast_to(vectors, (*GRID.shape, 3))[:, :, :, None].astype("f4")
    image = nibabel.Nifti1Image(data, LAS)
    image.header["intent_code"], image.header["intent_name"] = code, name
    image.header["intent_p1"] = p1
    nibabel.save(image, "field.nii")
    return "field.nii"


def stored(grid, orientation):
    affine = np.diag([*(1 if letter in "RAS" else -1 for letter in orientation), 1])
    return reorder(np.zeros(grid.shape), grid, tw.Grid(grid.shape, affine))[1]


def loaded(path, **options):
    with collect_findings() as findings:
        return tw.load_tractogram(path, **options).points, findings.verdict


def patch(path, start, content):
    whole = bytearray(Path(path).read_bytes())
    whole[start : start + len(content)] = content
    Path(path).write_bytes(whole)


@pytest.mark.parametrize(
    ("vectors", "header"),
    [
        (GRID.centers() + SHIFT, {"name": "NREG_TRANS"}),
        (SHIFT, {"name": "NREG_TRANS", "p1": 1}),
        (SHIFT, {"code": 1006}),
        (SHIFT * (-1, -1, 1), {}),
    ],
)
def test_niftyregs_fields_and_itks_move_points_alike(vectors, header):
    moved = tw.load_transform(field(vectors, **header)).to_moving(POINT)
    np.testing.assert_allclose(moved, POINT + SHIFT, atol=1e-4)


@pytest.mark.parametrize(
    ("vectors", "header", "cause"),
    [
        (GRID.centers(), {"name": "NREG_TRANS", "p1": 2}, "reg_transform -def"),
        (SHIFT, {"code": 2006}, "FSL's"),
        (0.9 * GRID.centers() + SHIFT, {}, "positions"),
    ],
)
def test_fields_that_are_not_itks_are_refused(vectors, header, cause):
    with pytest.raises(FileError, match=cause):
        tw.load_transform(field(vectors, **header))


@pytest.mark.parametrize("scale", [0.1, 2, 15])
def test_a_great_scaling_is_not_taken_for_positions(scale):
    transform = tw.load_transform(field((scale - 1) * GRID.centers() * (-1, -1, 1)))
    np.testing.assert_allclose(transform.to_moving(POINT), scale * POINT, atol=1e-3)


@pytest.mark.parametrize("name", ["flirt.mat", "aladin.txt"])
def test_a_bare_matrix_is_refused(name):
    np.savetxt(name, np.eye(4))
    with pytest.raises(FileError, match="bare matrix"):
        tw.load_transform(name)


@pytest.mark.parametrize(("orientation", "sequence"), [("LPS", 0), ("LPI", 1)])
def test_a_dat_records_its_slice_sequence(orientation, sequence):
    tw.save(tw.Tractogram.from_streamlines([POINT], grid=stored(GRID, orientation)), "a.dat")
    assert struct.unpack("<2i", Path("a.dat").read_bytes()[44:52]) == (1, sequence)
    for other in "LPS", "LPI", "RAS":
        points, verdict = loaded("a.dat", reference=stored(GRID, other))
        assert (points, verdict) == (pytest.approx(POINT), "good")


def test_a_dat_with_no_sequence_reads_as_it_did_with_a_caution():
    grid = stored(GRID, "LPI")
    tw.save(tw.Tractogram.from_streamlines([POINT], grid=grid), "a.dat")
    patch("a.dat", 48, bytes(80))
    assert loaded("a.dat", reference=grid) == (pytest.approx(POINT), "caution")


def test_a_flipped_sequence_of_another_program_is_honored():
    path, grid = fiber_dat([[(0.5, 0.5, 0.5)]]), tw.Grid((4, 3, 2), LAS)
    assert loaded(path, reference=grid)[0].tolist() == [[10, -20, 5]]
    patch(path, 45, b"\1")
    assert loaded(path, reference=grid)[0].tolist() == [[10, -20, 8]]


@pytest.mark.parametrize(("plane", "side"), [(0, ["posterior"]), (1, []), (2, ["left"])])
def test_a_dpf_says_which_way_its_slices_are_taken_to_run(plane, side):
    Path("a.raw").write_bytes(bytes(16))
    keys = "ImageWidth", "ImageHeight", "ImageSlices", "PixelSize(X)", "PixelSize(Y)"
    text = "".join(f"{key}: 2\n" for key in (*keys, "SliceThickness"))
    Path("a.dpf").write_text(f"{text}SliceOrientation: {plane}\nInputImgFile: a.raw\n")
    with collect_findings() as findings:
        tw.load_image("a.dpf")
    assert re.findall(r"run toward the (\w+)", " ".join(findings.notices)) == side


@pytest.mark.parametrize(("start", "content"), [(440, np.eye(4, dtype="<f4")), (948, bytes(4))])
def test_a_trk_with_an_unset_affine_or_voxel_order_draws_a_caution(start, content):
    tw.save(tw.Tractogram.from_streamlines([POINT], grid=GRID), "a.trk")
    assert loaded("a.trk")[1] == "good"
    patch("a.trk", start, bytes(content))
    assert loaded("a.trk")[1] == "caution"
    patch("a.trk", 440, bytes(64))
    with pytest.raises(FileError, match="tracked on"):
        tw.load_tractogram("a.trk", reference=tw.Grid((9, 9, 9), LAS))


def test_macos_notes_in_a_trx_folder_are_ignored():
    tw.save(tw.Tractogram.from_streamlines([POINT], grid=GRID), "a.trx")
    shutil.unpack_archive("a.trx", "b.trx", "zip")
    Path("b.trx/dps").mkdir()
    Path("b.trx/dps/._weight.float32").write_bytes(bytes(4096))
    assert loaded("b.trx") == (pytest.approx(POINT), "good")
