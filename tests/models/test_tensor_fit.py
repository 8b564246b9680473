from dataclasses import replace

import nibabel
import numpy as np
import pytest
from hypothesis import given

import tractwise as tw
from helpers import (
    angles,
    everywhere,
    mrtrix,
    prolate,
    random_affine,
    random_tensors,
    sample,
    scan_of,
    seeds,
    six,
)
from tractwise.core import GradientError
from tractwise.models import compute_map
from tractwise.simulate import add_noise, gradient_scheme

ESTIMATORS = ["ordinary", "weighted", "robust"]


def fit(scan, **options):
    return tw.fit_tensors(scan, mask=everywhere(scan), **{"reject_slices": False, **options})


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("scheme", [(6, 1000), (30, 700), (12, (1000, 2500))])
@given(seeds)
def test_noise_free_tensors_come_back(estimator, scheme, seed):
    rng = np.random.default_rng(seed)
    truth, s0 = random_tensors(rng, (3, 3, 2)), 10 ** rng.uniform(-3, 7)
    scan = scan_of(truth, random_affine(rng), gradient_scheme(scheme[0], b=scheme[1]), s0)
    field = fit(scan, estimator=estimator)
    errors = np.linalg.norm(field.data - six(truth), axis=3) / np.linalg.norm(six(truth), axis=3)
    assert errors.max() < 1e-5
    np.testing.assert_allclose(field.s0, s0, rtol=1e-5)


@pytest.mark.parametrize(("estimator", "theirs"), [("ordinary", "OLS"), ("weighted", "WLS")])
def test_noisy_fit_is_dipys(estimator, theirs, rng):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    scan = add_noise(scan_of(random_tensors(rng, (6, 6, 6))), 10)
    table = gradient_table(scan.gradients.bvals, bvecs=scan.gradients.directions)
    expected = TensorModel(table, fit_method=theirs).fit(scan.data).quadratic_form
    np.testing.assert_allclose(fit(scan, estimator=estimator).data, six(expected), atol=2e-8)


def test_robust_fit_shrugs_off_outliers(rng):
    truth = np.tile(prolate((1, 2, 3)), (10, 10, 5, 1, 1))
    scan = add_noise(scan_of(truth, gradients=gradient_scheme(30)), 20)
    clean = np.std(fit(scan).data - six(truth))
    scan.data[..., 1:][rng.random((10, 10, 5, 30)) < 0.07] *= 0.4
    assert np.std(fit(scan).data - six(truth)) > 3 * clean
    assert np.std(fit(scan, estimator="robust").data - six(truth)) < 1.5 * clean


def test_robust_fit_costs_little_precision_where_there_are_no_outliers():
    truth = np.tile(prolate((1, 2, 3)), (10, 10, 10, 1, 1))
    scan = add_noise(scan_of(truth, gradients=gradient_scheme(30)), 20)
    weighted, robust = (np.std(fit(scan, estimator=e).data - six(truth)) for e in ESTIMATORS[1:])
    assert robust < 1.1 * weighted


def test_real_brain_agrees_with_dwi2tensor(brain_tensors):
    dwi = sample("brain/dwi.nii.gz")
    tw.save(brain_tensors.mask, "mask.nii")
    table = dwi.with_name("dwi.bvec"), dwi.with_name("dwi.bval")
    mrtrix("dwi2tensor", dwi, "-fslgrad", *table, "-mask", "mask.nii", "dt.nii")
    mrtrix("tensor2metric", "dt.nii", "-fa", "fa.nii", "-vector", "v1.nii")
    fa, v1 = (nibabel.load(name).get_fdata() for name in ("fa.nii", "v1.nii"))
    white = fa > 0.2
    assert np.median(np.abs(brain_tensors.fa.data - fa)[white]) < 0.005
    assert np.median(angles(brain_tensors.v1.data[white], v1[white])) < 1


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_bad_values_are_left_out_and_counted(estimator):
    truth = np.tile(prolate((1, 2, 3)), (7, 1, 1, 1, 1))
    truth[5] = np.diag([1e-3, 1e-3, -2e-4])
    scan = scan_of(truth)
    scan.data[[0, 1, 2, 3], 0, 0, [3, 4, 5, 6]] = 0, -5, np.nan, np.inf
    scan.data[4] = 0
    field = fit(scan, estimator=estimator)
    assert (field.fit.invalid_signal, field.fit.non_positive, field.fit.failed) == (5, 1, 1)
    np.testing.assert_allclose(field.data[:4], six(truth[:4]), atol=1e-8)
    assert field.fa.data[4:6].ravel() == pytest.approx([0, np.sqrt(0.5)], abs=1e-4)
    assert np.isfinite(compute_map("adc", scan, field)).all()


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_each_slice_leaves_out_its_own_rejected_volumes(axis, rng):
    truth = random_tensors(rng, (3, 4, 5))
    scan = replace(scan_of(truth), slice_axis=axis)
    for volume, index in (spoiled := [(3, 0), (7, 2), (8, 2)]):
        np.moveaxis(scan.data, axis, 0)[index, ..., volume] *= 0.3
    assert np.abs(fit(scan).data - six(truth)).max() > 1e-4
    tw.save(scan.with_rejected(spoiled), "dwi.nii")
    np.testing.assert_allclose(fit(tw.load_scan("dwi.nii")).data, six(truth), atol=1e-8)


def test_a_rejected_single_b0_is_taken_from_the_neighboring_slices(caplog):
    truth = np.tile(prolate((1, 2, 3)), (2, 2, 3, 1, 1))
    scan = scan_of(truth, s0=np.array([900.0, 1000, 1100])[:, None])
    scan.data[:, :, 1, 0] = 7
    np.testing.assert_allclose(fit(scan.with_rejected([(0, 1)])).data, six(truth), atol=1e-8)
    assert "Slice 1" in caplog.text


def test_four_repeats_halve_the_error():
    truth = np.tile(prolate((1, 2, 3)), (12, 12, 12, 1, 1))
    repeats = [add_noise(scan_of(truth), 20, seed=seed) for seed in range(4)]
    one, four = (np.std(fit(tw.Scan.concatenate(repeats[:n])).data - six(truth)) for n in (1, 4))
    assert one / four == pytest.approx(2, rel=0.05)


def test_signal_maps_by_hand():
    once = scan_of(np.diag([2e-3, 1e-3, 1e-3])[None, None, None], gradients=gradient_scheme(6))
    scan = tw.Scan.concatenate([replace(once, data=once.data * gain) for gain in (0.8, 1.25)])
    field = fit(scan, estimator="ordinary")
    signal, adc = once.data.ravel(), 1e-3 * (1 + once.gradients.directions[1:, 0] ** 2)
    both = np.concatenate([adc - np.log(gain / 1.025) / 1000 for gain in (0.8, 1.25)])
    residuals = np.concatenate([-0.2 * signal, 0.25 * signal])
    for name, expected in {
        "s0": 1000,
        "b0": 1025,
        "adc": both,
        "sdv": both.std(),
        "isotropic_dwi": 1.025 * signal[1:].mean(),
        "repeat_mean": 1.025 * signal,
        "repeat_sd": 0.45 / np.sqrt(2) * signal,
        "residuals": residuals,
        "residual_rms": np.sqrt((residuals**2).mean()),
    }.items():
        np.testing.assert_allclose(compute_map(name, scan, field).data[0, 0, 0], expected, 1e-4)


def test_max_b_leaves_out_the_higher_shell(rng):
    truth = random_tensors(rng, (2, 2, 2))
    scan = scan_of(truth, gradients=gradient_scheme(10, b=(1005, 3000)))
    scan.data[..., 11:] += 50
    np.testing.assert_allclose(fit(scan, max_b=1000).data, six(truth), atol=1e-8)


def test_directions_in_one_plane_are_too_few():
    turn = np.linspace(0, 3, 12)
    table = tw.Gradients([0] + [1000] * 11, np.column_stack([np.cos(turn), np.sin(turn), 0 * turn]))
    with pytest.raises(GradientError, match="needs 6 independent directions, but there are 3"):
        fit(scan_of(prolate(np.ones((2, 2, 2, 3))), gradients=table))
