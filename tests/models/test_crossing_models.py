import json
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.core.sphere import Sphere
from dipy.reconst.shm import CsaOdfModel, QballModel
from scipy.integrate import quad_vec

import tractwise as tw
from crossings import fibers, fitted, scheme, scores, signal
from helpers import angles, files_under, mrtrix, random_affine, sample
from tractwise.core import GradientError, OptionError
from tractwise.models.odf._spf import radial
from tractwise.models.odf._wavelet import bands

MODELS = ["csd", "qball", "wavelet", "pas", "sparse", "tdf", "spf"]


def mixed(rng, gradients, *kinds, count=60, snr=None, tissue=(), **options):
    """Fit so many voxels of each kind in one scan, and score each kind."""
    axes = [fibers(kind, count, rng) for kind in kinds]
    found = fitted(
        np.vstack([signal(a, gradients, *tissue) for a in axes]), gradients, snr, **options
    )
    return [
        scores(v, a) for v, a in zip(np.split(found.peaks.vectors, len(kinds)), axes, strict=True)
    ]


@pytest.mark.parametrize("model", MODELS)
def test_each_model_finds_one_two_and_three_clean_fibers_and_refuses_too_few_directions(model, rng):
    options = {"model": model, **({"sigma": 0} if model == "spf" else {})}
    for error, right in mixed(rng, scheme(60, 1500, 3000), 0, 90, "three", count=20, **options):
        assert error < 1.5
        assert right == 1
    with pytest.raises(GradientError, match=r"15 or more.* has 12"):
        mixed(rng, scheme(12, 1000), 0, **options)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("solid_angle", [False, True])
def test_qball_and_its_saved_harmonics_are_dipys(solid_angle, rng):
    gradients = scheme(64, 2000)
    rows = signal(fibers(70, 8, rng), gradients).reshape(2, 2, 2, -1)
    scan = tw.Scan(1000 * rows, random_affine(rng), gradients)
    tw.save(scan, "dwi.nii")
    ours = tw.fit_odfs(scan, model="qball", solid_angle=solid_angle, mask=tw.Sphere((0, 0, 0), 1e3))
    table = gradient_table(np.loadtxt("dwi.bval"), bvecs=np.loadtxt("dwi.bvec").T)
    theirs = (CsaOdfModel if solid_angle else QballModel)(table, 8).fit(scan.data)
    along = Sphere(xyz=table.bvecs[5:])
    assert ours.amplitudes(gradients.directions[5:]) == pytest.approx(theirs.odf(along), abs=1e-4)
    assert ours.gfa.data == pytest.approx(theirs.gfa, abs=1e-4)
    tw.save(ours, "ours.nii", odf_format="dipy")
    assert nibabel.load("ours.nii").get_fdata() == pytest.approx(theirs.shm_coeff, abs=1e-4)
    tw.save(tw.Image(theirs.shm_coeff, scan.affine), "theirs.nii")
    Path("ours.json").unlink()  # the header alone says what it is
    for field in tw.load_field("ours.nii"), tw.load_field("theirs.nii", odf_format="dipy"):
        assert field.data == pytest.approx(ours.data, abs=1e-4)


def test_csd_agrees_with_dwi2fod_and_our_peaks_with_sh2peaks(cli):
    folder = sample("hardi/three_shell_crop")
    printed = cli(
        "fit", folder / "dwi.mif", "-o", "out", "--model", "csd", "--mask", folder / "mask.mif"
    )
    assert "takes the 50 volumes at b=2800" in printed.err
    line = ["csd", folder / "dwi.mif", "out/response.txt", "fod.mif", "-shells", 2800, "-lmax", 8]
    mrtrix("dwi2fod", *line, "-mask", folder / "mask.mif")
    mrtrix("sh2peaks", "out/odf.nii.gz", "peaks.mif")
    ours = tw.load_field("out")
    white = ours.tensors.fa.data > 0.3
    points = ours.grid.centers()[white]
    theirs = tw.load_field("fod.mif")
    for peaks, degrees in (theirs.peaks, 1), (tw.load_field("peaks.mif"), 0.05):
        first = tw.Image(peaks.data[..., :3], peaks.affine).sample(points, interpolation="nearest")
        assert np.median(angles(ours.peaks.data[white, :3], first)) < degrees
    assert ours.data[white, 0] == pytest.approx(theirs.sample(points)[:, 0], rel=0.05)
    cli(
        "fit",
        folder / "dwi.mif",
        "-o",
        "again",
        "--model",
        "csd",
        "--mask",
        folder / "mask.mif",
        "--response",
        "out/response.txt",
    )
    assert np.array_equal(tw.load_field("again").data, ours.data)


def test_the_order_follows_the_conditioning_and_not_the_count(brain):
    middle = tw.Sphere((5, -10, 25), 15)
    assert tw.fit_odfs(brain, model="qball", mask=middle).order == 4  # 32 volumes would allow 6
    with pytest.raises(GradientError, match="two or more weighted shells"):
        tw.fit_odfs(brain, model="spf", mask=middle)
    with pytest.raises(OptionError, match="no shell at b=3000"):
        tw.fit_odfs(brain, shell=3000, mask=middle)


def test_a_rejected_slice_and_a_nan_do_not_spoil_a_fit_and_threads_play_no_part(rng):
    gradients, axes = scheme(60, 2000), fibers(0, 600, rng)
    scan = tw.Scan(1000 * signal(axes, gradients).reshape(20, 10, 3, -1), np.eye(4), gradients)
    scan.data[:, :, 1, 20] *= 5
    scan.data[0, 0, 0, 30] = np.nan
    options = {"mask": tw.Sphere((0, 0, 0), 1e3)}
    found = tw.fit_odfs(scan.with_rejected([(20, 1)]), **options)
    assert angles(found.peaks.data[..., :3].reshape(-1, 3), axes[:, 0]).max() < 0.3
    tw.set_threads(1)
    assert np.array_equal(tw.fit_odfs(scan.with_rejected([(20, 1)]), **options).data, found.data)


def test_wavelet_bands_sum_to_the_input_and_resolve_less_than_qball_can(rng):
    for order in 4, 8:
        assert bands(order).sum(axis=0) == pytest.approx(1)
        assert bands(order).min() > -1e-12
    ((_, sharp),), ((_, plain),) = (
        mixed(rng, scheme(60, 3000), 50, snr=40, model=m) for m in ("wavelet", "qball")
    )
    assert plain < 0.1 < 0.9 < sharp


def test_pas_resolves_the_papers_crossings(rng):
    """Its Table 2 gives the error of the mean direction over many draws of noise."""
    gradients = scheme(71, 1000)
    axes = [np.repeat(fibers(kind, 1, rng), 128, axis=0) for kind in (0, 90, 60)]
    rows = np.vstack([signal(a, gradients, 1.4e-3, 0.35e-3) for a in axes])
    found = fitted(rows, gradients, 20, model="pas").peaks.vectors[:, 0, 0]
    for peaks, truth in zip(np.split(found, 3), axes, strict=True):
        assert scores(peaks, truth)[1] > 0.85
        for axis in truth[0]:
            nearest = peaks[range(128), angles(peaks[:, : truth.shape[1]], axis).argmin(axis=1)]
            assert angles(np.linalg.svd(nearest)[2][0], axis) < 7


def test_sparse_finds_two_fibers_in_a_clinical_scan(rng):
    gradients = scheme(30, 700)[[*range(35), *range(5, 35)]]
    axes = rng.normal(size=(300, 2, 3))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    found = fitted(
        signal(axes, gradients, 2e-3, 0.5e-3), gradients, 25, model="sparse"
    ).peaks.vectors[:, 0, 0]
    sizes = np.linalg.norm(found, axis=2)
    errors = angles(found[:, :, None], axes[:, None]).min(axis=2)
    assert (errors * sizes).sum() / sizes.sum() < 10


def test_tdf_gives_each_fiber_its_eigenvalues_and_ranks_isotropy(rng):
    gradients, axes = scheme(60, 1000, 2500), fibers(90, 10, rng)
    own = np.array([(1.9e-3, 0.3e-3), (1.3e-3, 0.45e-3)])
    gray = np.tile(np.exp(-gradients.bvals * 0.8e-3), (10, 1))
    found = fitted(
        np.r_[signal(axes[:, :1], gradients), signal(axes, gradients, *own.T), gray],
        gradients,
        model="tdf",
    )
    assert found.maps["diffusion_odf"].data[..., 0] * np.sqrt(4 * np.pi) == pytest.approx(
        1, abs=1e-4
    )
    one, two, many = found.maps["isotropy"].data.reshape(3, 10)
    assert one.max() < two.min() <= two.max() < many.min()
    nearest = angles(found.peaks.vectors[10:20, 0, 0, :2, None], axes[:, None]).argmin(axis=2)
    values = found.maps["eigenvalues"].data[10:20, 0, 0].reshape(10, 3, 2)[:, :2]
    assert values == pytest.approx(own[nearest], rel=0.15)


@pytest.mark.parametrize("tissue", [(1.2e-3, 0.5e-3), (1.7e-3, 0.3e-3)])
def test_tdf_in_noise_gives_the_count_and_the_eigenvalues_of_fibers(tissue, rng, caplog):
    gradients, axes = scheme(47, 1000, 2500), [fibers(kind, 60, rng) for kind in (0, 90)]
    rows = np.vstack([signal(own, gradients, *tissue) for own in axes])
    found = fitted(rows, gradients, 30, model="tdf")
    assert "one shell" not in caplog.text
    for vectors, own in zip(np.split(found.peaks.vectors, 2), axes, strict=True):
        assert scores(vectors, own)[1] >= 0.85
    one, two = found.maps["eigenvalues"].data.reshape(2, 60, 3, 2)
    assert (np.abs(one[:, 0] / tissue - 1) < 0.15).all()
    assert np.median(two[:, :2], axis=0) == pytest.approx(np.tile(tissue, (2, 1)), rel=0.15)


def test_tdf_on_its_papers_protocol_reads_one_fiber_and_tells_of_the_one_shell(rng, caplog):
    gradients = scheme(94, 1159)
    found = fitted(
        signal(fibers(0, 150, rng), gradients, 1.2e-3, 0.5e-3), gradients, 30, model="tdf"
    )
    values = np.median(found.maps["eigenvalues"].data[:, 0, 0, :2], axis=0)
    assert values == pytest.approx((1.2e-3, 0.5e-3), rel=0.05)
    assert "With one shell" in caplog.text


def test_tdf_in_a_real_brain_has_its_papers_eigenvalues_and_trend_of_entropy():
    folder = sample("hardi/two_shell_slices")
    scan = tw.load_scan(folder / "dwi.nii.gz")
    fa = tw.fit_tensors(scan, mask=tw.load_region(folder / "mask.nii.gz")).fa.data
    white = (fa > 0.3) & (np.indices(fa.shape).sum(axis=0) % 6 == 0)
    mask = tw.Image(white, scan.affine)
    tdf, csd = (tw.fit_odfs(scan, model=model, mask=mask) for model in ("tdf", "csd"))
    along, across = np.median(tdf.maps["eigenvalues"].data[white][:, :2], axis=0)
    assert abs(along - 1.17e-3) < 0.2e-3 and abs(across - 0.25e-3) < 0.2e-3  # its Table 1
    ours, others = (own.peaks.vectors[white].any(axis=2).sum(axis=1) for own in (tdf, csd))
    assert (ours[others == 2] == 3).mean() < 0.15
    study = tw.stats.protocol(scan, counts=[20, 40], shell=2000, mask=mask, entropy=True).table
    assert (np.diff(study.query("map == 'entropy'")["mean"]) < 0).all()


@pytest.mark.parametrize("apart", [0, 90])
def test_spf_on_low_shells_has_both_the_directions_and_the_rtop(apart, rng):
    gradients, axes = scheme(30, 500, 1000), fibers(apart, 150, rng)
    found = fitted(signal(axes, gradients), gradients, 20, model="spf")
    assert scores(found.peaks.vectors, axes)[0] < 12
    origin = (4 * np.pi * 0.025) ** -1.5 / np.sqrt(1.7e-3 * 0.3e-3**2)
    assert np.median(found.maps["rtop"].data) == pytest.approx(origin, rel=0.15)


def test_spf_is_orthonormal_and_gives_a_gaussians_propagator(rng):
    products = quad_vec(lambda x: x**2 * np.outer(*[radial(np.array(x), 4)] * 2), 0, 15)[0]
    assert products == pytest.approx(np.eye(5), abs=1e-9)
    gradients, axes = scheme(30, 1000, 2000, 3000, 5000), fibers(0, 5, rng)
    for along, across in (0.8e-3, 0.8e-3), (1.2e-3, 0.6e-3), (1.7e-3, 0.4e-3):
        rows = signal(axes, gradients, along, across)
        found = fitted(rows, gradients, model="spf", sigma=0, displacement=0.005)
        origin = (4 * np.pi * 0.025) ** -1.5 / np.sqrt(along * across**2)
        assert found.maps["rtop"].data == pytest.approx(origin, rel=0.05)
        wanted = origin * np.exp(-(0.005**2) / (4 * 0.025 * along))
        assert found.amplitudes(axes[0])[0, 0, 0] == pytest.approx(wanted, rel=0.08)


def test_spf_gains_by_the_rician_likelihood_and_again_by_the_penalty():
    gradients = scheme(42, 1000, 3000)
    axes = np.zeros((12, 12, 3, 2, 3))
    axes[:8, ..., 0, 0] = axes[8:, ..., 0, 1] = axes[:4, ..., 1, 0] = axes[4:, ..., 1, 1] = 1
    rows = signal(axes.reshape(-1, 2, 3), gradients).reshape(12, 12, 3, -1)
    truth, snr = fitted(rows, gradients, model="spf", sigma=0), 10 ** (18.5 / 20)
    errors = [
        np.linalg.norm(
            fitted(rows, gradients, snr, model="spf", sigma=1000 / snr, **options).data - truth.data
        )
        for options in ({"rician": False, "spatial": 0}, {"spatial": 0}, {})
    ]
    assert errors[0] > errors[1] > 1.2 * errors[2]


def test_the_folder_forgets_its_odfs_when_tensors_alone_replace_them(ring_file, cli):
    cli("fit", ring_file, "-o", "out", "--model", "qball", "--solid-angle", "--smooth", 0.01)
    assert json.loads(cli("info", "out/odf.nii.gz", "--json").out)["kind"] == "odfs"
    assert isinstance(tw.load_field("out/peaks.nii.gz"), tw.Peaks)
    assert tw.load_field("out").settings["smooth"] == 0.01
    before = files_under()
    for words in (
        ["--order", 4],
        ["--model", "csd", "--solid-angle"],
        ["--model", "csd", "--order", 5],
    ):
        cli("fit", ring_file, "-o", "other", *words, code=2)
    assert files_under() == before
    cli("fit", ring_file, "-o", "out", "--force")
    assert isinstance(tw.load_field("out"), tw.TensorField)
    assert "--model csd" in cli("track", "out", "-o", "t.tck", "--method", "odf", code=2).err


def test_fitting_and_then_turning_equals_turning_and_then_fitting_and_shears_turn_lines(rng):
    gradients, axes = scheme(60, 3000), fibers(90, 8, rng)
    scan = tw.Scan(1000 * signal(axes, gradients).reshape(2, 2, 2, -1), np.eye(4), gradients)
    turn = np.eye(4)
    turn[:3, :3] = fibers("three", 1, rng)[0]
    transform = tw.Transform(turn.T, fixed=tw.Grid((2, 2, 2), turn))
    options = {"model": "qball", "mask": tw.Sphere((0, 0, 0), 9)}
    field = tw.fit_odfs(scan, **options)
    wanted = tw.fit_odfs(tw.warp(scan, transform), **options).data
    assert tw.warp(field, transform).data == pytest.approx(wanted, abs=1e-4)
    shear = np.eye(4) + 0.3 * np.eye(4, k=1) * (0, 1, 0, 0)
    transform = tw.Transform(np.linalg.inv(shear), fixed=tw.Grid((2, 2, 2), shear))
    for peaks in tw.warp(field, transform).peaks, tw.warp(replace(field.peaks), transform):
        assert scores(peaks.vectors, axes @ shear[:3, :3].T)[0] < 0.5
    assert tw.warp(field, transform).data[..., 0] == pytest.approx(field.data[..., 0], 1e-4)
