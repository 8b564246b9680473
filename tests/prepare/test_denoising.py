import json
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage

import tractwise as tw
from helpers import (
    ORDERS,
    angles,
    everywhere,
    mrtrix,
    prolate,
    random_affine,
    scan_of,
    seeds,
    stored_as,
)
from tractwise.prepare.denoise.methods import DENOISERS
from tractwise.quality import estimate_noise
from tractwise.simulate import add_noise, gradient_scheme, phantom

METHODS = list(DENOISERS)


def fit(scan, mask=None):
    return tw.fit_tensors(scan, mask=mask or everywhere(scan), reject_slices=False)


def error(scan, truth):
    return np.sqrt(np.mean((scan.data - truth.data) ** 2))


def plain(data, affine=None):
    return tw.Scan(
        data, np.eye(4) if affine is None else affine, gradient_scheme(data.shape[3] - 1)
    )


@pytest.mark.parametrize("kind", ["a tenth of each value", "a tenth of S0"])
def test_anisotropic_smoothing_restores_the_blocks_and_their_boundaries(kind, rng):
    made = phantom("blocks")
    noisy = add_noise(made.scan, 100)
    if kind == "a tenth of each value":
        noisy = replace(made.scan, data=made.scan.data * rng.normal(1, 0.1, made.scan.shape))
    labels = sum(n * bundle.data for n, bundle in enumerate(made.bundles.values(), 1))
    boundary = ndimage.maximum_filter(labels, 3) != ndimage.minimum_filter(labels, 3)

    def errors(data):
        off = angles(fit(replace(noisy, data=data)).v1.data, np.eye(4)[labels, 1:])
        return np.array([off[(labels > 0) & where].mean() for where in (~boundary, boundary)])

    smooth = tw.denoise(noisy).data
    assert (errors(smooth) < errors(noisy.data) / 4).all()
    for width in (0.3, 0.5, 0.7, 1, 1.5, 2):
        assert (
            errors(smooth)[1] < errors(ndimage.gaussian_filter(noisy.data, (width,) * 3 + (0,)))[1]
        )


@pytest.mark.parametrize("diffusivities", [(1.7e-3, 0.3e-3), (1.3e-3, 0.5e-3)])
@pytest.mark.parametrize("steps", [(1, 1, 99), (3, 3, 99), (1, 6, 99), (2, 4, 3)])
def test_a_stepped_border_between_bundles_gains_no_less_than_by_mppca(steps, diffusivities):
    levels = (np.moveaxis(np.indices((24, 24, 10)), 0, -1) // steps).sum(axis=-1)
    side = levels > np.median(levels)
    truth = np.where(side[..., None], (1, 0, 0), (0, 1, 0))
    clean = scan_of(prolate(truth, *diffusivities), np.diag([2, 1.8, 2.2, 1]), gradient_scheme(12))
    noisy = add_noise(clean, 1000 / 15)
    border = ndimage.maximum_filter(side, 3) != ndimage.minimum_filter(side, 3)
    before, mppca, ours = (
        angles(fit(scan).v1.data, truth)[border].mean()
        for scan in (noisy, tw.denoise(noisy, method="mppca"), tw.denoise(noisy))
    )
    assert ours <= mppca < before / 3


@given(seeds)
def test_anisotropic_smoothing_keeps_the_mean_and_makes_no_new_extremes(seed):
    rng = np.random.default_rng(seed)
    scan = plain(rng.random((*rng.integers(1, 8, 3), 3)) ** 4, random_affine(rng))
    smooth = tw.denoise(scan, iterations=9).data
    np.testing.assert_allclose(
        smooth.mean(axis=(0, 1, 2)), scan.data.mean(axis=(0, 1, 2)), rtol=1e-4
    )
    assert scan.data.min() - 1e-6 <= smooth.min() <= smooth.max() <= scan.data.max() + 1e-6


def test_without_edges_smoothing_spreads_equally_in_mm():
    data = np.zeros((21, 21, 11, 2))
    data[10, 10, 5, 1] = 1  # too faint to steer
    data[..., 0] = 1e18
    spot = tw.denoise(plain(data, np.diag([1.0, 1, 2, 1])), iterations=20).data[..., 1]
    offsets = (np.indices(spot.shape).T - (10, 10, 5)).T * np.reshape([1, 1, 2], (3, 1, 1, 1))
    assert (spot * offsets**2).sum(axis=(1, 2, 3)) / spot.sum() == pytest.approx(
        [2 * 0.06 * 20] * 3, rel=0.05
    )


@pytest.fixture(scope="module")
def slab(brain):
    return replace(brain, data=brain.data[24:104, 16:112, 28:42])


@pytest.mark.parametrize("method", ["anisotropic", "mppca"])
@pytest.mark.parametrize("sigma", [9000, 18000])
def test_fa_of_a_real_brain_moves_toward_the_original(slab, method, sigma):
    mask, noisy = tw.brain_mask(slab), add_noise(slab, sigma)
    before, after = (
        np.abs(fit(scan, mask).fa.data - fit(slab, mask).fa.data)[mask.data].mean()
        for scan in (noisy, tw.denoise(noisy, method=method))
    )
    assert after < 0.9 * before


def test_the_noisier_the_scan_the_more_iterations(slab):
    counts = [
        tw.denoise(add_noise(slab, s), method="anisotropic").metadata["Denoising"]["iterations"]
        for s in (0, 12000, 24000)
    ]
    assert 0 < counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize("distance", ["patch", "smoothed"])
def test_nlm_removes_the_rician_bias_at_snr_3(distance):
    noisy = add_noise(plain(np.full((24, 24, 24, 2), 30.0)), 10)
    means = {
        b: tw.denoise(noisy, method="nlm", bias=b, distance=distance).data.mean()
        for b in ("nlca", "unlm", "none")
    }
    assert (means["nlca"], means["unlm"]) == pytest.approx((30, 30), rel=0.02)
    assert means["none"] > 31


@pytest.mark.parametrize("bias", ["nlca", "unlm"])
def test_nlm_halves_the_eigenvalue_bias_on_the_papers_field(bias):
    made = phantom("stripes", snr=1000 / 175)
    truth = {"a": (1.9, 0.4, 0.4), "b": (2, 0.1, 0.1), "c": (2, 1.25, 1.25)}

    def offset(bias):
        values = fit(tw.denoise(made.scan, method="nlm", bias=bias)).map("eigenvalues").data * 1000
        return np.abs(
            [np.median(values[made.bundles[k].data], axis=0) - truth[k] for k in truth]
        ).mean()

    assert offset(bias) < offset("none") / 2


@pytest.mark.parametrize("snr", [10, 30])
def test_nlm_is_no_worse_than_dipys(snr):
    from dipy.denoise.nlmeans import nlmeans

    truth = phantom("crossing", gradients=gradient_scheme(6)).scan
    noisy = add_noise(truth, 1000 / snr)
    ours = error(tw.denoise(noisy, method="nlm", sigma=1000 / snr), truth)
    for method in ("classic", "blockwise"):
        theirs = nlmeans(noisy.data, 1000 / snr, block_radius=2, method=method)
        assert ours < error(replace(noisy, data=theirs), truth)


def test_noise_is_measured_with_the_background_zeroed(head):
    masked = replace(head.scan, data=head.scan.data * tw.brain_mask(head.scan).data[..., None])
    for scan in (masked, masked.take([0, 1]), masked.take([0])):
        assert estimate_noise(scan) == pytest.approx(head.sigma, rel=0.15)


def test_the_median_has_a_radius_per_axis(rng):
    scan = plain(rng.random((5, 7, 3, 2)))
    found = tw.denoise(scan, method="median", radius_voxels=(1, 2, 0)).data[2, 3, 1, 1]
    assert found == np.median(scan.data[1:4, 1:6, 1, 1])


def test_mppca_finds_the_noise_of_a_phantom_and_removes_it(ring):
    assert np.median(tw.prepare.noise_map(ring.scan)) == pytest.approx(25, rel=0.05)
    assert error(tw.denoise(ring.scan, method="mppca"), phantom("circle").scan) < 25 / 2.5


def test_mppca_finds_the_noise_up_to_a_zeroed_background(rng):
    data = rng.normal(100, 5, (15, 15, 15, 31))
    data[:, :, 8:] = 0
    noise = tw.prepare.noise_map(tw.Scan(data, np.eye(4), tw.simulate.gradient_scheme(30)))
    assert np.median(noise.data[:, :, 7]) == pytest.approx(5, rel=0.15)


def test_mppca_finds_the_noise_that_dwidenoise_finds(slab):
    tw.save(slab, "dwi.nii")
    mrtrix("dwidenoise", "dwi.nii", "clean.nii", "-noise", "noise.nii")
    ratio = tw.prepare.noise_map(slab).data / nibabel.load("noise.nii").get_fdata()
    assert np.median(ratio[tw.brain_mask(slab).data]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_bad_values_and_rejected_slices_do_not_spread(ring, method):
    scan = replace(ring.scan, data=ring.scan.data.copy()).with_rejected([(3, 5)])
    scan.data[:, :, 5, 3], scan.data[9, 9, 9, 2] = 1e5, np.nan
    clean = tw.denoise(scan, method=method)
    assert np.argwhere(np.isnan(clean.data)).tolist() == [[9, 9, 9, 2]]
    assert np.nanmax(clean.data) < 1200
    assert np.argwhere(clean.rejected).tolist() == [[3, 5]]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(9, 9, 1), (12, 3, 4), (6, 6, 6)])
def test_small_and_noise_free_scans_stay_as_they_are(method, shape):
    for level in (0.0, 500.0):
        scan = plain(np.full((*shape, 16), level))
        if level or method in ("median", "mppca"):
            np.testing.assert_allclose(tw.denoise(scan, method=method).data, level, rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_threads_change_nothing_and_storage_order_next_to_nothing(ring, method):
    tw.set_threads(1)
    one = tw.denoise(ring.scan, method=method)
    tw.set_threads(3)
    assert tw.denoise(ring.scan, method=method).data.tobytes() == one.data.tobytes()
    assert (
        error(
            tw.denoise(stored_as(ring.scan, ORDERS[29]), method=method), stored_as(one, ORDERS[29])
        )
        < 4
    )


def test_the_command_writes_gradients_and_a_noise_map(cli, ring, ring_file):
    cli(
        "denoise",
        ring_file,
        "new/clean.nii.gz",
        "--method",
        "mppca",
        "--noise-map",
        "new/noise.nii",
    )
    np.testing.assert_allclose(
        tw.load_scan("new/clean.nii.gz").gradients.directions,
        ring.scan.gradients.directions,
        atol=1e-9,
    )
    assert np.median(tw.load_image("new/noise.nii")) == pytest.approx(25, rel=0.05)
    assert "no option --sigma" in cli("denoise", ring_file, "b.nii", "--sigma", 3, code=2).err


def test_run_denoises_but_reports_the_noise_that_was_there(cli, ring_file):
    line = [
        "--denoise",
        "nlm",
        "--method",
        "bayesian",
        "--interpolation",
        "sigmoid",
        "--max-length",
        30,
    ]
    result = json.loads(cli("run", ring_file, "-o", "out", "--json", *line).out)
    assert result["check"]["noise"] == pytest.approx(25, rel=0.1)
    assert "denoised by nonlocal means (Aja" in Path("out/report.html").read_text()
    assert np.median(tw.load_image("out/fa.nii.gz")) < 0.03  # 0.05 with the noise


def test_given_iterations_smooth_even_an_image_that_has_no_tissue(rng):
    scan = plain(-rng.random((6, 6, 6, 7)))
    assert tw.denoise(scan, iterations=3).data.std() < 0.7 * scan.data.std()
