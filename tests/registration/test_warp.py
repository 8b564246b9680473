import json
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from scipy import ndimage

import heads
import tractwise as tw
from helpers import (
    angles,
    everywhere,
    field_along,
    full,
    random_affine,
    random_tensors,
    random_tracts,
    scan_of,
    seeds,
    six,
)
from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise.core import DataError, FileError, OptionError, OutputError

GRID = heads.grid(5, tilt=(10, 20, 0))
OTHER = heads.grid(6, tilt=(0, -15, 5))
POINTS = heads.brain_points()
LINEAR = heads.matrix((4, -3, 2), (8, 5, -10), np.diag([1.05, 0.95, 1]))
LPS = np.array([-1.0, -1, 1])


def bent(strength=1.0):
    field = tw.Image(strength * heads.bend(heads.centers(GRID)), GRID.affine)
    return tw.Transform(LINEAR, displacement=field, fixed=GRID, moving=OTHER)


def by_itk(transform, points):
    return np.array([transform.TransformPoint(point) for point in points * LPS]) * LPS


@given(seeds)
def test_the_inverse_undoes_a_strong_deformation_everywhere(seed):
    rng = np.random.default_rng(seed)
    transform, points = bent(rng.uniform(0, 4)), rng.uniform(-150, 150, (300, 3))
    assert transform.to_moving(transform.to_fixed(points)) == pytest.approx(points, abs=2e-3)


def test_the_sampled_inverse_and_the_jacobian_match_their_formulas():
    transform = bent()
    wanted = heads.mapped(LINEAR, POINTS + heads.bend(POINTS))
    assert transform.to_moving(POINTS) == pytest.approx(wanted, abs=0.06)
    assert transform.inverse.to_moving(wanted) == pytest.approx(POINTS, abs=0.15)
    slopes = np.stack([heads.bend(POINTS + w) - heads.bend(POINTS - w) for w in np.eye(3) / 2], -1)
    assert transform.jacobian(POINTS) == pytest.approx(
        LINEAR[:3, :3] @ (np.eye(3) + slopes), abs=0.01
    )


@pytest.mark.parametrize(
    "name", ["t.tfm", "t.txt", "t.mat", "t.h5", "t.nii.gz", "bent.h5", "bent.nii"]
)
def test_itk_reads_a_saved_transform_and_resamples_as_we_do(name, cli):
    transform = bent() if "bent" in name else tw.Transform(LINEAR, fixed=GRID, moving=OTHER)
    tw.save(transform, name)
    if ".nii" in name:
        theirs = sitk.DisplacementFieldTransform(sitk.ReadImage(name, sitk.sitkVectorFloat64))
    else:
        theirs = sitk.ReadTransform(name)
    assert by_itk(theirs, POINTS) == pytest.approx(transform.to_moving(POINTS), abs=1e-3)
    tw.save(heads.image(heads.t1, OTHER), "moving.nii")
    cli("warp", "moving.nii", "ours.nii", "-t", name)
    ours = sitk.ReadImage("ours.nii")
    wanted = sitk.GetArrayFromImage(sitk.Resample(sitk.ReadImage("moving.nii"), ours, theirs))
    inside = heads.depth(heads.centers(GRID)).T > 0
    assert sitk.GetArrayFromImage(ours)[inside] == pytest.approx(wanted[inside], abs=0.1)
    assert tw.load_transform(name).moving.matches(OTHER)


def test_itk_composites_and_b_splines_are_read(rng):
    euler = sitk.Euler3DTransform((5, 6, 7), 0.1, -0.2, 0.15, (3, 2, 1))
    block = sitk.Image(30, 30, 30, sitk.sitkUInt8)
    block.SetOrigin((-116,) * 3)
    block.SetSpacing((8,) * 3)
    spline = sitk.BSplineTransformInitializer(block, (3, 3, 3))
    spline.SetParameters(rng.normal(0, 5, len(spline.GetParameters())).tolist())
    field = sitk.TransformToDisplacementField(
        spline, sitk.sitkVectorFloat64, block.GetSize(), block.GetOrigin(), block.GetSpacing()
    )
    dense = sitk.DisplacementFieldTransform(field)
    for parts in [euler], [euler, euler], [euler, spline], [euler, dense], [dense, euler]:
        whole = sitk.CompositeTransform(parts)
        for name in ["t.h5"] if dense in parts else ["t.h5", "t.tfm"]:
            sitk.WriteTransform(whole, name)
            found = tw.load_transform(name).to_moving(POINTS)
            assert found == pytest.approx(by_itk(whole, POINTS), abs=0.05)


def test_a_damaged_or_foreign_transform_is_refused_and_a_stale_sidecar_is_not_used(caplog):
    tw.save(tw.Transform(LINEAR, fixed=GRID), "t.tfm")
    tw.save(bent(), "t.h5")
    tw.save(bent(), "t.nii")
    text = Path("t.tfm").read_text()
    tw.save(tw.Image(np.ones((4, 4, 4, 3)), np.eye(4)), "fsl.nii")
    for name, content in {
        "flirt.mat": b"1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n",
        "plain.txt": b"1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n",
        "short.tfm": text[:200].encode(),
        "commas.tfm": text.replace("0.", "0,").encode(),
        "empty.h5": b"",
        "short.h5": Path("t.h5").read_bytes()[:5000],
        "short.nii": Path("t.nii").read_bytes()[:5000],
        "fsl.nii": Path("fsl.nii").read_bytes(),
    }.items():
        Path(name).write_bytes(content)
        with pytest.raises(FileError, match=name):
            tw.load_transform(name)
    Path("t.tfm").write_text(text, encoding="utf-16", newline="\r\n")
    found = tw.load_transform("t.tfm")
    assert found.matrix == pytest.approx(LINEAR)
    assert found.fixed is None
    assert "has changed" in caplog.text
    Path("t.h5.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(FileError, match="format"):
        tw.load_transform("t.h5")
    with pytest.raises(OutputError, match=r"\.h5"):
        tw.save(bent(), "bent.tfm")


@pytest.mark.parametrize("interpolation", ["linear", "spline"])
def test_an_image_and_the_streamlines_on_it_move_together_both_ways(interpolation):
    def ramp(points):
        return points @ (1, 2, -1.5)

    image, transform = tw.Image(ramp(heads.centers(OTHER)), OTHER.affine), bent()
    tracts = tw.Tractogram.from_streamlines(np.array_split(POINTS / 2, 9), grid=OTHER)
    moved, warped = (
        tw.warp(tracts, transform),
        tw.warp(image, transform, interpolation=interpolation),
    )
    assert warped.sample(moved.points) == pytest.approx(ramp(tracts.points), abs=0.15)
    assert np.abs(moved.points - tracts.points).max() > 10
    assert moved.grid is GRID
    assert tw.warp(moved, transform, inverse=True).points == pytest.approx(tracts.points, abs=2e-3)
    back = tw.warp(warped, transform, inverse=True, interpolation=interpolation)
    assert back.sample(tracts.points) == pytest.approx(ramp(tracts.points), abs=0.2)


def test_labels_stay_labels_and_a_scanner_image_of_whole_numbers_is_blended(cli):
    def labels(points):
        return np.where(heads.depth(points) > 0, np.where(points[..., 0] > 0, 53, 17), 0)

    tw.save(bent(), "t.h5")
    tw.save(tw.Image(labels(heads.centers(OTHER)).astype(np.float32), OTHER.affine), "labels.nii")
    cli("warp", "labels.nii", "out.nii", "-t", "t.h5")
    found, points = nibabel.load("out.nii").get_fdata(), heads.centers(GRID)
    assert set(np.unique(found)) == {0, 17, 53}
    wanted = labels(heads.mapped(LINEAR, points + heads.bend(points)))
    assert (found == wanted)[wanted > 0].mean() > 0.93
    t1 = heads.image(heads.t1, OTHER)
    assert (tw.warp(replace(t1, data=t1.data.astype(np.int16)), bent()).data % 1).any()
    assert "--inverse" in cli("warp", "out.nii", "again.nii", "-t", "t.h5", "--quiet").err


@pytest.mark.parametrize("reorientation", ["principal-direction", "finite-strain"])
@given(seeds)
def test_fitting_and_then_rotating_equals_rotating_and_then_fitting(reorientation, seed):
    rng = np.random.default_rng(seed)
    matrices = random_tensors(rng, (4, 3, 5))
    scan, turn = (
        scan_of(matrices, random_affine(rng)),
        heads.matrix((1, 2, 3), rng.normal(0, 60, 3)),
    )
    transform = tw.Transform(np.linalg.inv(turn), fixed=tw.Grid((4, 3, 5), turn @ scan.affine))

    def fit(scan):
        return tw.fit_tensors(scan, mask=everywhere(scan), reject_slices=False)

    wanted = six(turn[:3, :3] @ matrices @ turn[:3, :3].T)
    assert fit(tw.warp(scan, transform)).data == pytest.approx(wanted, abs=1e-7)
    warped = tw.warp(fit(scan), transform, reorientation=reorientation)
    assert warped.data == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("interpolation", [*INTERPOLATORS, "subdivision"])
def test_a_shear_turns_fibers_as_it_turns_lines_and_the_edge_keeps_its_size(interpolation):
    directions = np.broadcast_to((0.0, 1, 0), (9, 9, 5, 3))
    field = replace(field_along(directions), mask=tw.Sphere((4, 4, 2), 3))
    shear = heads.matrix((-1.7, 0.2, 0.3), stretch=[[1, 0.5, 0], [0, 1, 0], [0, 0, 1]])
    transform = tw.Transform(shear, moving=field.grid)
    found = tw.warp(field, transform, inverse=True, interpolation=interpolation)
    inside = found.mask.data
    assert inside.sum() == pytest.approx(field.mask.data.sum(), rel=0.2)
    assert angles(found.v1.data[inside], (0.5, 1, 0)).max() < 0.1
    assert found.md.data[inside] == pytest.approx(2.3e-3 / 3, rel=0.01)


def test_finite_strain_takes_only_the_rigid_part_of_a_shear():
    field = field_along(np.broadcast_to((0.0, 1, 0), (5, 5, 5, 3)))
    shear = tw.Transform(
        heads.matrix(stretch=[[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]), moving=field.grid
    )
    found = tw.warp(field, shear, inverse=True, reorientation="finite-strain")
    assert angles(found.v1.data[2, 2, 2], (0.25, 1, 0)) < 0.1


def test_deformed_tensors_lie_along_the_deformed_streamlines():
    line = np.linspace(-40, 40, 81)[:, None] * (0.6, 0.8, 0)
    field = field_along(np.broadcast_to((0.6, 0.8, 0), (*OTHER.shape, 3)), OTHER.affine)
    own = {"tensors": full(field.sample(line)).reshape(-1, 9)}
    moved = tw.warp(tw.Tractogram.from_streamlines([line], point_data=own), bent(2))
    tangents = np.gradient(moved.points, axis=0)
    assert np.ptp(angles(tangents, tangents[0])) > 10
    for matrices in full(tw.warp(field, bent(2)).sample(moved.points)), moved.point_data["tensors"]:
        v1 = np.linalg.eigh(matrices.reshape(-1, 3, 3))[1][..., 2]
        assert angles(v1, tangents).mean() < 1.5


def test_what_cannot_be_warped_says_why(rng, cli):
    image = heads.image(heads.t1, OTHER)
    with pytest.raises(OptionError, match="`reference`"):
        tw.warp(image, tw.Transform(LINEAR))
    with pytest.raises(DataError, match="Nothing of the input"):
        tw.warp(image, tw.Transform(heads.matrix((900, 0, 0))), reference=image)
    with pytest.raises(DataError, match="Fit the scan first"):
        tw.warp(scan_of(random_tensors(rng, (2, 2, 2))), bent())
    with pytest.raises(OptionError, match="no interpolation"):
        tw.warp(random_tracts(rng), bent(), interpolation="linear")
    with pytest.raises(DataError, match="invertible"):
        tw.Transform(np.diag([1, 1, 0, 1]))
    tw.save(tw.Image(rng.random((4, 4, 4, 6)), np.eye(4)), "six.nii")
    assert (
        "--tensor-format" in cli("warp", "six.nii", "x.nii", "--reference", "six.nii", code=2).err
    )


@pytest.mark.parametrize(
    ("reorientation", "slope"), [("principal-direction", 0.5), ("finite-strain", 0.25)]
)
def test_a_shear_turns_peaks_as_asked_and_keeps_their_length(reorientation, slope):
    peaks = tw.Peaks(np.tile((0, 0.7, 0), (5, 5, 5, 1)), np.eye(4))
    shear = heads.matrix(stretch=[[1, 0.5, 0], [0, 1, 0], [0, 0, 1]])
    transform = tw.Transform(shear, moving=peaks.grid)
    found = tw.warp(peaks, transform, inverse=True, reorientation=reorientation).data[2, 2, 2]
    assert found == pytest.approx(0.7 * np.array([slope, 1, 0]) / np.hypot(slope, 1), abs=1e-5)


def test_splines_are_scipys_cubic_ones(rng):
    image = tw.Image(rng.random((6, 6, 6)), np.eye(4))
    grid = tw.Grid((5, 5, 5), heads.matrix((0.3, 0.5, 0.8)))
    places = np.moveaxis(heads.centers(grid), -1, 0)
    wanted = ndimage.map_coordinates(image.data, places, order=3, mode="mirror")
    found = tw.warp(image, reference=grid, interpolation="spline")
    assert found.data == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(("place", "label"), [((0.1, 0.1, 0.1), 17), ((0.4, 0.4, 0.4), 53)])
def test_a_voxel_takes_the_label_that_fills_most_of_it(place, label):
    data = np.full((2, 2, 2), 53)
    data[0, 0, 0] = 17  # the nearest to both places, with 0.9³ and 0.6³ of the volume
    grid = tw.Grid((1, 1, 1), heads.matrix(place))
    found = tw.warp(tw.Image(data, np.eye(4)), reference=grid, interpolation="labels")
    assert found.data.item() == label
