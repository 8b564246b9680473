import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import heads
import tractwise as tw
from helpers import ORDERS, angles, files_under, sample, six, stored_as
from tractwise.core import DataError, OptionError, RegistrationError

GRID = heads.grid(4)
POINTS = heads.brain_points()
STRETCHES = {
    "rigid": np.eye(3),
    "scaled": np.diag([1.1, 0.92, 1.05]),
    "affine": np.array([[1.08, 0.06, 0], [-0.03, 0.9, 0.08], [0.05, 0, 1.04]]),
}


@pytest.fixture(scope="module")
def fixed():
    return heads.image(heads.b0, GRID)


def moved(contrast, matrix):
    """The head after a transform, on tilted voxels that follow it."""
    grid = heads.grid(3.5, tilt=(10, 0, -5), shape=(52, 56, 52))
    grid = tw.Grid(grid.shape, heads.matrix(matrix[:3, 3]) @ grid.affine)
    return heads.image(contrast, grid, lambda at: heads.mapped(np.linalg.inv(matrix), at), seed=1)


def errors(transform, wanted):
    return np.linalg.norm(transform.to_moving(POINTS) - wanted, axis=1)


@pytest.mark.parametrize(
    ("model", "metric"), [*((model, "correlation") for model in STRETCHES), ("affine", "mi")]
)
def test_a_known_transform_comes_back_across_contrasts(fixed, model, metric):
    truth = heads.matrix((30, -12, 55), (12, -7, 15), STRETCHES[model])
    found = tw.align(moved(heads.t1, truth), fixed, model=model, metric=metric)
    apart = errors(found, heads.mapped(truth, POINTS))
    # A blurred edge seems to lie elsewhere in another contrast, and MI follows it: the head comes
    # out 1% too large, which is 1 mm at worst. Within one contrast the worst is 0.18 mm.
    assert apart.mean() < (0.25, 0.6)[metric == "mi"]
    assert apart.max() < (0.5, 1.1)[metric == "mi"]
    squares = found.matrix[:3, :3].T @ found.matrix[:3, :3]
    if model != "affine":
        assert squares == pytest.approx(np.diag(np.diag(STRETCHES[model]) ** 2), abs=0.01)


def test_mutual_information_finds_a_known_transform_closely_within_one_contrast(fixed):
    truth = heads.matrix((30, -12, 55), (12, -7, 15), STRETCHES["affine"])
    found = tw.align(moved(heads.b0, truth), fixed, model="affine", metric="mi")
    assert errors(found, heads.mapped(truth, POINTS)).max() < 0.5


def test_a_shaded_head_on_its_side_is_found(fixed):
    truth = heads.matrix((0, 200, 0), (100, 20, -60))
    image = moved(heads.t1, truth)
    shaded = image.data * np.exp(np.linspace(-0.7, 0.7, image.shape[0]))[:, None, None]
    found = tw.align(replace(image, data=shaded), fixed)
    assert errors(found, heads.mapped(truth, POINTS)).max() < 0.5


def test_a_plain_egg_is_aligned_by_its_outline():
    def egg(points):
        return 500 * expit(heads.depth(points))

    truth = heads.matrix((6, -4, 3), (4, 0, -8))
    found = tw.align(moved(egg, truth), heads.image(egg, GRID))
    assert errors(found, heads.mapped(truth, POINTS)).mean() < 0.5


def test_neither_storage_order_nor_threads_change_the_result(fixed):
    image = moved(heads.t1, heads.matrix((5, 3, 1), (3, 2, 1)))
    first = tw.align(image, fixed)
    tw.set_threads(1)
    assert np.array_equal(tw.align(image, fixed).matrix, first.matrix)
    other = tw.align(stored_as(image, ORDERS[13]), stored_as(fixed, ORDERS[38]))
    assert errors(other, first.to_moving(POINTS)).max() < 0.05


def test_a_mask_chooses_which_part_is_followed(fixed):
    def torn(points):  # the right half is 5 mm ahead
        return points - (points[..., :1] > 0) * (0, 5, 0)

    image = heads.image(heads.b0, GRID, torn, seed=1)
    for x, shift in (-30, 0), (30, 5):
        found = tw.align(image, fixed, fixed_mask=tw.Sphere((x, 0, 0), 26))
        assert found.to_moving((x, 0, 0)) == pytest.approx((x, shift, 0), abs=0.3)


@pytest.mark.parametrize("metric", ["correlation", "mi"])
@pytest.mark.parametrize(("contrast", "mm"), [(heads.b0, 0.4), (heads.t1, 1)])
def test_a_known_deformation_comes_back_and_does_not_fold(contrast, metric, mm):
    linear = heads.matrix((4, -6, 3), (5, 0, -6))
    target = heads.image(heads.b0, heads.grid(3), lambda at: at + heads.bend(at))
    found = tw.align(moved(contrast, linear), target, model="deformable", metric=metric)
    wanted = heads.mapped(linear, POINTS + heads.bend(POINTS))
    assert errors(found, wanted).mean() < mm
    # Fluid is brightest in a b0 and nearly as dark as air in a T1, so their edges differ, most at
    # the surface, and a deformation follows them: by 0.8 mm on average, against 0.3 for two T1s.
    judged = heads.depth(POINTS) > (10 if contrast is heads.t1 else 0)
    assert np.quantile(errors(found, wanted)[judged], 0.9) < 1
    assert errors(tw.Transform(found.matrix), wanted).mean() > 2
    assert np.linalg.det(found.jacobian(heads.centers(target.grid))).min() > 0


def test_whole_tensors_find_a_deformation_that_fa_cannot_see():
    def field(to_head):
        points = to_head(heads.centers(GRID))
        inside = heads.depth(points) > 0
        return tw.TensorField(six(heads.fibers(2 * points)) * inside[..., None], GRID.affine)

    def bulge(points):  # nothing at the surface
        return points + np.exp(-(points**2).sum(axis=-1, keepdims=True) / 1200) * (4, -3, 0)

    deep = heads.depth(POINTS) > 25
    by_fa, by_tensors = (
        errors(
            tw.align(field(lambda at: at), field(bulge), model="deformable", metric=metric),
            bulge(POINTS),
        )[deep].mean()
        for metric in ("correlation", "kl")
    )
    assert by_tensors < 1 < 2 < by_fa


def test_what_does_not_match_fails_and_writes_nothing(fixed, cli):
    tw.save(fixed, "head.nii")
    tw.save(replace(fixed, data=heads.noisy(np.zeros(GRID.shape), 1)), "noise.nii")
    before = files_under()
    printed = cli("align", "noise.nii", "head.nii", "-o", "t.h5", "--model", "deformable", code=2)
    assert "failed" in printed.err
    assert (
        ".h5"
        in cli("align", "head.nii", "head.nii", "-o", "t.tfm", "--model=deformable", code=2).err
    )
    assert files_under() == before
    # A mirrored head does not fail: its inner edges agree by 0.15, as those of another head do.
    far = tw.Transform(heads.matrix((120, 0, 0)))
    with pytest.raises(RegistrationError):
        tw.align(fixed, fixed, initial=far)
    with pytest.raises(DataError, match="all its voxels are 0"):
        tw.align(replace(fixed, data=0 * fixed.data), fixed)
    with pytest.raises(DataError, match="3D image"):
        tw.align(replace(fixed, data=np.ones((9, 9, 9, 2))), fixed)
    with pytest.raises(OptionError, match="both inputs must be tensors"):
        tw.align(fixed, fixed, model="deformable", metric="kl")


def test_alignment_makes_the_directions_of_two_real_scans_agree(cli):
    first, second = (tw.load_scan(sample(f"brain_rescan/{n}.nii.gz")) for n in ("ortho", "2axis"))
    # The head lay still between the two, so the second is also given another place in the world.
    away = heads.matrix((10, -20, 15), (20, -10, 15))
    turned = replace(second.gradients, directions=second.gradients.directions @ away[:3, :3].T)
    fixed = tw.fit_tensors(first)
    tw.save(fixed, "fixed.nii")
    tw.save(
        tw.fit_tensors(replace(second, affine=away @ second.affine, gradients=turned)), "moving.nii"
    )
    facts = json.loads(cli("align", "moving.nii", "fixed.nii", "-o", "t.tfm", "--json").out)
    assert facts["turn"] == pytest.approx(np.linalg.norm((20, -10, 15)), abs=1)
    cli("warp", "moving.nii", "aligned.nii", "-t", "t.tfm")
    cli("warp", "moving.nii", "unaligned.nii", "--reference", "fixed.nii")

    def disagreement(name):
        other = tw.load_field(name)
        both = (fixed.fa.data > 0.4) & other.mask.data
        return np.median(angles(fixed.v1.data[both], other.v1.data[both]))

    assert disagreement("aligned.nii") < 6 < 30 < disagreement("unaligned.nii")


def test_a_real_brain_is_not_stretched_to_the_scalp_of_its_t1():
    scan = tw.load_scan(sample("brain_ap_pa/dwi_AP.nii.gz"))
    found = tw.align(tw.load_image(sample("brain_ap_pa/T1w.nii.gz")), scan, model="affine")
    assert np.linalg.svd(found.matrix[:3, :3])[1] == pytest.approx(1, abs=0.06)


def test_an_image_agrees_fully_with_itself():
    image = heads.image(heads.b0, heads.grid(8))
    found = tw.align(image, image, initial=tw.Transform(np.eye(4)))
    assert found.agreement == pytest.approx(1, abs=0.01)
