"""Bundle-specific tracking, on two bars that cross and on a brain that the atlas has not seen."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import tractwise as tw
from helpers import sample
from namesakes import namesake
from tractwise.core.passage import visit_counts
from tractwise.stats.shape import asymmetries, shape_measures

GRID = tw.Grid((50, 50, 9), [[2, 0, 0, -49], [0, 2, 0, -49], [0, 0, 2, -8], [0, 0, 0, 1]])
X, Y, Z = np.moveaxis(GRID.centers(), 3, 0)
IDENTITY = tw.Transform(np.eye(4))


def bar(start, stop):
    line, side = np.linspace(start, stop, 30), np.cross(np.subtract(stop, start), (0, 0, 1))
    shifts = [a * side / np.linalg.norm(side) + (0, 0, b) for a in (-3, 0, 3) for b in (-3, 0, 3)]
    return tw.Tractogram.from_streamlines(line + shift for shift in shifts)


def atlas_of(**bars):
    return tw.core.Atlas(bars, tw.Image(np.ones(GRID.shape), GRID.affine))


BARS = atlas_of(across=bar((-42, 0, 0), (42, 0, 0)), along=bar((0, -42, 0), (0, 42, 0)))


def crossing(erased=False, mask=None):
    """Bars of 12 x 10 x 88 mm. Where they cross, that along y has twice the other's fibers."""
    gradients = tw.simulate.gradient_scheme(40, b=2000)
    signals = np.exp(-gradients.bvals * (0.3e-3 + 1.4e-3 * gradients.directions[:, :2].T ** 2))
    inside = [
        (abs(a) < 44) & (abs(b) < 6) & (abs(Z) < 5) & ~np.asarray(erased)
        for a, b in ((X, Y), (Y, X))
    ]
    shares = np.stack([inside[0] * (1 - inside[1] * 2 / 3), inside[1] * (1 - inside[0] / 3)], 3)
    data = shares @ signals + (1 - shares.sum(axis=3))[..., None] * np.exp(-gradients.bvals * 8e-4)
    data += np.random.default_rng(0).normal(0, 0.005, data.shape)
    mask = tw.Image(np.ones(GRID.shape, bool) if mask is None else mask, GRID.affine)
    return tw.fit_odfs(tw.Scan(100 * data, GRID.affine, gradients), mask=mask)


def tracked(field, atlas=BARS, **options):
    return tw.track_bundles(field, atlas, transform=IDENTITY, **options)


@pytest.fixture(scope="module")
def field():
    return crossing()


def test_each_bar_is_filled_from_end_to_end_through_the_crossing(field):
    for axis, bundle in enumerate(tracked(field).values()):
        assert (bundle.status, bundle.reason) == ("found", "")
        assert all(np.ptp(line[:, axis]) > 65 for line in bundle.tracts)
        assert np.abs(bundle.tracts.points[:, 1 - axis]).max() < 9
        a, b = (X, Y) if axis == 0 else (Y, X)
        visited = visit_counts(bundle.tracts, GRID) > 0
        assert visited[(abs(a) < 42) & (abs(b) < 6) & (abs(Z) < 5)].mean() > 0.95


def test_a_bundle_depends_on_its_seed_and_not_on_the_others_or_the_threads(field):
    whole = tracked(field)["along"].tracts.points
    tw.set_threads(1)
    np.testing.assert_array_equal(tracked(field, BARS.only("along"))["along"].tracts.points, whole)
    assert not np.array_equal(tracked(field, seed=1)["along"].tracts.points[:9], whole[:9])


@pytest.mark.parametrize("ends", [((-30, -30, 0), (30, 30, 0)), ((-42, 25, 0), (42, 25, 0))])
def test_a_bundle_that_is_not_there_is_missing(field, ends):
    bundle = tracked(field, atlas_of(absent=bar(*ends)))["absent"]
    assert (bundle.status, len(bundle.tracts)) == ("missing", 0)


@pytest.mark.parametrize(
    ("erased", "status", "reason"),
    [
        (X > 22, "missing", "it does not reach its right end"),
        (X < -22, "missing", "it does not reach its left end"),
        (abs(abs(X) - 10) < 4, "missing", "it is interrupted between its left and right ends"),
        ((abs(X - 18) < 8) & (Y < 2), "a guess", "of the way from its left end"),
    ],
)
def test_a_cut_bar_says_where(erased, status, reason):
    bundles = tracked(crossing(erased))
    assert bundles["across"].status == status and reason in bundles["across"].reason
    assert bundles["along"].status == "found"


@pytest.mark.parametrize(
    ("erased", "status", "reason"),
    [
        (False, "partial", "the scan does not cover its anterior end"),
        ((abs(Y + 18) < 8) & (X < 2), "a guess", "of the way from its posterior end"),
    ],
)
def test_the_profile_of_a_bar_that_leaves_the_scan_keeps_its_nodes(cli, erased, status, reason):
    field = crossing(erased, mask=Y < 22)
    bundle = tracked(field)["along"]
    assert (bundle.status, bundle.is_cut) == (status, True) and bundle.reason.endswith(reason)
    tw.save(field, "odf.nii")
    tw.save(IDENTITY, "same.tfm")
    tw.workflows.save_atlas(BARS.only("along"), "mine")
    cli("bundles", "odf.nii", "-o", "out", "--atlas", "mine", "--transform", "same.tfm")
    measured = pd.read_csv("out/profiles.csv").dropna(subset="fa")["node"]
    assert (measured.min(), measured.max()) == pytest.approx((0, 99 * (42 + 22) / 84), abs=2)


@pytest.mark.parametrize(("lowest", "status"), [(-1, "partial"), (1, "found")])
def test_a_bar_that_grazes_the_scans_edge_is_partial_once_most_of_its_end_is_lost(lowest, status):
    """The end lies within 6 mm of what is left, but two or one of its three layers lose 22 mm."""
    bundle = tracked(crossing(mask=(Y < 20) | (lowest > Z)))["along"]
    assert (bundle.status, bundle.is_cut) == (status, status == "partial")


def test_atlas_fit_is_supported_through_a_crossing_only_on_odfs(field):
    def support(field):
        tracts = tw.fit_atlas(field, BARS, transform=IDENTITY, steps=0)["across"].tracts
        return tracts.point_data["support"][np.abs(tracts.points[:, 0]) < 4].mean()

    assert support(field) > 0.95 and support(field.tensors) < 0.05


def test_shape_measures_of_a_half_circle():
    angles = np.linspace(0, np.pi, 500)
    arc = tw.Tractogram.from_streamlines([20 * np.c_[np.cos(angles), np.sin(angles), 0 * angles]])
    shape = shape_measures(arc, tw.Image(np.ones((5, 5, 5), bool), np.diag([2.0, 2, 2, 1])))
    diameter = 2 * np.sqrt(1000 / (20 * np.pi**2))
    expected = 20 * np.pi, 1000, 40, np.pi / 2, diameter, 20 * np.pi / diameter
    assert list(shape.values()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "name", ["cst_{}", "FornixL FornixR", "CingulumL_Parietal CingulumR_Parietal"]
)
def test_asymmetry_pairs_the_sides(name):
    left, right = name.split() if " " in name else (name.format("left"), name.format("right"))
    values = {left: 3.0, right: 1.0, "cleft": 1.0, "cright": 2.0, "lone_left": 1.0}
    assert asymmetries(values) == {left: 0.5, right: 0.5}


def test_the_command_writes_tracts_masks_and_measures(field, cli):
    tw.save(field, "odf.nii")
    tw.save(IDENTITY, "same.tfm")
    sides = {"bar_left": BARS.bundles["across"], "bar_right": bar((0, -42, 0), (0, 42, 0))}
    tw.workflows.save_atlas(atlas_of(**sides, absent=bar((-42, 25, 0), (42, 25, 0))), "mine")
    line = ["bundles", "odf.nii", "-o", "out", "--atlas", "mine", "--transform", "same.tfm"]
    assert "2 of 3 bundles are found" in cli(*line).out
    table = pd.read_csv("out/bundles.csv").set_index("bundle")
    assert (
        table.loc["bar_left", "volume_mm3"]
        == 8 * tw.load_image("out/bar_left_mask.nii.gz").data.sum()
    )
    assert table.loc["bar_left", "span_mm"] == pytest.approx(88, abs=6)
    assert abs(table.loc["bar_left", "volume_asymmetry"]) < 0.1  # the bars are of one size
    assert not list(Path("out").glob("absent*"))
    (row,) = json.loads(cli(*line, "--only", "bar_right", "--force", "--json").out)["bundles"]
    assert row["volume_mm3"] == pytest.approx(table.loc["bar_right", "volume_mm3"])
    assert 11 * 9 * 87 < row["volume_mm3"] < 13 * 11 * 89  # the bar, within half a voxel
    assert not list(Path("out").glob("bar_left*"))


@pytest.fixture(scope="module")
def unseen():
    """A brain that is not in the atlas, its tensors, and the atlas's place on it."""
    scan = tw.load_scan(sample("formats/nrrd/WIP_dti_ax_601.nii.gz"))
    tensors, atlas = tw.fit_tensors(scan), tw.load_atlas()
    return scan, tensors, tw.align(atlas.reference, tensors, model="deformable", spacing=12)


def test_an_unseen_brains_bundles_cover_their_namesakes(unseen):
    _, tensors, transform = unseen
    names = ["optic_radiation_*", "arcuate_right", "corticospinal_left", "uncinate_left"]
    hcp1065 = tw.load_atlas(sample("bundles/hcp1065"))
    theirs = tw.align(hcp1065.reference, tensors, model="deformable")
    bundles = tw.track_bundles(tensors, tw.load_atlas().only(names), transform=transform)
    coverage = []
    for name, bundle in bundles.items():
        assert bundle.status == "found", name
        points = tw.warp(namesake(hcp1065, name), theirs).points
        coverage.append((KDTree(bundle.tracts.points).query(points)[0] < 4).mean())
    assert np.mean(coverage) > 0.8 and min(coverage) > 0.7
    for name, x in ("optic_radiation_left", -22), ("optic_radiation_right", 22):
        tracts = tw.warp(bundles[name].tracts, transform, inverse=True)
        geniculate, calcarine = tw.Sphere((x, -25, -7), 7), tw.Sphere((x / 2, -88, 2), 14)
        assert len(tw.select(tracts, include=[geniculate, calcarine])) > 0.6 * len(tracts)


@pytest.mark.parametrize("radius", [10, 16])
def test_a_tract_that_a_lesion_cuts_is_not_found_and_its_twin_is(unseen, radius):
    scan, tensors, transform = unseen
    capsule = transform.to_fixed((-22, -16, 6))
    inside, data = np.linalg.norm(scan.grid.centers() - capsule, axis=3) < radius, scan.data.copy()
    noise = np.random.default_rng(0).normal(1, 0.05, data[inside].shape)
    data[inside] = data[inside][:, :1] * np.exp(-1e-3 * scan.gradients.bvals) * noise
    ill = tw.fit_tensors(replace(scan, data=data), mask=tensors.mask)
    cut, twin = tw.track_bundles(
        ill, tw.load_atlas().only("corticospinal_*"), transform=transform
    ).values()
    assert cut.status in ("missing", "a guess") and twin.status == "found"


def test_nothing_is_found_with_shuffled_gradients(unseen):
    scan, tensors, transform = unseen
    order = np.r_[0, 1 + np.random.default_rng(0).permutation(len(scan.gradients) - 1)]
    wrong = tw.fit_tensors(replace(scan, data=scan.data[..., order]), mask=tensors.mask)
    atlas = tw.load_atlas().only(["arcuate_left", "corticospinal_*", "frontal_aslant_left"])
    bundles = tw.track_bundles(wrong, atlas, transform=transform).values()
    assert {bundle.status for bundle in bundles} <= {"missing", "a guess"}
    with pytest.raises(tw.core.RegistrationError, match="do not run as"):
        tw.track_bundles(wrong, atlas)
