import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import heads
import tractwise as tw
from helpers import sample
from tractwise.io.images.mni152 import load_mni152

GRID = heads.grid(5)
POINTS = heads.brain_points()
PLACES = [heads.matrix((8 * s, 0, -5 * s), (6 * s, 0, 4 * s), np.eye(3) * 1.06**s) for s in (1, -1)]


def to_head(n):
    """The two members differ from the head in opposite ways, so their mean is the head."""

    def carry(points):
        points = heads.mapped(np.linalg.inv(PLACES[n]), points)
        return points + (-1) ** n * 0.7 * heads.bend(points)

    return carry


@pytest.fixture(scope="module")
def members():
    """The second is from a scanner of 8 times the gain."""
    images = [heads.image(heads.t1, GRID, to_head(n), seed=n) for n in (0, 1)]
    return [tw.Image(image.data * 8**n, image.affine) for n, image in enumerate(images)]


def test_the_template_has_the_mean_shape_and_carries_a_region_to_each_member(members, cli):
    for n, image in enumerate(members):
        tw.save(image, f"sub{n}/T1w.nii")
    cli("template", "sub0/T1w.nii", "sub1/T1w.nii", "-o", "group", "--iterations", 2)
    template = tw.load_image("group/template.nii.gz")
    homes = [
        to_head(n)(tw.load_transform(f"group/sub{n}_T1w.h5").to_moving(POINTS)) for n in (0, 1)
    ]
    assert np.linalg.norm(homes[0] - homes[1], axis=1).mean() < 1
    # Where it lies is a matter of choice; its size and shape are not.
    offsets = homes[0] - POINTS
    assert np.linalg.norm(offsets - offsets.mean(axis=0), axis=1).mean() < 1
    assert np.corrcoef(template.sample(POINTS), heads.t1(homes[0]))[0, 1] > 0.9

    ball = np.linalg.norm(heads.centers(template.grid) - (20, 10, 0), axis=-1) < 14
    tw.save(tw.Image(ball, template.affine), "region.nii")
    for n in 0, 1:
        cli("warp", "region.nii", f"own{n}.nii", "-t", f"group/sub{n}_T1w.h5", "--inverse")
        middle = to_head(n)(heads.centers(GRID)[tw.load_image(f"own{n}.nii").data > 0]).mean(axis=0)
        assert middle == pytest.approx(offsets.mean(axis=0) + np.array([20, 10, 0]), abs=1.5)


def test_neither_the_order_nor_the_gain_of_the_members_plays_a_part(members):
    first, second = (
        tw.registration.build_template(group, model="affine", iterations=1)
        for group in (members, members[::-1])
    )
    assert np.array_equal(first.image.data, second.image.data)
    assert np.array_equal(first.transforms[0].matrix, second.transforms[1].matrix)
    assert first.transforms[0].to_moving((0, 0, 0)) == pytest.approx(PLACES[0][:3, 3], abs=3)
    own = [members[n].sample(first.transforms[n].to_moving(POINTS)) / 8**n for n in (0, 1)]
    weights = np.linalg.lstsq(np.transpose(own), first.image.sample(POINTS))[0]
    assert weights[0] == pytest.approx(weights[1], rel=0.15)


def test_a_known_bias_and_known_tissues_come_back(cli):
    grid = heads.grid(2.5)
    points = heads.centers(grid)
    bias, shares = np.exp(points @ (0.004, -0.002, 0.003)), heads.shares(points)
    tw.save(tw.Image(heads.noisy(heads.t1(points) * bias, 20), grid.affine), "t1.nii")
    facts = json.loads(cli("tissues", "t1.nii", "-o", "out", "--json").out)
    inside = heads.depth(points) > 3
    assert np.log(tw.load_image("out/bias.nii.gz").data / bias)[inside].std() < 0.02
    classes = tw.load_image("out/classes.nii.gz").data
    is_right = classes == shares.argmax(axis=-1) + 1
    assert is_right[shares.max(axis=-1) > 0.7].mean() > 0.98
    # A fifth of the voxels are mixed, and white with fluid is as bright as gray. Even with the true
    # bias, cutting midway between the true brightnesses gets only 93.4% right.
    assert is_right[inside].mean() > 0.92
    assert np.array_equal(tw.load_image("out/white_matter.nii.gz").data > 0, classes == 3)
    # For the same reason it finds 7% too little white, and that cut, without noise, 10% too little.
    assert facts["volumes_ml"]["white"] == pytest.approx(shares[..., 2].sum() * 2.5**3 / 1000, 0.08)
    fractions = tw.load_image("out/fractions.nii.gz").data
    assert fractions.sum(axis=3) == pytest.approx(1.0 * (classes > 0), abs=1e-5)
    is_mixed = inside & (shares.max(axis=-1) < 0.8) & (shares[..., 0] < 0.01)
    assert np.abs(fractions - shares)[is_mixed].mean() < 0.1
    assert "does not match the MNI152" in Path("out/provenance.json").read_text()
    assert "Tustison" in Path("out/provenance.json").read_text()


def test_the_white_matter_of_a_real_head_is_where_its_anisotropy_is():
    folder = sample("brain_ap_pa")
    tissues = tw.prepare.find_tissues(tw.load_image(folder / "T1w.nii.gz"))
    assert 1100 < sum(tissues.volumes.values()) < 1600
    # Uncorrected, the scan is distorted by enough to lay the capsules on the nuclei beside them.
    scan, reverse = (tw.load_scan(folder / f"dwi_{way}.nii.gz") for way in ("PA", "AP"))
    tensors = tw.fit_tensors(tw.correct(scan, reverse=reverse))
    classes = tw.warp(tissues.classes, tw.align(tissues.corrected, tensors)).data
    assert (classes[tensors.fa.data > 0.5] == 3).mean() > 0.85
    assert np.median(tensors.fa.data[classes == 2]) < 0.2


def test_deep_gray_matter_is_gray_and_the_tissues_are_those_of_another_program():
    folder = sample("t1_tissues")
    t1 = tw.load_image(folder / "T1w.nii.gz")
    classes = tw.prepare.find_tissues(t1).classes.data
    five = tw.load_image(folder / "5TT.nii.gz").sample(t1.grid.centers(), outside=0)
    cortex, nuclei, white = np.moveaxis(five[..., :3], -1, 0)
    for ours, theirs in (classes == 2, cortex + nuclei > 0.5), (classes == 3, white > 0.5):
        assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) >= 0.85
    assert (classes[nuclei > 0.9] == 2).mean() > 0.8
    # The capsules between the nuclei stay white.
    between = ndimage.binary_closing(nuclei > 0.5, iterations=4) & (white > 0.9)
    assert (classes[between] == 3).mean() > 0.7


def test_the_standard_brain_is_still_in_nilearns_wheel():
    assert np.count_nonzero(load_mni152().data) == pytest.approx(1_890_000, rel=0.02)
