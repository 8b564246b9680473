import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import tractwise as tw
from helpers import angles, prolate, random_affine, scan_of, seeds
from tractwise.simulate import Ellipsoid, Tube, add_noise, build_phantom, gradient_scheme, phantom


def test_a_crossing_is_the_mean_of_two_tensors_signals():
    made = phantom("crossing", angle=60)
    fibers = prolate([[[(1, 0, 0), (1, np.sqrt(3), 0)]]])
    first, second = scan_of(fibers, gradients=made.scan.gradients).data[0, 0]
    np.testing.assert_allclose(made.scan.data[20, 20, 5], (first + second) / 2, rtol=1e-5)
    np.testing.assert_allclose(made.scan.data[5, 20, 5], first, rtol=1e-5)
    np.testing.assert_allclose(made.scan.data[0, 0, 0, 1:], 1000 * np.exp(-1.6), rtol=1e-5)


@given(seeds)
def test_a_tube_has_its_volume_and_direction_on_any_affine(seed):
    rng = np.random.default_rng(seed)
    grid, way = tw.Grid((25, 25, 25), random_affine(rng)), rng.normal(size=3)
    ends = grid.to_world((12, 12, 12)) + np.outer((-10, 10), way / np.linalg.norm(way))
    made = build_phantom([Tube(ends, 5)], grid, gradients=gradient_scheme(6))
    assert made.scan.b0.data.sum() / 1000 * grid.voxel_volume == pytest.approx(
        np.pi * 500, rel=0.02
    )
    assert angles(tw.fit_tensors(made.scan, mask=made.mask).v1.data[12, 12, 12], way) < 0.01
    for label, end in enumerate(ends, 1):
        center = grid.to_world(np.argwhere(made.ends["bundle"].data == label)).mean(axis=0)
        assert np.linalg.norm(center - end) < 4
    np.testing.assert_allclose(made.centerlines[0][[0, -1]], ends, atol=1e-4)


def test_a_lesion_takes_its_share_from_the_fibers():
    tube, grid = Tube([(-9, 0, 0), (9, 0, 0)], 5), tw.Grid((1, 1, 1), np.eye(4))
    edema = Ellipsoid((0, 0, 0), 4, diffusivity=3e-3, s0=2000, fraction=0.25)
    scan = build_phantom([tube], grid, lesions=[edema]).scan
    fibers = scan_of(prolate([[[(1, 0, 0)]]]), gradients=scan.gradients).data
    np.testing.assert_allclose(
        scan.data, 0.75 * fibers + 500 * np.exp(-3e-3 * scan.gradients.bvals), 1e-5
    )


def test_noise_is_rician_and_seeded():
    flat = tw.Scan(np.full((30, 30, 10, 1), 20.0), np.eye(4), tw.Gradients([0], [(0, 0, 0)]))
    noisy = add_noise(flat, 10, seed=3).data
    assert stats.kstest(noisy.ravel(), stats.rice(2, scale=10).cdf).pvalue > 0.01
    assert (
        noisy.tobytes()
        == add_noise(flat, 10, seed=3).data.tobytes()
        != add_noise(flat, 10).data.tobytes()
    )


def test_six_directions_are_the_axes_of_an_icosahedron():
    directions = gradient_scheme(6, b0_volumes=0).directions
    between = angles(directions[:, None], directions)[np.triu_indices(6, 1)]
    np.testing.assert_allclose(between, np.degrees(np.arctan(2)), atol=0.01)


def test_the_brain_phantoms_bundles_are_tracked_from_end_to_end(head):
    tracts = tw.track(tw.fit_tensors(head.scan))
    for name in ("callosum", "corticospinal_left", "arcuate_right", "forceps_major"):
        ends = [tw.Image(head.ends[name].data == label, head.scan.affine) for label in (1, 2)]
        assert len(tw.select(tracts, include=ends)) > 0.25 * head.bundles[name].data.sum()


def test_the_snr_is_s0_over_a_noise_that_each_volume_has_anew():
    grid, water = tw.Grid((20, 20, 10), np.eye(4)), Ellipsoid((0, 0, 0), 99, s0=800)
    gradients = gradient_scheme(6, b0_volumes=2)
    made = build_phantom([], grid, tissue=[water], gradients=gradients, snr=40)
    first, second = made.scan.data.reshape(-1, 8).T[:2]
    assert made.sigma == 20
    assert (first.std(), (first - second).std() / 2**0.5) == pytest.approx((20, 20), rel=0.04)


def test_later_tissue_covers_earlier():
    tissue = [Ellipsoid((0, 0, 0), 9, s0=s0) for s0 in (300, 700)]
    made = build_phantom([], tw.Grid((1, 1, 1), np.eye(4)), tissue=tissue)
    assert made.scan.b0.data.item() == pytest.approx(700)


def test_a_voxel_is_a_bundles_if_a_third_of_it_lies_in_the_tube():
    # The wall runs at y = 5/6, a third of the way through the second voxel.
    tube = Tube([(-30, -10, 0), (30, -10, 0)], 10 + 5 / 6)
    made = build_phantom([tube], tw.Grid((1, 3, 1), np.eye(4)))
    assert made.scan.b0.data.ravel() == pytest.approx([1000, 1000 / 3, 0])
    assert made.bundles["bundle"].data.ravel().tolist() == [True, True, False]
