import gzip
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import dcm2niix
import nibabel
import nrrd
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.io import savemat
from scipy.spatial.transform import Rotation

import by_hand
import tractwise as tw
from by_hand import BVALS, BVECS, DATA, LAS, WORLD, lines, nifti
from helpers import (
    ORDERS,
    angles,
    everywhere,
    mrtrix,
    orders,
    random_affine,
    sample,
    seeds,
    stored_as,
)
from tractwise.core import DataError, FileError, GradientError
from tractwise.core.grid import reorder

WRITTEN = ["nii", "nii.gz", "mif", "mif.gz", "mih", "nrrd", "nhdr"]
VENDORS = ["siemens/mosaic", "siemens/enhanced_xa30", "ge/classic", "philips/classic"]
VENDORS += ["philips/enhanced", "canon/classic", "canon/enhanced", "uih/grid"]


def assert_same(scan, data=DATA, affine=LAS, bvals=BVALS, directions=WORLD):
    stored, grid = reorder(scan.data, scan.grid, tw.Grid(data.shape[:3], affine))
    np.testing.assert_allclose(grid.affine, affine, atol=2e-4)
    np.testing.assert_allclose(stored, data, rtol=1e-6)
    np.testing.assert_allclose(scan.gradients.bvals, bvals, rtol=1e-5)
    assert angles(scan.gradients.directions, directions).max() < 1e-3


def parts(scan):
    return scan.data, scan.affine, scan.gradients.bvals, scan.gradients.directions


def random_scan(seed):
    rng = np.random.default_rng(seed)
    gradients = tw.Gradients([0, *rng.choice([300, 1000, 2995.5], 6)], rng.normal(size=(7, 3)))
    facts = {"PhaseEncodingDirection": "j-", "SliceTiming": [0, 0.5], "ProtocolName": "a: #1\nEND"}
    return tw.Scan(rng.random((4, 3, 5, 7)), random_affine(rng), gradients, metadata=facts)


def fsl_to_world(bvecs, affine):
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return bvecs * (-np.sign(np.linalg.det(axes)), 1, 1) @ axes.T


@pytest.mark.parametrize("ending", WRITTEN)
@given(seeds, orders)
def test_round_trip(ending, seed, order):
    scan = stored_as(random_scan(seed), order)
    tw.save(scan, f"my scans/a b.{ending}", force=True)
    back = tw.load_scan(f"my scans/a b.{ending}")
    assert_same(back, *parts(scan))
    assert (back.shape, back.metadata) == (scan.shape, scan.metadata)


@pytest.mark.parametrize("ending", WRITTEN)
@pytest.mark.parametrize("kind", [bool, "u1", "i2", "i8", "f4", "f8"])
def test_an_image_keeps_its_values(ending, kind):
    image = tw.Image((DATA[..., 0] % 5).astype(kind), LAS)
    tw.save(image, f"a.{ending}")
    np.testing.assert_array_equal(tw.load_image(f"a.{ending}"), image)


@given(seeds)
def test_dipy_and_nibabel_read_our_nifti(seed):
    from dipy.io import read_bvals_bvecs

    tw.save(scan := random_scan(seed), "a.nii.gz", force=True)
    image, (bvals, bvecs) = nibabel.load("a.nii.gz"), read_bvals_bvecs("a.bval", "a.bvec")
    assert_same(scan, image.get_fdata(), image.affine, bvals, fsl_to_world(bvecs, image.affine))
    np.testing.assert_allclose(image.get_qform(), image.get_sform(), atol=1e-3)


@pytest.mark.parametrize("ending", ["nrrd", "nhdr"])
@given(seeds)
def test_pynrrd_reads_our_nrrd(ending, seed):
    tw.save(scan := random_scan(seed), f"a.{ending}", force=True)
    data, header = nrrd.read(f"a.{ending}")
    assert header["space"] == "right-anterior-superior"
    affine = np.vstack(
        [np.c_[header["space directions"][:3].T, header["space origin"]], (0, 0, 0, 1)]
    )
    g = np.array([header[f"DWMRI_gradient_{n:04d}"].split() for n in range(7)], dtype=float)
    bvals = float(header["DWMRI_b-value"]) * (g**2).sum(axis=1)
    assert_same(scan, data, affine, bvals, g @ header["measurement frame"])


@pytest.mark.parametrize("ending", ["nii", "mif", "mif.gz", "mih"])
@settings(max_examples=8)
@given(seeds)
def test_mrtrix_reads_what_we_write(ending, seed):
    tw.save(scan := random_scan(seed), f"a.{ending}", force=True)
    table = ["-fslgrad", "a.bvec", "a.bval"] * (ending == "nii")
    mrtrix("mrconvert", f"a.{ending}", "b.nii", *table, "-export_grad_mrtrix", "b.txt")
    image, rows = nibabel.load("b.nii"), np.loadtxt("b.txt")
    assert_same(scan, image.get_fdata(), image.affine, rows[:, 3], rows[:, :3])


@settings(max_examples=12)
@given(seeds, orders)
def test_we_read_each_layout_of_mrtrix_and_its_bvecs(seed, order):
    scan = random_scan(seed)
    nifti("a.nii", scan.data, None, affine=scan.affine)
    Path("a.txt").write_text(lines(np.c_[scan.gradients.directions, scan.gradients.bvals]))
    strides = [*((np.array(order[0]) + 1 + seed % 2) * order[1]), 1 if seed % 2 else 4]
    options = ["-strides", lines(strides, ",").strip(), "-export_grad_fsl", "x.bvec", "x.bval"]
    mrtrix("mrconvert", "a.nii", "b.mif", "-grad", "a.txt", "-datatype", "float64be", *options)
    assert_same(tw.load_scan("b.mif"), *parts(scan))
    assert_same(tw.load_scan("b.mif", bval="x.bval", bvec="x.bvec"), *parts(scan))


def test_mif_by_hand_with_minus_zero_scaling_and_crlf():
    assert_same(tw.load_scan(by_hand.mif()[0]))
    header, body = by_hand.mif("b.mih", "part 1.dat 3\nfile: sub/2.dat")
    Path("sub").mkdir()
    Path("part 1.dat").write_bytes(b"abc" + body[:168])
    Path("sub/2.dat").write_bytes(body[168:])
    assert_same(tw.load_scan(header))


def test_mif_bits():
    mask = np.random.default_rng(0).random((5, 3, 3)) < 0.5
    nifti("a.nii", mask.astype("u1"), None, affine=np.eye(4))
    mrtrix("mrconvert", "a.nii", "a.mif", "-datatype", "bit", "-strides", "3,-1,2")
    np.testing.assert_array_equal(tw.load_region("a.mif"), mask)


@pytest.mark.parametrize("axis", [0, 2, 3])
@pytest.mark.parametrize(
    "space", ["left-posterior-superior", "right-anterior-superior", "left-anterior-superior"]
)
@pytest.mark.parametrize("encoding", ["raw", "gzip", "ascii"])
def test_nrrd_by_hand(axis, space, encoding):
    frame = Rotation.random(rng=axis).as_matrix()
    assert_same(tw.load_scan(by_hand.nrrd(axis=axis, space=space, frame=frame, encoding=encoding)))


def test_nrrd_b_matrices_and_repeats():
    g = WORLD * (-1, -1, 1) * np.c_[[0, 2, 2, 2, 1, 1, 1]]
    pairs = {
        f"B-matrix_{n:04d}": lines(np.outer(g[n], g[n])[np.triu_indices(3)]).strip()
        for n in range(6)
    }
    scan = tw.load_scan(by_hand.nrrd(pairs={**pairs, "NEX_0005": 2}))
    assert_same(scan, bvals=[0, 1000, 1000, 1000, 250, 250, 250], directions=WORLD[[*range(6), 5]])
    with pytest.raises(GradientError, match="7 volumes, but its header gives 6"):
        tw.load_scan(by_hand.nrrd(pairs=pairs))


@pytest.mark.parametrize(
    "fields",
    [
        {"data_file": "all.raw", "line_skip": 1, "byte_skip": 2},
        {"data_file": "all.gz", "byte_skip": -1, "encoding": "gzip"},
        {"data_file": "v%02d.raw 0 6 1 3"},
        {"data_file": "LIST 3\n" + "\n".join(f"v{n:02d}.raw" for n in range(7))},
    ],
)
def test_nhdr_data_files(fields):
    body = DATA.astype(">i2").tobytes("F")
    Path("all.raw").write_bytes(b"title\n.." + body)
    Path("all.gz").write_bytes(gzip.compress(b"anything" + body))
    for n in range(7):
        Path(f"v{n:02d}.raw").write_bytes(body[48 * n : 48 * n + 48])
    assert_same(tw.load_scan(by_hand.nrrd("dwi.nhdr", **fields)))


def test_the_skewed_measurement_frame_of_dcm2niix_is_repaired(caplog):
    folder = sample("vendors/philips/enhanced/dicom")
    subprocess.run(
        [dcm2niix.bin, "-e", "y", "-f", "n", "-o", ".", folder], capture_output=True, check=True
    )
    ours, theirs = (tw.load_scan(path).gradients.directions for path in ("n.nrrd", folder))
    assert angles(ours, theirs).max() < 0.5
    assert "not orthonormal" in caplog.text


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.nii", nibabel.Nifti2Image),
        ("a.img", nibabel.Nifti1Pair),
        ("a.hdr", nibabel.Nifti2Pair),
        ("a.img.gz", nibabel.Nifti1Pair),
    ],
)
def test_other_kinds_of_nifti(name, kind):
    assert_same(tw.load_scan(nifti(name, kind=kind)))


def test_big_endian_scaled_nifti_under_an_upper_case_name():
    header = nibabel.Nifti1Header(endianness=">")
    header.set_data_dtype("i2")
    image = nibabel.Nifti1Image(2 * DATA + 6, LAS, header)
    image.header.set_slope_inter(0.5, -3)
    nibabel.save(image, nifti("dwi.nii.gz"))
    assert_same(tw.load_scan(Path("dwi.nii.gz").rename("DWI.NII.GZ")))


def test_the_sform_wins_and_a_missing_orientation_is_told(caplog):
    image = nibabel.Nifti1Image(DATA, LAS)
    image.set_qform(np.eye(4), 1, update_affine=False)
    nibabel.save(image, nifti())
    assert_same(tw.load_scan("dwi.nii"))
    assert "disagree" in caplog.text
    assert tw.load_scan(nifti(affine=None)).grid.orientation == "LAS"
    assert "mirrored" in caplog.text


@pytest.mark.parametrize("kind", [nibabel.AnalyzeImage, nibabel.Spm99AnalyzeImage])
def test_analyze_is_placed_as_nibabel_places_it(kind, caplog):
    image = nibabel.load(nifti("a.hdr", kind=kind))
    assert_same(tw.load_scan("a.img"), affine=image.affine)
    assert ("mirrored" in caplog.text) == (not Path("a.mat").exists())
    savemat("a.mat", {"M": np.diag([2.0, 2.5, 3, 1])})
    assert_same(tw.load_scan("a.hdr"), affine=nibabel.load("a.hdr").affine)


def test_parrec_by_hand(rng, caplog):
    scan = tw.load_scan(by_hand.parrec(rng))
    assert_same(
        scan, affine=np.array([[-2, 0, 0, 3], [0, -2.5, 0, 2.5], [0, 0, 3, -1.5], [0, 0, 0, 1]])
    )
    assert "volume 7" in caplog.text
    Path("dwi.PAR").write_text("".join(Path("dwi.PAR").read_text().splitlines(True)[:-1]))
    with pytest.raises(FileError, match="promises 2 slices"):
        tw.load_scan("dwi.REC")


@pytest.mark.parametrize("order", ["Gradient_By_Gradient", "Slice_By_Slice"])
def test_dtistudio_by_dpf_or_by_options(cli, order, caplog):
    nifti("place.nii", bvals=None)
    scan = tw.load_scan(by_hand.dpf([r"C:\My scans\dwi.rec"], order))
    assert (scan.grid.orientation, scan.voxel_size.tolist()) == ("LPS", [2, 2.5, 3])
    assert_same(scan, affine=scan.affine, directions=BVECS * (-1, -1, 1))
    assert "mirrored" in caplog.text
    assert_same(tw.load_scan("dwi.rec", reference="place.nii"))
    Path("table.txt").write_text(by_hand.dtistudio_table())
    layout = [
        "--raw-shape",
        "4,3,2",
        "--raw-voxel-size",
        "2x2.5x3",
        "--raw-order",
        "slice" if order[0] == "S" else "volume",
    ]
    cli(
        "convert",
        Path("dwi.rec").rename("bare"),
        "a.nii",
        *layout,
        "--grad",
        "table.txt",
        "--b-value",
        1000,
    )
    assert_same(tw.load_scan("a.nii"), *parts(scan))
    assert "336 bytes" in cli("info", "bare", *layout, "--raw-dtype", "float64", code=2).err


def test_dtistudio_repeats_planes_and_vector_files():
    path = by_hand.dpf(["dwi.rec", "again.rec"], plane=0, flipped=1)
    shutil.copy("dwi.rec", "again.rec")
    scan = tw.load_scan(path)
    assert (scan.grid.orientation, str(scan.gradients)) == ("LIA", "2 at b=0, 12 at b=1000")
    DATA[..., :3].transpose(2, 1, 0, 3).astype("<f4").tofile("v1.dat")
    layout = tw.io.RawLayout((4, 3, 2), (1, 1, 1), dtype="float32", order="voxel")
    np.testing.assert_array_equal(tw.load_image("v1.dat", raw=layout), DATA[..., :3])


def test_bids_sidecars_are_inherited_and_the_nearest_wins():
    scan = nifti("study/sub-01/ses-a/dwi/sub-01_ses-a_acq-x_dwi.nii.gz", bvals=None)
    nifti(scan.with_name("sub-01_ses-a_acq-x_sbref.nii.gz"), DATA[..., 0], None)
    for name, text in {
        "dwi.bval": lines(BVALS * 9),
        "study/dwi.bvec": lines(BVECS.T),
        "study/dwi.bval": lines(BVALS * 2),
        "study/acq-x_dwi.bval": lines(BVALS),
        "study/sub-01/sub-01_acq-y_dwi.bval": lines(BVALS * 3),
        "study/dwi.json": json.dumps({"EchoTime": 1, "FlipAngle": 90}),
        "study/sub-01/sub-01_dwi.json": json.dumps({"EchoTime": 2}),
    }.items():
        Path(name).write_text(text)
    for path in (scan, "study", "study/sub-01"):
        assert_same(loaded := tw.load_scan(path))
        assert loaded.metadata == {"EchoTime": 2, "FlipAngle": 90}
    shutil.copy(scan, scan.with_name("sub-01_ses-a_acq-x_run-2_dwi.nii.gz"))
    with pytest.raises(FileError, match=r"(?s)2 scans.*run-2"):
        tw.load_scan("study")
    Path("study/acq-x_dwi.json").write_text('{"MultipartID": "one"}')
    assert tw.load_scan("study").shape[3] == 14


def test_several_files_are_one_scan():
    whole = tw.load_scan(nifti())
    tw.save(whole.take(slice(3)), "a.nrrd")
    tw.save(replace(stored_as(whole.take(slice(3, None)), ORDERS[29]), slice_axis=2), "b.mif")
    assert_same(tw.load_scan("a.nrrd", "b.mif"))
    singles = [nifti(f"v{n}.nii", DATA[..., n], None) for n in range(7)]
    assert_same(tw.load_scan(*singles, bval="dwi.bval", bvec="dwi.bvec"))
    with pytest.raises(DataError, match="cannot be one scan"):
        tw.load_scan("a.nrrd", nifti("c.nii", affine=np.eye(4)))


def test_masks_of_any_type_and_the_ones_that_are_none():
    inside = (DATA[..., :1] % 3) * np.float32(0.25)
    np.testing.assert_array_equal(tw.load_region(nifti("a.nii", inside, None)), inside[..., 0] > 0)
    with pytest.raises(DataError, match=r"must be 3D.*\(4, 3, 2, 7\)"):
        tw.load_region(nifti("b.nii", DATA, None))
    with pytest.raises(DataError, match=r"c\.nii is empty"):
        tw.load_region(nifti("c.nii", 0 * inside, None))


@pytest.mark.parametrize("vendor", VENDORS)
def test_each_vendors_directions_are_the_references(vendor):
    folder = sample(f"vendors/{vendor}")
    scan = tw.load_scan(folder / "dicom")
    assert scan.grid.orientation == "LAS"
    np.testing.assert_allclose(scan.gradients.bvals, np.loadtxt(folder / "ref.bval"), atol=0.1)
    expected = fsl_to_world(np.loadtxt(folder / "ref.bvec").T, scan.affine)
    assert angles(scan.gradients.directions, expected).max() < 0.5


def test_choosing_among_dicom_series(cli, caplog):
    shutil.copytree(sample("vendors/philips/enhanced/dicom"), "visit/a")
    Path("visit/notes.txt").write_text("not DICOM")
    Path("visit/b").mkdir()
    shutil.copy(sorted(sample("vendors/siemens/mosaic/dicom").iterdir())[0], "visit/b")  # a lone b0
    assert tw.load_scan("visit").shape == (80, 80, 10, 7)
    assert "volume 7" in caplog.text
    shutil.copytree(sample("vendors/ge/classic/dicom"), "visit/c")
    assert cli("info", "visit").out.count(" diffusion ") == 2
    listing = cli("convert", "visit", "dwi.nii", code=2).err
    assert "--series" in listing
    numbers = re.findall(r"(\d+): .*\(7 volumes\)", listing)
    shapes = [
        json.loads(cli("info", "visit", "--series", n, "--json").out)["shape"] for n in numbers
    ]
    assert sorted(shapes) == [[80, 80, 10, 7], [256, 256, 2, 7]]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("formats/nrrd/WIP_dti_ax_601.nhdr", "formats/nrrd/WIP_dti_ax_601.nii.gz"),
        ("formats/nrrd/WIP_dti_ax_601.nhdr", "vendors/philips/classic/dicom"),
        ("formats/parrec/DTI.PAR", "vendors/philips/enhanced/dicom"),
    ],
)
def test_one_scan_through_two_formats_gives_the_same_world_tensors(first, second):
    a, b = tw.load_scan(sample(first)), tw.load_scan(sample(second))
    ours = tw.fit_tensors(a, reject_slices=False)
    theirs = tw.fit_tensors(b, mask=everywhere(b), reject_slices=False)
    data, grid = reorder(theirs.data, theirs.grid, ours.grid)
    np.testing.assert_allclose(grid.affine, ours.affine, atol=0.05)
    difference = np.linalg.norm((ours.data - data)[ours.mask.data], axis=1)
    assert np.quantile(difference / np.linalg.norm(data[ours.mask.data], axis=1), 0.99) < 0.005


@pytest.mark.parametrize(
    "name", ["formats/mif/sift_phantom_dwi.mif", "hardi/three_shell_crop/dwi.mif"]
)
def test_sample_mifs_are_what_mrtrix_reads(name):
    mrtrix(
        "mrconvert", sample(name), "b.nii", "-export_grad_mrtrix", "b.txt", "-bvalue_scaling", "no"
    )
    image, rows = nibabel.load("b.nii"), np.loadtxt("b.txt")
    assert_same(
        tw.load_scan(sample(name)), image.get_fdata(), image.affine, rows[:, 3], rows[:, :3]
    )


def test_every_sample_file_loads():
    files = [*sample("formats").rglob("*.*"), *sample("hardi").rglob("*.mif")]
    images = [file for file in files if not file.name.endswith((".bval", ".bvec", ".raw.gz"))]
    assert len(images) > 35
    assert {tw.workflows.describe(file)["kind"] for file in images} == {
        "scan",
        "image",
        "tensors",
        "tractogram",
    }
