"""Multi-tissue deconvolution, its responses and its normalization."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import nnls

import tractwise as tw
from helpers import angles, everywhere, mrtrix, sample, seeds
from tractwise._numerics.constrained import ConstrainedLeastSquares
from tractwise.core import GradientError, OptionError

SHELLS = tw.simulate.gradient_scheme(30, b=(1000, 2500), b0_volumes=3)
FILES = {"response": "wm", "gm_response": "gm", "csf_response": "csf"}


def crop(name):
    return sample(f"hardi/three_shell_crop/{name}")


def given_responses():
    return {key: tw.io.load_response(crop(f"{name}.txt")) for key, name in FILES.items()}


def difference(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def tissue_scan(gradients=SHELLS):
    """Pure tissues in three slabs, and mixtures in a fourth; with the fractions and the fibers."""
    rng, shape = np.random.default_rng(0), (16, 8, 8)
    fractions = np.repeat(np.eye(4, 3), 4, axis=0)[:, None, None] * np.ones((*shape, 1))
    fractions[12:] = rng.dirichlet((3, 2, 1), (4, 8, 8))
    axes, b = rng.normal(size=(*shape, 3)), gradients.bvals / 1000
    axes /= np.linalg.norm(axes, axis=3, keepdims=True)
    white = 1000 * np.exp(-b * (0.25 + 1.4 * (axes @ gradients.directions.T) ** 2))
    others = np.array([1500 * np.exp(-0.8 * b), 3000 * np.exp(-3 * b)])
    data = fractions[..., :1] * white + fractions[..., 1:] @ others
    return tw.Scan(data, np.diag([2, 2, 2, 1]), gradients), fractions, axes


def fitted(scan, **options):
    tensors = tw.fit_tensors(scan, mask=everywhere(scan), reject_slices=False, max_b=1000)
    return tw.fit_odfs(scan, model="msmt", tensors=tensors, **options)


def fractions_of(field):
    terms = [field.data[..., 0], *(field.maps[name].data for name in ("gm", "csf"))]
    return np.sqrt(4 * np.pi) * np.stack(terms, axis=3)


def test_known_fractions_and_fibers_come_back_and_gray_matter_has_no_fod():
    scan, fractions, axes = tissue_scan()
    field = fitted(scan)
    errors = np.abs(fractions_of(field) - fractions)
    # A sharp fiber rings below 0 at lmax 8, so even the exact fit lifts its FOD with gray matter's.
    assert errors[:12].max() < 0.04 and errors[12:, ..., 2].max() < 0.04 and errors.max() < 0.2
    has_fibers = fractions[..., 0] > 0.3
    assert angles(field.peaks.vectors[has_fibers, 0], axes[has_fibers]).max() < 3
    assert np.abs(field.data[4:12]).max() < 0.02 * field.data[:4, ..., 0].min()
    one_tissue = tw.fit_odfs(scan, tensors=field.tensors)
    assert one_tissue.data[4:8, ..., 0].min() > 0.5 * one_tissue.data[:4, ..., 0].mean()


def test_the_results_are_mrtrix3s_on_a_real_scan(cli):
    flags = [word for key, name in FILES.items() for word in (f"--{key}", crop(f"{name}.txt"))]
    flags = [str(word).replace("_response", "-response") for word in flags]
    line = ["fit", crop("dwi.mif"), "-o", "out", "--mask", crop("mask.mif"), "--model", "msmt"]
    cli(*line, *flags, "--no-reject-slices")
    inside = tw.load_region(crop("mask.mif")).data
    # The exact solution differs by 5.7% in the FOD, as its 300 constraints lie in other directions.
    for ours, theirs, limit in ("odf", "wm", 0.07), ("gm", "gm", 0.01), ("csf", "csf", 0.01):
        images = tw.load_image(f"out/{ours}.nii.gz"), tw.load_image(crop(f"{theirs}.mif"))
        assert difference(*(image.data[inside].squeeze() for image in images)) < limit
    for key, name in FILES.items():
        assert np.loadtxt(f"out/{key}.txt") == pytest.approx(np.loadtxt(crop(f"{name}.txt")))
    assert tw.load_field("out").maps.keys() == {"gm", "csf"}


def test_one_shell_gives_two_tissues_with_the_responses_of_dwi2response(cli):
    scan = tw.load_scan(sample("brain_ap_pa/dwi_AP.nii.gz"))
    tw.save(scan, "dwi.mif")
    assert "two tissues" in cli("fit", "dwi.mif", "-o", "out", "--model", "msmt").err
    assert Path("out/csf.nii.gz").exists() and not Path("out/gm.nii.gz").exists()
    mrtrix("dwi2response", "dhollander", "dwi.mif", "w", "g", "c", "-mask", "out/mask.nii.gz")
    white, theirs = np.loadtxt("out/response.txt"), np.loadtxt("w")[:, :5]
    assert max(map(difference, white, theirs)) < 0.05
    assert difference(np.loadtxt("out/csf_response.txt"), np.loadtxt("c")) < 0.05
    assert "two weighted shells" in cli("track", "out", "-o", "t.tck", "--act", "fit", code=2).err


def test_normalization_removes_a_gain_and_a_bias_field():
    scan, *_ = tissue_scan()
    plain = fitted(scan)
    responses = {key: plain.settings[key] for key in FILES}
    _, y, z = np.indices(scan.grid.shape) / 8 - 0.5
    biased = replace(
        scan, data=scan.data * 1.7 * np.exp(0.3 * y - 0.4 * z * z + 0.2 * y * z)[..., None]
    )
    left, removed = (fitted(biased, normalize=on, **responses) for on in (False, True))
    assert difference(fractions_of(left), fractions_of(plain)) > 0.5
    assert difference(fractions_of(removed), fractions_of(plain)) < 0.02


def test_normalization_is_that_of_mtnormalise():
    scan, mask = tw.load_scan(crop("dwi.mif")), tw.load_region(crop("mask.mif"))
    pairs = [word for name in FILES.values() for word in (crop(f"{name}.mif"), f"{name}.mif")]
    mrtrix("mtnormalise", *pairs, "-mask", crop("mask.mif"))
    field = tw.fit_odfs(scan, model="msmt", mask=mask, normalize=True, **given_responses())
    theirs, before = (tw.load_image(f).data[mask.data].ravel() for f in ("gm.mif", crop("gm.mif")))
    assert (
        difference(field.maps["gm"].data[mask.data], theirs)
        < 0.03
        < 0.1
        < difference(before, theirs)
    )


def test_a_rejected_slice_is_filled_at_its_own_shells_level():
    scan, mask = tw.load_scan(crop("dwi.mif")), tw.load_region(crop("mask.mif"))
    highest = scan.gradients.shells[-1].volumes[:12]
    fields = [
        tw.fit_odfs(
            one,
            model="msmt",
            tensors=tw.fit_tensors(one, mask=mask, max_b=1200),
            **given_responses(),
        )
        for one in (scan.with_rejected([]), scan.with_rejected((n, 5) for n in highest))
    ]
    whole, filled = (field.data[:, :, 5, 0].mean() for field in fields)
    assert filled == pytest.approx(whole, rel=0.02)


@settings(max_examples=10)
@given(seeds)
def test_the_solver_finds_what_non_negative_least_squares_does(seed):
    rng = np.random.default_rng(seed)
    design, values = rng.normal(size=(30, 8)), rng.normal(size=(5, 30))
    found = ConstrainedLeastSquares(design, np.eye(8), np.ones(1), 100).solve(np.float32(values))
    assert found == pytest.approx(np.array([nnls(design, row)[0] for row in values]), abs=1e-4)


@pytest.mark.parametrize("model", ["csd", "msmt"])
@pytest.mark.parametrize("response", ["response.txt", [[1, -1], [1]]])
def test_a_response_that_is_not_numbers_names_its_reader(model, response):
    others = {"csf_response": response} if model == "msmt" else {}
    with pytest.raises(OptionError, match="load_response"):
        tw.fit_odfs(tissue_scan()[0], model=model, response=response, **others)


def test_what_cannot_be_fitted_names_the_cure():
    scan, responses = tissue_scan()[0], given_responses()
    with pytest.raises(OptionError, match="needs a row for each of"):
        fitted(scan, **responses)
    with pytest.raises(OptionError, match="together"):
        fitted(scan, response=responses["response"][:3])
    swapped = {
        "response": responses["csf_response"].T[:3],
        "csf_response": responses["response"][:3],
    }
    with pytest.raises(OptionError, match="of a fiber"):
        fitted(scan, **swapped)
    with pytest.raises(GradientError, match="model='tensor'"):
        fitted(tissue_scan(tw.simulate.gradient_scheme(8, b=(1000, 2000)))[0])
    with pytest.raises(tw.core.DataError, match=r"too little gray matter.*model='csd'"):
        fitted(replace(scan, data=scan.data[:4]))
