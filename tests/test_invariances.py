"""What must not change a result: the signal's scale, the volumes' order, a repeat, the storage."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import heads
import tractwise as tw
from helpers import orders, seeds, stored_as

SCAN = heads.scan(heads.grid(6), tw.simulate.gradient_scheme(24), sigma=30)
few = settings(max_examples=4)


def results(scan):
    """Of each step, on the voxels of `SCAN`. A map is given for the mask's core."""
    check, tensors = tw.check_scan(scan), tw.fit_tensors(scan)
    core = heads.centers(SCAN.grid)[heads.depth(heads.centers(SCAN.grid)) > 8]
    level = np.median(scan.b0.sample(core))
    return {
        "verdict": check.verdict,
        "mask": int(tensors.mask.data.sum()),
        "snr": check.snr,
        "fa": tensors.fa.sample(core),
        "md": 1e3 * tensors.md.sample(core),
        "streamlines": len(tw.track(tensors)),
        "gfa": tw.fit_odfs(scan, tensors=tensors).gfa.sample(core),
        "denoised": tw.denoise(scan).b0.sample(core) / level,
    }


@pytest.fixture(scope="module")
def expected():
    return results(SCAN)


def assert_alike(found, expected, tolerance):
    assert found["verdict"] == expected["verdict"] == "good"
    assert found["snr"] == pytest.approx(expected["snr"], rel=0.03)  # from a sample of patches
    for name in found.keys() - {"verdict", "snr"}:
        error = np.abs(found[name] - expected[name]).mean() / np.mean(expected[name])
        assert error < tolerance, name


@few
@given(exponent=strategies.sampled_from([-9, -3, 4, 10]))
def test_the_scale_of_the_signal(expected, exponent):
    assert_alike(results(replace(SCAN, data=SCAN.data * 10.0**exponent)), expected, 1e-3)


@few
@given(seed=seeds)
def test_the_order_of_the_volumes(expected, seed):
    assert_alike(results(SCAN.take(np.random.default_rng(seed).permutation(25))), expected, 1e-3)


@few
@given(volume=strategies.integers(0, 24))
def test_a_repeated_volume(expected, volume):
    # It counts twice in a fit, which moves that by a part of the noise.
    assert_alike(results(SCAN.take([*range(25), volume])), expected, 0.03)


@few
@given(order=orders)
def test_the_storage_order(expected, order):
    # MP-PCA's patches start from another corner.
    assert_alike(results(stored_as(SCAN, order)), expected, 0.01)
