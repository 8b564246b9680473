from functools import cache
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

import tractwise as tw
from helpers import ORDERS, sample, stored_as

START = np.c_[np.full(300, -28.0), np.random.default_rng(0).uniform(-2.5, 2.5, (300, 2))]


@cache
def crossing(angle, model="csd"):
    return tw.fit_odfs(tw.simulate.phantom("crossing", angle=angle, snr=30).scan, model=model)


def share_through(tracts):
    return len(tw.select(tracts, include=tw.Sphere((28, 0, 0), 9))) / len(START)


@pytest.mark.parametrize("angle", [90, 60])
@pytest.mark.parametrize(
    ("method", "least"), [("peaks", 0.85), ("odf", 0.85), ("probabilistic", 0.7)]
)
def test_a_crossing_is_passed(angle, method, least):
    assert share_through(tw.track(crossing(angle), method=method, seeds=START)) >= least


def test_sparse_peaks_cross_in_a_clinical_scan_where_fact_does_not():
    gradients = tw.simulate.gradient_scheme(30, b=700)[[0, 0, 0, 0, *range(31), *range(1, 31)]]
    scan = tw.simulate.phantom("crossing", angle=70, snr=25, gradients=gradients).scan
    field = tw.fit_odfs(scan, model="sparse")
    peaks, fact = (share_through(tw.track(field, method=m, seeds=START)) for m in (None, "fact"))
    assert fact < 0.3 < 0.85 < peaks


def test_draws_differ_by_seed_and_not_by_threads():
    def ends(seed):
        tracts = tw.track(
            crossing(90), method="probabilistic", seeds=np.tile(START[0], (3000, 1)), seed=seed
        )
        return tracts.points[tracts.offsets[1:] - 1]

    first = ends(0)
    assert len(np.unique(first, axis=0)) > 2700
    assert not np.array_equal(ends(1)[:50], first[:50])
    tw.set_threads(1)
    assert np.array_equal(ends(0), first)


@pytest.mark.parametrize("method", ["odf", "peaks"])
def test_storage_order_plays_no_part_and_a_ring_is_kept(method, ring):
    bare = tw.OdfField(tw.fit_odfs(ring.scan).data, ring.scan.affine)
    first, second = (
        tw.track(field, method=method, seeds=[(25, 0, 0)], max_length=150)
        for field in (bare, stored_as(bare, ORDERS[27]))
    )
    assert first.points == pytest.approx(second.points, abs=1e-3)
    assert first.lengths[0] > 145
    assert np.linalg.norm(first.points, axis=1) == pytest.approx(25, abs=1.5)


def test_connect_goes_straight_through_a_crossing_by_the_nearest_peak(cli):
    tw.save(crossing(60).peaks, "peaks.nii")
    cli("connect", "peaks.nii", "sphere:-28,0,0,5", "sphere:28,0,0,5", "-o", "routes")
    assert np.abs(tw.load_tractogram("routes/bundle_01.tck").points[:, 1:]).max() < 8
    ends = [tw.Sphere((-28, 0, 0), 5), tw.Sphere((28, 0, 0), 5)]
    costs = [
        tw.connect(f, ends, check_support=False).routes[0].cost
        for f in (crossing(60), crossing(60).tensors)
    ]
    assert costs[0] < costs[1]


def test_the_crossings_of_fibercup_are_followed_as_its_drawing_shows():
    folder = sample("phantoms/fibercup")
    scan = tw.load_scan(folder / "acq-averaged_b-1500.nii.gz")
    field = tw.fit_odfs(scan, mask=tw.load_region(folder / "wm.nii.gz"))
    tracts = tw.track(field, seeds_per_voxel=2)
    corners = scan.grid.to_world(np.argwhere(field.mask.data))
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)

    def place(x, y):  # in shares of the drawing's width and height
        return tw.Sphere(low + size * (x, y, 0.5), 9)

    # The first crossing is the hardest: MRtrix3's SD_Stream goes on 3.5 times as often as it turns.
    for start, onward, turns, odds in (
        ((0.07, 0.75), (0.45, 0.75), [(0.16, 0.91), (0.29, 0.55)], 3.5),  # bundle 3, across 2
        ((0.66, 0.06), (0.37, 0.38), [(0.34, 0.06), (0.64, 0.38)], 5),  # bundle 2, across 5 to 7
        ((0.34, 0.06), (0.64, 0.38), [(0.66, 0.06), (0.37, 0.38)], 5),  # those, across 2
    ):
        begun = tw.select(tracts, include=place(*start), min_length=30)
        right, *wrong = (len(tw.select(begun, include=place(*at))) for at in (onward, *turns))
        assert right > max(0.5 * len(begun), odds * sum(wrong), 50)


def test_the_callosums_lateral_projections_appear_on_a_real_brain(cli):
    cli(
        "run",
        sample("brain_rescan/ortho.nii.gz"),
        "-o",
        "out",
        "--model",
        "csd",
        "--seeds-per-voxel",
        4,
    )
    assert "by constrained spherical deconvolution (Tournier" in Path("out/report.html").read_text()
    field = tw.load_field("out")
    middle = field.grid.centers()[field.mask.data].mean(axis=0)

    def lateral(tracts):
        first, last = (
            tracts.points[at] - middle for at in (tracts.offsets[:-1], tracts.offsets[1:] - 1)
        )
        is_wide = (np.maximum(np.abs(first), np.abs(last))[:, 0] > 40) & (
            first[:, 0] * last[:, 0] < 0
        )
        return (is_wide & (np.minimum(first, last)[:, 2] > 5)).sum()

    by_odfs, by_tensors = (
        tw.load_tractogram("out/tracts.tck"),
        tw.track(field.tensors, seeds_per_voxel=4),
    )
    assert lateral(by_odfs) > max(100, 10 * lateral(by_tensors))


def test_odf_glyphs_show_both_fibers_in_their_colors(cli):
    tw.save(crossing(90), "odf.nii")
    cli(
        "render",
        "odf.nii",
        "--glyphs",
        "odfs",
        "--plane",
        "axial",
        "--zoom",
        40,
        "--at",
        "0,0,0",
        "-o",
        "g.png",
    )
    pixels = np.asarray(PIL.Image.open("g.png").convert("RGB")).astype(int)
    for channel, long in (0, 1), (1, 0):
        own = np.argwhere(
            pixels[..., channel] > 2 * np.delete(pixels, channel, axis=2).max(axis=2) + 30
        )
        spread = own[np.abs(own - 300).max(axis=1) < 250].std(axis=0)
        assert spread[long] > 3 * spread[1 - long]
    tw.save(crossing(90).tensors, "tensor.nii")
    assert (
        "needs ODFs" in cli("render", "tensor.nii", "--glyphs", "odfs", "-o", "x.png", code=2).err
    )
