from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage, stats

import axons
import tractwise as tw
from helpers import everywhere, random_affine, sample
from tractwise.workflows.simulate_spins import write_spins

RADII = np.array([1, 5, 10, 20])


@pytest.mark.parametrize("fibers", axons.FIBERS)
def test_intervals_hold_the_truth_and_radii_are_told_apart(fibers):
    odfs, maps = axons.fitted(RADII, fibers, 5, seed=len(fibers), samples=400)
    holds = (maps["radius_low"] <= RADII[:, None]) & (RADII[:, None] <= maps["radius_high"])
    assert holds.mean() >= 0.8
    # With fibers in all directions, 5 μm cannot be told from sticks, and the fit says so.
    told = np.median(maps["unresolved"], axis=1) == 0
    assert told.tolist() == [False, fibers != "isotropic", True, True]
    assert np.median(maps["radius"][told], axis=1) == pytest.approx(RADII[told], rel=0.3)
    assert (maps["radius"][1:-1].max(axis=1) < maps["radius"][2:].min(axis=1)).all()
    assert maps["unresolved"][0].mean() >= 0.8 and not maps["unresolved"][2:].any()
    assert np.median(maps["sigma"]) == pytest.approx(1000 / 30, rel=0.07)
    assert np.median(maps["diffusivity"]) == pytest.approx(1e-3, rel=0.07)
    if fibers != "isotropic":
        peaks = odfs.peaks.data[0, 0, 0].reshape(-1, 3)[: len(axons.FIBERS[fibers])]
        cosines = np.abs(axons.FIBERS[fibers] @ peaks.T) / np.linalg.norm(peaks, axis=1)
        assert cosines.max(axis=1).min() > np.cos(np.radians(8))


def test_the_command_finds_the_radius_that_walkers_moved_in(cli):
    experiment = tw.io.load_experiment(
        Path(__file__).parents[2] / "examples/spins/sance-radius.toml"
    )
    experiment |= {"snr": 200, "repeats": 1, "steps": 500, "sweep": {"geometry.radius": [5, 9]}}
    write_spins(experiment | {"walkers": 20_000}, "walked")
    cli("fit", "walked/dwi.nii.gz", "--model", "axon-radius", "--samples", 400, "-o", "out")
    assert tw.load_image("out/radius.nii.gz").data.ravel() == pytest.approx([5, 9], rel=0.15)


def test_threads_do_not_change_the_posterior():
    found = []
    for threads in (1, 2):
        tw.set_threads(threads)
        found.append(axons.fitted([5, 10], "single", 1, samples=100)[1]["radius"])
    assert np.array_equal(*found)


def test_a_scan_without_timing_is_told_what_it_needs(cli, ring_file):
    assert "Camino scheme" in cli("fit", ring_file, "--model", "axon-radius", "-o", "o", code=2).err


@pytest.mark.parametrize("name", ["dwi.nii.gz", "dwi.mif", "dwi.nrrd"])
def test_timing_stays_with_a_scan(name, rng):
    table = axons.protocol()
    scan = tw.Scan(rng.random((2, 2, 2, 120)), random_affine(rng), table)
    tw.save(tw.Scan.concatenate([scan.take(slice(50)), scan.take(slice(50, None))]), name)
    for back in (tw.load_scan(name), tw.load_scan(name, grad="dwi.scheme")):
        assert back.gradients.timing == pytest.approx(table.timing)
        assert back.gradients.bvals == pytest.approx(table.bvals, rel=1e-5)
        assert back.gradients.directions == pytest.approx(table.directions, abs=1e-5)
    assert np.loadtxt("dwi.scheme", skiprows=1)[10:, 3] == pytest.approx(axons.STRENGTH)


def test_a_scheme_left_from_another_scan_is_not_used(rng):
    scan = tw.Scan(rng.random((2, 2, 2, 120)), np.eye(4), axons.protocol())
    tw.save(scan, "dwi.nii.gz")
    other = tw.Gradients(scan.gradients.bvals / 2, scan.gradients.directions)
    tw.save(replace(scan, gradients=other), "dwi.nii.gz", force=True)
    assert tw.load_scan("dwi.nii.gz").gradients.timing is None


def test_volumes_of_other_timing_are_no_repeats():
    timing = [[0.01, 0.02], [0.01, 0.02], [0.01, 0.05]]
    table = tw.Gradients([1000] * 3, [[1, 0, 0]] * 3, timing=timing)
    assert [group.tolist() for group in table.repeats] == [[0, 1], [2]]


def across_the_fibers(radii, t2=0.05):
    """The classic design: two gradient axes across z, four timings, and a TE that follows Δ."""
    strengths, separations = np.meshgrid(np.linspace(0, 0.3, 12), (0.012, 0.02, 0.04, 0.06))
    strength, apart = (np.tile(x.ravel(), 2) for x in (strengths, separations))
    on, echo = 0.008 + 0 * apart, apart + 0.02
    b = (axons.GAMMA * strength * on) ** 2 * (apart - on / 3)
    inside = np.exp([axons.log_across(r * 1e-6, 1e-9, strength, on, apart) for r in radii])
    data = 1000 * np.exp(-echo / t2) * (0.7 * inside + 0.3 * np.exp(-b * 1e-9))
    directions = np.repeat([(1, 0, 0), (0, 1, 0)], 48, axis=0)
    rows = np.c_[directions, strength, apart, on, echo]
    np.savetxt("dwi.scheme", rows, header="VERSION: STEJSKALTANNER", comments="")
    noise = np.random.default_rng(0).normal(0, 3, (2, *data.shape))
    tw.save(tw.Image(np.hypot(data + noise[0], noise[1])[:, None, None], np.eye(4)), "dwi.nii")
    return echo


def test_gradients_across_the_fibers_alone_give_the_radius_whatever_the_echo_times(cli):
    echo = across_the_fibers([2, 4, 7])
    words = ["dwi.nii", "--model", "axon-radius", "--samples", 400, "--mask", "sphere:1,0,0,5"]
    assert "lie in one plane" in cli("fit", *words, "-o", "out").err
    assert tw.load_image("out/radius.nii.gz").data.ravel() == pytest.approx([2, 4, 7], rel=0.1)
    assert tw.load_image("out/axon_fraction.nii.gz").data == pytest.approx(0.7, abs=0.05)
    assert not Path("out/fa.nii.gz").exists()
    assert "independent directions" in cli("fit", "dwi.nii", "-o", "tensors", code=2).err

    scan = tw.load_scan("dwi.nii")
    tw.save(tw.Scan.concatenate([scan.take(slice(50)), scan.take(slice(50, None))]), "copy.nii")
    assert tw.load_scan("copy.nii").gradients.echo_times == pytest.approx(echo)


def test_echo_times_that_no_b0_has_are_told(caplog):
    echo = across_the_fibers([4])
    scan = tw.load_scan("dwi.nii")
    scan = scan.take(np.flatnonzero(~scan.gradients.is_b0 | (echo == echo.min())))
    tw.fit_odfs(scan, model="axon-radius", samples=100, mask=everywhere(scan))
    assert "T2 decay will pass for diffusion" in caplog.text


def test_in_a_real_cord_the_widest_axons_read_wider_than_the_thinnest(caplog):
    folder = sample("cat_cord")
    scan = tw.load_scan(folder / "dwi_2D.nii.gz")
    truth = nibabel.load(folder / "diameter_volume_weighted.nii").get_fdata().squeeze() / 2
    interior = np.flatnonzero(ndimage.binary_erosion(truth > 0, np.ones((3, 3)), 2))
    ranked = interior[np.argsort(truth.flat[interior])]
    thin, wide, some = ranked[:50:5], ranked[-50::5], np.zeros((64, 64, 1), dtype=bool)
    some.flat[np.r_[thin, wide]] = True
    mask = tw.Image(some, scan.affine)
    radius = tw.fit_odfs(scan, model="axon-radius", samples=100, mask=mask).maps["radius"].data
    assert stats.mannwhitneyu(radius.flat[wide], radius.flat[thin], alternative="greater")[1] < 0.05
    assert np.median(radius[some]) == pytest.approx(np.median(truth[some[..., 0]]), rel=0.3)
    assert "only weakly" in caplog.text
