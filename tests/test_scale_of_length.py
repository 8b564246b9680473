"""Small anatomy gives the results of the same voxels at adult size, scaled."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tractwise as tw
from tractwise._runtime.findings import collect_findings
from tractwise.core.scale import anatomy_scale, grid_scale, rescaled, tract_scale
from tractwise.figures.render import compose, position
from tractwise.viewer._answers import overview
from tractwise.viewer._session import Session

MOUSE, MARMOSET = 1 / 15, 1 / 5
SIZES = pytest.mark.parametrize("size", [MOUSE, MARMOSET], ids=["mouse", "marmoset"])
SHAPE = 74, 30, 9  # voxels of 3 mm in the adult, of which a slab of 177 mm is tissue
RADIUS = 45.0  # mm, of a half ring of fibers


def affine(size):
    return np.diag([size, size, size, 1]) @ [
        [3, 0, 0, -108],
        [0, 3, 0, -18],
        [0, 0, 3, -12],
        [0, 0, 0, 1],
    ]


@cache
def field(size, gap=0.0):
    """A half ring, with `gap` mm of no fibers at its top."""
    x, y, z = np.moveaxis(tw.Grid(SHAPE, affine(1)).centers(), -1, 0)
    in_ring = (np.hypot(np.hypot(x, y) - RADIUS, z) < 7) & (y > -8) & (np.abs(x) >= gap / 2)
    ways = np.stack([-y, x, 0 * x], axis=-1) + np.random.default_rng(0).normal(0, 2, (*SHAPE, 3))
    ways[~in_ring] = np.random.default_rng(1).normal(size=((~in_ring).sum(), 3))
    ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
    products = ways[..., [0, 1, 2, 0, 0, 1]] * ways[..., [0, 1, 2, 1, 2, 2]]
    excess = np.where(in_ring, 1.4e-3, 1e-4)[..., None]
    data = excess * products + (7.5e-4 - excess / 3) * [1, 1, 1, 0, 0, 0]
    return tw.TensorField(data * (np.abs(x) < 88)[..., None], affine(size))


def sphere(size, center, radius):
    return tw.Sphere(size * np.array(center), size * radius)


def ends(size):
    return [sphere(size, (side * RADIUS, 0, 0), 7) for side in (-1, 1)]


def arcs(size, radii=(RADIUS,), count=40, spread=1.5):
    """Bundles of half circles."""
    angles, rng = np.linspace(0, np.pi, 90), np.random.default_rng(2)
    circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    lines = [size * (r * circle + rng.normal(0, spread, 3)) for r in radii for _ in range(count)]
    return tw.Tractogram.from_streamlines(lines, grid=tw.Grid(SHAPE, affine(size)))


def groups(tracts):
    return sorted(members.tolist() for members in tracts.groups.values())


def scribbles(length, step, count=1000):
    """Straight lines through the origin, in every direction."""
    ways = np.random.default_rng(0).normal(size=(count, 1, 3))
    ways /= np.linalg.norm(ways, axis=2, keepdims=True)
    return tw.Tractogram.from_streamlines(ways * np.arange(-length / 2, length / 2, step)[:, None])


@SIZES
def test_the_estimates_agree_on_the_size(size):
    assert anatomy_scale(field(size).mask) == pytest.approx(size)
    assert tract_scale(arcs(size)) == pytest.approx(size, rel=0.01)


def test_a_whole_brain_tells_its_size_in_any_field_of_view():
    grid = tw.Grid((110,) * 3, np.vstack([np.c_[np.eye(3), [-55] * 3], (0, 0, 0, 1)]))
    macaque = replace(scribbles(72, 0.5, 8000), grid=grid)
    assert tract_scale(macaque) == pytest.approx(72 / 177, rel=0.05)
    assert tract_scale(macaque[:3]) == 1


@pytest.mark.parametrize("step", [0.02, 0.1])
def test_a_mouse_needs_no_grid(step):
    assert tract_scale(scribbles(12, step)) == pytest.approx(12 / 177, rel=0.05)


@given(st.floats(1, 3), st.floats(4, 40))
def test_a_small_adult_bundle_with_short_steps_is_not_small_anatomy(voxel, radius):
    angles = np.arange(0, np.pi, 0.1 * voxel / radius)
    arc = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    shifts = np.random.default_rng(0).normal(0, 3, (1000, 1, 3))
    assert tract_scale(tw.Tractogram.from_streamlines(arc + shifts)) == 1


def test_an_adult_crop_keeps_the_adult_lengths():
    crop = tw.TensorField(field(1).data[18:56], affine(1) @ (np.eye(4) + 18 * np.eye(4, k=3)))
    tracts = replace(arcs(1, (RADIUS, RADIUS - 8), spread=0.1), grid=crop.grid)
    with collect_findings() as findings:
        assert len(tw.select(tracts, like=tracts[:1])) == len(tracts)
        assert tw.segment(crop, fiber=tracts[:1]).mask.data.sum() > 500
    assert not findings
    assert anatomy_scale(crop.mask) == tract_scale(tracts) == grid_scale(crop.grid) == 1


@given(st.floats(0.02, 20))
def test_a_rescaled_transform_maps_rescaled_points(factor):
    rng = np.random.default_rng(0)
    matrix = np.vstack([np.eye(3, 4) + rng.normal(0, 0.1, (3, 4)), (0, 0, 0, 1)])
    shifts = tw.Image(rng.normal(size=(4, 4, 4, 3)), np.diag([5.0, 5, 5, 1]))
    transform, points = tw.Transform(matrix, displacement=shifts), rng.uniform(0, 15, (9, 3))
    moved = rescaled(transform, factor).to_moving(factor * points)
    np.testing.assert_allclose(moved / factor, transform.to_moving(points), atol=1e-4)


@pytest.mark.parametrize("method", ["global", "graph-search", "volumetric", "prior"])
def test_routes(method):
    def connect(size):
        options = {"global": {"nulls": 3}, "prior": {"training": [arcs(size)]}}.get(method, {})
        regions = [] if method == "prior" else ends(size)
        return tw.connect(field(size), regions, method=method, count=10, **options)

    adult, small = connect(1), connect(MOUSE)
    (expected,), (route,) = adult.routes, small.routes
    assert route.tracts.grid is field(MOUSE).grid
    lengths = route.tracts.lengths / MOUSE
    assert lengths.mean() == pytest.approx(expected.tracts.lengths.mean(), rel=0.05)
    assert route.support == pytest.approx(expected.support, abs=0.15)
    assert np.hypot(*route.weakest[:2]) / MOUSE == pytest.approx(RADIUS, abs=7)
    if method == "volumetric":
        costs = small.images["cost"].data / MOUSE
        assert np.nanmin(costs) == pytest.approx(np.nanmin(adult.images["cost"].data), rel=0.01)


def test_a_gap_is_bridged_and_told_in_its_own_mm():
    def connect(size, **options):
        return tw.connect(field(size, 14), ends(size), method="fast-marching", count=5, **options)

    (expected,), (route,) = connect(1).routes, connect(MOUSE).routes
    assert expected.bridged > 8
    assert route.bridged / MOUSE == pytest.approx(expected.bridged, abs=1.01)
    assert connect(MOUSE, max_gap=18.0).routes
    words = connect(MOUSE, max_gap=0.3).rejected[0].reason.split()
    assert float(words[-2]) / MOUSE == pytest.approx(expected.bridged, abs=2)


@SIZES
def test_segmentation(size):
    for options in (
        lambda size: {"fiber": arcs(size)},
        lambda size: {"positive": sphere(size, (0, RADIUS, 0), 14)},
    ):
        adult, small = (tw.segment(field(k), **options(k)).mask.data for k in (1, size))
        assert (adult != small).sum() <= 0.02 * adult.sum()


@SIZES
@pytest.mark.parametrize("method", ["similar", "cosine"])
def test_clusters(size, method):
    adult, small = (tw.cluster(arcs(k, (12, 50)), method=method) for k in (1, size))
    assert len(adult.groups) > 1
    assert groups(small) == groups(adult)


def test_a_given_length_is_kept_even_if_it_equals_the_default(cli):
    tracts = arcs(MOUSE, (12, 50))
    tw.save(tracts, "all.tck")
    tw.save(tracts[:1], "one.tck")
    for flags, count, within in ([], 40, 15 * MOUSE), (["--within", "10"], 80, 10):
        cli("select", "all.tck", "near.tck", "--like", "one.tck", "--force", *flags)
        assert len(tw.load_tractogram("near.tck")) == count
        cli("cluster", "all.tck", "-o", "out", "--method", "cosine", "--force", *flags)
        record = json.loads(Path("out/provenance.json").read_text())
        assert record["parameters"]["within"] == pytest.approx(within, rel=0.01)
        assert len(list(Path("out").glob("bundle_*.tck"))) == 80 // count
        assert [finding["topic"] for finding in record["findings"]] == ["Size"]


def test_a_classifier_reaches_as_far():
    brain = {"inner": arcs(MOUSE, (12,)), "outer": arcs(MOUSE, (30,))}
    classifier = tw.bundles.train_classifier([brain], trees=1)
    assert classifier.reach == pytest.approx(20 * MOUSE, rel=0.01)
    labeled = tw.bundles.classify(arcs(MOUSE, (30, 60)), classifier, align=False)
    assert labeled.groups["other"].tolist() == list(range(40, 80))
    assert tw.bundles.train_classifier([brain], trees=1, reach=20.0).reach == 20


def test_an_atlas_of_ones_own_names_the_same_streamlines():
    def name(size):
        bundles = {"ring": arcs(size), "other": arcs(size, (15,))}
        atlas = tw.atlas.build_atlas(bundles, field(size).fa)
        labeler = tw.atlas.Labeler(field(size), atlas, transform=tw.Transform(np.eye(4)))
        named = labeler.label(arcs(size, (RADIUS, 62)))["ring"]
        return (
            len(atlas.others),
            len(atlas.bundles["ring"].points),
            labeler.seeds.data.sum(),
            len(named),
        )

    assert name(MOUSE) == pytest.approx(name(1), rel=0.1)


def test_a_bundle_is_fitted_around_a_lesion():
    def fit(size):
        start, lesion = {"ring": arcs(size, (RADIUS + 6,), 10)}, sphere(size, (0, RADIUS, 0), 6)
        return tw.atlas.fit_bundles(field(size), start, lesion=lesion, steps=40)["ring"]

    adult, small = fit(1), fit(MOUSE)
    assert np.linalg.norm(small.tracts.points / MOUSE - adult.tracts.points, axis=1).mean() < 1
    assert small.status == adult.status
    assert not len(tw.select(small.tracts, include=sphere(MOUSE, (0, RADIUS, 0), 6)))
    point = np.array([[RADIUS, 10, 0]])
    moved = small.transform.to_moving(MOUSE * point) / MOUSE
    np.testing.assert_allclose(moved, adult.transform.to_moving(point), atol=1)


def test_a_mosaic_shows_the_same_slab_and_tells_its_slices_apart():
    def draw(size, **options):
        picture = tw.render(field(size), arcs(size, spread=4), mosaic=4, size=200, **options)
        return np.asarray(picture, float)[15:-20]  # between the labels

    assert np.abs(draw(MOUSE) - draw(1)).mean() < 0.05
    assert np.abs(draw(MOUSE, slab=4.0) - draw(1)).mean() > 0.5
    shots = compose([field(MOUSE)], mosaic=9)
    assert len({position(frame, shots.scene.scale) for _, frame in shots.frames}) == 9


@SIZES
def test_an_end_is_assigned_only_to_a_label_nearby(size):
    data = np.zeros(SHAPE, int)
    data[:22, :8], data[51:, :8] = 1, 2  # from 45 mm outward
    tracts, labels = arcs(size, (42, 30), 5, spread=0), tw.Image(data, affine(size))
    assert tw.stats.connectome(tracts, labels).loc[1, 2] == 5
    assert tw.stats.connectome(tracts, labels, radius=4.0).loc[1, 2] == 10


def test_the_viewer_offers_lengths_of_the_anatomys_size(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(Path("state").absolute()))
    tw.save(field(MOUSE).fa, "fa.nii.gz")
    session = Session([Path("fa.nii.gz")], {})
    described = overview(session)
    session.store.close()
    assert described["space"]["scale"] == pytest.approx(MOUSE)
    assert described["defaults"]["track"]["min_length"] == 0.67
