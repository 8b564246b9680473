"""The sizes of what the crossing-fiber models give, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad

from crossings import fibers, fitted, scheme, signal
from helpers import angles


def zonal_response(b):
    """The zonal harmonics of the fiber of `signal`, at an S0 of 1000."""

    def integrand(cosine, order):
        basis = np.sqrt((2 * order + 1) / (4 * np.pi)) * special.eval_legendre(order, cosine)
        return 2 * np.pi * 1000 * np.exp(-b * (0.3e-3 + 1.4e-3 * cosine**2)) * basis

    return [quad(integrand, -1, 1, args=order)[0] for order in range(0, 9, 2)]


def test_the_measured_response_is_the_fibers_and_its_fod_integrates_to_one(rng):
    gradients = scheme(60, 2000)
    found = fitted(signal(fibers(0, 40, rng), gradients), gradients)
    assert found.settings["response"] == pytest.approx(zonal_response(2000), abs=0.1)
    assert found.data[..., 0] * np.sqrt(4 * np.pi) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("b0_rows", [[], [[1000 * np.sqrt(4 * np.pi), 0, 0, 0, 0]]])
@pytest.mark.parametrize("shell", [1000, 3000])
def test_of_a_response_per_shell_the_fitted_shells_is_taken(shell, b0_rows, rng):
    gradients, rows = scheme(60, 1000, 3000), [*b0_rows, *map(zonal_response, (1000, 3000))]
    found = fitted(signal(fibers(0, 5, rng), gradients), gradients, shell=shell, response=rows)
    assert found.data[..., 0] * np.sqrt(4 * np.pi) == pytest.approx(1, abs=0.02)


def test_sparse_peaks_are_as_long_as_their_fibers_fractions(rng):
    gradients, axes = scheme(60, 2000), fibers(90, 10, rng)
    first, second = (signal(axes[:, [n]], gradients, 2e-3, 0.5e-3) for n in (0, 1))
    found = fitted(0.65 * first + 0.35 * second, gradients, model="sparse")
    peaks = found.peaks.vectors[:, 0, 0, :2]
    assert angles(peaks, axes).max() < 2
    assert np.linalg.norm(peaks, axis=2) == pytest.approx(np.tile((0.65, 0.35), (10, 1)), abs=0.02)


def test_the_wavelet_threshold_is_in_sds_of_the_noise():
    gradients = scheme(60, 1000)
    rows = np.tile(np.exp(-gradients.bvals * 0.7e-3), (500, 1))
    kept = [
        fitted(rows, gradients, 50, model="wavelet", wavelet_threshold=t).data[..., 0].mean()
        for t in (0, 1)
    ]
    # The mean of max(z - t, 0) for a normal z.
    assert kept[1] / kept[0] == pytest.approx(
        (stats.norm.pdf(1) - stats.norm.sf(1)) / stats.norm.pdf(0), rel=0.1
    )


def test_tdf_isotropy_is_a_number_of_its_tensors():
    """An even distribution over all 16 x 120 of them has the most: the entropy is in nats."""
    gradients = scheme(30, 1000, 2500)
    rows = np.tile(np.exp(-gradients.bvals * 0.8e-3), (100, 1))
    isotropy = fitted(rows, gradients, 10, model="tdf").maps["isotropy"].data
    assert 120 < np.median(isotropy) <= isotropy.max() <= 16 * 120 * 1.001
