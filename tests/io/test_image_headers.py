"""Units, codes, types and labels, as other tools write them."""

from pathlib import Path

import nibabel
import numpy as np
import pytest

import tractwise as tw
from tractwise._runtime.errors import DataError, FileError
from tractwise._runtime.findings import collect_findings

AFFINE = np.array([[0, 0, -3, 9], [2, 0, 0, -4], [0, 2.5, 0, 5], [0, 0, 0, 1]])
DATA = np.arange(60, dtype=np.float32).reshape(5, 4, 3)


def levels(image):
    nibabel.save(image, "a.nii")
    with collect_findings() as findings:
        return tw.load_image("a.nii"), [finding.level for finding in findings]


@pytest.mark.parametrize(
    ("unit", "per_mm", "told"),
    [
        ("mm", 1, []),
        ("unknown", 1, []),
        ("micron", 1000, ["note"]),
        ("meter", 0.001, ["note"]),
        ("meter", 1, ["caution"]),
    ],
)
def test_nifti_units_are_honored(unit, per_mm, told):
    image = nibabel.Nifti1Image(DATA, np.diag([per_mm] * 3 + [1]) @ AFFINE)
    image.set_qform(image.affine, 1)
    image.header.set_xyzt_units(unit, "sec")
    loaded, found = levels(image)
    np.testing.assert_allclose(loaded.affine, AFFINE, atol=1e-5)
    assert found == told
    tw.convert("a.nii", "b.nii")
    np.testing.assert_allclose(nibabel.load("b.nii").get_qform(), AFFINE, atol=1e-5)


@pytest.mark.parametrize(("sign", "told"), [(1, "note"), (-1, "caution")])
def test_a_qform_that_mirrors_the_sform_is_a_caution(sign, told):
    image = nibabel.Nifti1Image(DATA, np.diag([2, 2, 2, 1]))
    image.set_qform(np.diag([sign, 1, 1, 1]), 1, update_affine=False)
    assert levels(image)[1] == [told]


def test_colors_are_three_volumes_and_complex_values_are_refused():
    colors = np.random.default_rng(0).integers(0, 255, (5, 4, 3, 3), np.uint8)
    packed = colors.view([(name, "u1") for name in "RGB"])[..., 0]
    np.testing.assert_array_equal(levels(nibabel.Nifti1Image(packed, AFFINE))[0].data, colors)
    with pytest.raises(FileError, match="Save their magnitude"):
        levels(nibabel.Nifti1Image(DATA.astype(np.complex64), AFFINE))


@pytest.mark.parametrize("is_scan", [False, True])
@pytest.mark.parametrize("codes", [(4, 4), (4, 0), (0, 2), (1, 1)])
def test_convert_keeps_the_codes_and_the_time_step(codes, is_scan):
    if is_scan:
        tw.save(tw.Scan(np.ones((5, 4, 3, 7)), AFFINE, tw.simulate.gradient_scheme(6)), "a.nii")
    image = nibabel.Nifti1Image(np.ones((5, 4, 3, 7), np.float32), AFFINE)
    image.set_sform(AFFINE, codes[0])
    image.set_qform(AFFINE, codes[1])
    image.header["pixdim"][4] = 2500
    image.header.set_xyzt_units("mm", "msec")
    nibabel.save(image, "a.nii")
    tw.convert("a.nii", "b.nii.gz")
    header = nibabel.load("b.nii.gz").header
    assert (header["sform_code"], header["qform_code"]) == codes
    assert (header.get_zooms()[3], header.get_xyzt_units()) == (2500, ("mm", "msec"))
    np.testing.assert_allclose(header.get_best_affine(), AFFINE, atol=1e-5)


@pytest.mark.parametrize("name", ["a.mgz", "a.mgh"])
def test_mgh_is_read_as_nibabel_wrote_it(name):
    nibabel.save(nibabel.MGHImage(DATA.astype(np.int32), AFFINE), name)
    image = tw.load_image(name)
    np.testing.assert_array_equal(image.data, DATA)
    np.testing.assert_allclose(image.affine, AFFINE, atol=1e-5)
    assert np.argwhere(tw.load_region(f"{name}:17").data).tolist() == [[1, 1, 2]]
    Path(name).write_bytes(Path(name).read_bytes()[:150])
    with pytest.raises(FileError, match="truncated"):
        tw.load_image(name)


def test_labels_are_rounded_or_refused_alike_for_regions_and_connectomes():
    labels = np.zeros((6, 2, 2), np.float32)
    labels[0], labels[4], labels[5] = 0.99998, 3, 3.00005
    tracts = tw.Tractogram(np.array([[0.0, 0, 0], [5, 0, 0]]), np.array([0, 2]))
    tw.save(image := tw.Image(labels, np.eye(4)), "a.nii")
    assert tw.load_region("a.nii:3").data.sum() == 8
    assert tw.stats.connectome(tracts, image).loc[1, 3] == 1
    labels[3] = 2.4
    tw.save(image := tw.Image(labels, np.eye(4)), "b.nii")
    assert tw.load_region("b.nii").data.sum() == 16
    with pytest.raises(DataError, match=r"such as 2\.4"):
        tw.load_region("b.nii:3")
    with pytest.raises(DataError, match=r"such as 2\.4"):
        tw.stats.connectome(tracts, image)


def test_the_litter_of_macos_is_ignored_among_dtifits_maps():
    for n, axis in enumerate(np.eye(3), 1):
        tw.save(tw.Image(np.full((2, 2, 2), 1e-3), np.eye(4)), f"fsl/dti_L{n}.nii.gz")
        tw.save(tw.Image(np.tile(axis, (2, 2, 2, 1)), np.eye(4)), f"fsl/dti_V{n}.nii.gz")
    Path("fsl/._dti_V3.nii.gz").write_bytes(b"\0\5\x16\7")
    np.testing.assert_allclose(tw.load_tensors("fsl").data[0, 0, 0], [1e-3] * 3 + [0] * 3)
