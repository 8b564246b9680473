import re

import nibabel
import nrrd
import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.transform import Rotation

import tractwise as tw
from by_hand import LAS, nifti
from helpers import (
    angles,
    everywhere,
    full,
    mrtrix,
    random_affine,
    random_tensors,
    sample,
    seeds,
    six,
)

UPPER, LOWER = np.triu_indices(3), np.tril_indices(3)


def stored(tool, matrices, affine):
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    if tool != "ants" and np.linalg.det(axes) > 0:
        axes = axes * (-1, 1, 1)
    if tool == "mrtrix":
        return six(matrices)
    own = axes.T @ matrices @ axes
    return own[..., *UPPER] if tool == "fsl" else own[..., None, *LOWER]


@pytest.mark.parametrize("tool", ["mrtrix", "fsl", "dipy", "ants"])
@given(seeds)
def test_each_tools_order_and_frame_both_ways(tool, seed):
    rng = np.random.default_rng(seed)
    matrices, affine = random_tensors(rng, (2, 3, 4)), random_affine(rng)
    theirs = stored(tool, matrices, affine)
    field = tw.load_field(nifti("a.nii", theirs, None, affine=affine), tensor_format=tool)
    np.testing.assert_allclose(field.data, six(matrices), atol=1e-8)
    tw.save(field, "b.nii", tensor_format=tool, force=True)
    np.testing.assert_allclose(nibabel.load("b.nii").get_fdata(), theirs, atol=1e-8)
    np.testing.assert_allclose(tw.load_field("b.nii").data, six(matrices), atol=1e-8)


def test_tensors_of_unknown_origin_are_not_guessed(cli, rng):
    matrices = random_tensors(rng, (2, 3, 4))
    nifti("a.nii", six(matrices), None)
    for line in (["track", "a.nii", "-o", "t.tck"], ["convert", "a.nii", "b.nrrd"]):
        assert re.search("(?s)--tensor-format.*mrtrix.*fsl.*dipy.*ants", cli(*line, code=2).err)
    for affine, code in ((np.eye(4), 2), (LAS, 0)):  # in LAS, DIPY's frame is that of ANTs
        image = nibabel.Nifti1Image(stored("dipy", matrices, affine), affine)
        image.header.set_intent("symmetric matrix", (3,))
        nibabel.save(image, "c.nii")
        cli("convert", "c.nii", "d.nii", code=code)
    np.testing.assert_allclose(nibabel.load("d.nii").get_fdata(), six(matrices), atol=1e-8)


@pytest.mark.parametrize("kind", ["3D-symmetric-matrix", "3D-masked-symmetric-matrix", "3D-matrix"])
def test_nrrd_tensors_in_a_measurement_frame(kind, rng):
    matrices, frame = random_tensors(rng, (2, 3, 4)), Rotation.random(rng=rng).as_matrix()
    to_ras = np.diag([-1, -1, 1]) @ frame
    own = to_ras.T @ matrices @ to_ras
    values = own.reshape(2, 3, 4, 9) if kind == "3D-matrix" else own[..., *UPPER]
    if "masked" in kind:
        values = np.insert(values, 0, 1, axis=3)
        values[0, 0, 0, 0] = matrices[0, 0, 0] = 0
    header = {
        "space": "left-posterior-superior",
        "space directions": [[np.nan] * 3, *np.eye(3)],
        "kinds": [kind, "space", "space", "space"],
        "measurement frame": frame.T,
    }
    nrrd.write("a.nrrd", np.moveaxis(values, 3, 0), header)
    field = tw.load_field("a.nrrd")
    np.testing.assert_allclose(field.data, six(matrices), atol=1e-8)
    tw.save(field, "b.nhdr")
    data, header = nrrd.read("b.nhdr")
    assert (header["kinds"][0], header["space"]) == (
        "3D-symmetric-matrix",
        "right-anterior-superior",
    )
    np.testing.assert_allclose(np.moveaxis(data, 0, 3), matrices[..., *UPPER], atol=1e-8)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mif"])
def test_mrtrix_finds_our_tensors_directions(name, rng):
    field = tw.TensorField(six(random_tensors(rng, (3, 4, 5))), random_affine(rng))
    tw.save(field, name)
    mrtrix("tensor2metric", name, "-vector", "v1.mif")
    theirs = tw.load_image("v1.mif").sample(
        field.grid.to_world(np.argwhere(field.mask)), interpolation="nearest"
    )
    assert angles(theirs, np.linalg.eigh(full(field.data))[1][..., 2].reshape(-1, 3)).max() < 0.1


def test_sample_tensors_give_their_tools_own_maps():
    folder = sample("formats/tensor")
    field = tw.load_field(folder / "mrtrix/dt.mif")
    positive = field.map("l3").data > 0
    np.testing.assert_allclose(
        field.fa.data[positive], tw.load_image(folder / "mrtrix/fa.mif").data[positive], atol=1e-4
    )
    assert (
        angles(field.v1.data, tw.load_image(folder / "mrtrix/eigvec1.mif").data)[positive].max()
        < 0.1
    )
    field = tw.load_field(folder / "fsl")
    positive = field.map("l3").data > 0
    np.testing.assert_allclose(
        field.fa.data[positive],
        nibabel.load(folder / "fsl/dti_FA.nii.gz").get_fdata()[positive],
        atol=1e-4,
    )
    assert (
        angles(field.v1.data, nibabel.load(folder / "fsl/dti_V1.nii.gz").get_fdata() * (-1, 1, 1))[
            positive
        ].max()
        < 0.1
    )


def test_our_fit_of_the_helix_is_slicers():
    scan = tw.load_scan(sample("formats/nrrd/helix-DWI.nhdr"))
    ours = tw.fit_tensors(scan, mask=everywhere(scan), reject_slices=False)
    theirs = tw.load_field(sample("formats/tensor/slicer/helix-DTI.nhdr"))
    strong = theirs.fa.data > 0.3
    assert ours.grid.matches(theirs.grid)
    assert np.median(angles(ours.v1.data[strong], theirs.v1.data[strong])) < 0.5
