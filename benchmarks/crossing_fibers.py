"""Models for crossing fibers, and tracking on them."""

import json
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import tractwise as tw
from harness import (
    BRAIN,
    DATA,
    HEAD,
    alone,
    apart,
    in_process,
    length,
    once,
    paces,
    processes,
    table,
    timed,
    versus,
    words,
)
from tractwise.models.methods import odf_models

SEEDS = 20_000
MANY = 200_000
KINDS = (0, 30, 45, 60, 90, "three")
STEP = 0.875


def main():
    logging.disable()
    table(HEAD, speeds())
    print("\nMean degrees from a fiber to its nearest peak / voxels with the right count:")
    head = (f"{kind}°" if kind in KINDS[1:-1] else kind or "one" for kind in KINDS)
    table(("b", "SNR", "Model", *head, "Voxels/s"), models(), "crossing_models.csv")
    print("\nValid connections / invalid connections / overlap / overreach:")
    table(("Model", "Method", "SNR 10", "SNR 20", "SNR 30"), challenge())


def speeds():
    once(words("tractwise fit {} -o out --model csd --order 8 --quiet", BRAIN))
    once(words("tractwise convert {} dwi.mif --quiet", BRAIN))
    given = "--order 8 --response out/response.txt --mask out/mask.nii.gz"
    ours = processes(words(f"tractwise fit dwi.mif -o again --model csd {given} --quiet --force"))
    theirs = once(words("dwi2fod csd dwi.mif out/response.txt fod.mif -mask out/mask.nii.gz"))
    yield versus("`fit --model csd --order 8`", ours, "`dwi2fod`", theirs)
    yield sixty_directions()
    yield alone(
        "`fit --model sparse`",
        once(words("tractwise fit dwi.mif -o s --model sparse --quiet")),
    )
    theirs = in_process(dipy_sparse, warm=False, repeats=1)
    yield versus("The same on one slice, in process", in_process(sparse), "DIPY's SFM", theirs)
    yield alone("`pas`: 131,000 voxels of 71 directions", in_process(pas, warm=False, repeats=1))

    fa = tw.load_image("out/fa.nii.gz")
    tw.save(tw.Image(fa.data > 0.3, fa.affine), "seeds.mif")
    for method, rival, count in (
        ("odf", "SD_STREAM", SEEDS),
        ("odf", "SD_STREAM", MANY),
        ("probabilistic", "iFOD1", SEEDS),
    ):
        line = f"tractwise track fod.mif -o t.tck --seeds seeds.mif --count {count} --step {STEP}"
        rules = f"-seed_image seeds.mif -select {count} -step {STEP} -minlength 10 -maxlength 300"
        once(words(f"{line} --method {method} --quiet --force"))
        ours = processes(words(f"{line} --method {method} --quiet --force"))
        pace = apart(length, "t.tck") / ours.seconds
        theirs = once(words(f"tckgen -force -algorithm {rival} fod.mif t.tck {rules}"))
        other = apart(length, "t.tck") / theirs.seconds
        yield paces(f"`{method}`, {count:,}", ours, pace, rival, theirs, other)
    ours, theirs = (in_process(prepare, repeats=1) for prepare in (probabilistic, cuslines))
    pace, other = (
        float(Path(name).read_text()) / cost.seconds
        for name, cost in (("ours", ours), ("theirs", theirs))
    )
    yield paces("`probabilistic`", ours, pace, "`cuslines`, in process", theirs, other)


def _middle_slice():
    mask = tw.load_image("out/mask.nii.gz")
    is_middle = np.arange(mask.shape[2]) == mask.shape[2] // 2
    return tw.load_scan(BRAIN), tw.Image((mask.data > 0) & is_middle, mask.affine)


def sparse():
    scan, mask = _middle_slice()
    return lambda: tw.fit_odfs(scan, model="sparse", mask=mask)


def dipy_sparse():
    from dipy.core.gradients import gradient_table
    from dipy.reconst.sfm import SparseFascicleModel

    scan, mask = _middle_slice()
    gradients = gradient_table(scan.gradients.bvals, bvecs=scan.gradients.directions)
    return lambda: SparseFascicleModel(gradients).fit(scan.data[mask.data])


def _seeds(field):
    voxels = np.argwhere(field.tensors.fa.data > 0.3)
    return np.random.default_rng(0).choice(voxels, SEEDS).astype(float)


def probabilistic():
    field = tw.load_field("out")
    seeds = field.grid.to_world(_seeds(field))

    def work():
        tracts = tw.track(field, method="probabilistic", seeds=seeds, step=STEP, min_length=0)
        Path("ours").write_text(str(tracts.lengths.sum()))

    return work


def cuslines():
    """Its Numba tracker on DIPY's default sphere. Sampling the ODFs there is not timed."""
    from cuslines.numba import CPUProbDirectionGetter, CPUTracker
    from dipy.data import default_sphere as sphere

    field = tw.load_field("out")
    values = field.amplitudes(sphere.vertices).clip(0)
    rules = {"sphere_symm": True, "max_angle": np.radians(30), "step_size": 0.5}
    inputs = (values, field.tensors.fa.data, 0.1, sphere.vertices, sphere.edges)
    batch, seeds = (
        CPUTracker(CPUProbDirectionGetter(), *inputs, **rules).seed_propagator,
        _seeds(field),
    )

    def work():
        batch.propagate(seeds)
        lines = batch.as_array_sequence()
        steps = np.linalg.norm(np.diff(lines.get_data(), axis=0) * field.voxel_size, axis=1)
        steps[np.cumsum([len(line) for line in lines])[:-1] - 1] = 0
        Path("theirs").write_text(str(steps.sum()))

    return work


def _voxels():
    """Return the tests' module of voxels with known fibers."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    import crossings

    return crossings


def pas():
    made, rng = _voxels(), np.random.default_rng(0)
    scheme = made.scheme(71, 1000)
    rows = np.vstack([made.signal(made.fibers(kind, 65_500, rng), scheme) for kind in (0, 70)])
    return lambda: made.fitted(rows.reshape(100, 131, 10, -1), scheme, 20, model="pas")


def models():
    made, rng = _voxels(), np.random.default_rng(0)
    axes = [made.fibers(kind, 500, rng) for kind in KINDS]
    for b, snr in ((b, snr) for b in (1000, 3000) for snr in (10, 20, 40)):
        for model in (name for name in odf_models() if name != "axon-radius"):
            scheme, options = made.scheme(60, b), {}
            if model == "spf":  # it needs two shells; and these neighbors are unrelated
                scheme, options = made.scheme(30, b / 2, b), {"sigma": 1000 / snr, "spatial": 0}
            rows, found = np.vstack([made.signal(a, scheme) for a in axes]), []
            seconds = timed(
                lambda: found.append(made.fitted(rows, scheme, snr, model=model, **options).peaks),  # noqa: B023
                repeats=1,
            )
            scores = map(made.scores, np.split(found[0].vectors, len(KINDS)), axes)
            cells = (f"{error:.0f} / {right:.0%}" for error, right in scores)
            yield b, snr, f"`{model}`", *cells, f"{round(len(rows) / seconds, -2):,.0f}"


def challenge():
    geometry = json.loads((DATA / "phantoms/isbi2013/geometry.json").read_text())
    scheme = tw.simulate.gradient_scheme(64, b=3000)
    made = tw.simulate.phantom("phantomas", geometry=geometry, gradients=scheme)
    scans = [tw.simulate.add_noise(made.scan, 1000 / snr) for snr in (10, 20, 30)]
    inside = np.any([bundle.data for bundle in made.bundles.values()], axis=0)
    seeds = tw.Image(inside, made.scan.affine)
    tw.save(seeds, "seeds.mif", force=True)

    def ours(scan, model, method):
        fit = tw.fit_tensors(scan, mask=seeds, reject_slices=False)
        field = fit if model == "tensor" else tw.fit_odfs(scan, model=model, tensors=fit)
        return tw.track(field, method=method, seeds=seeds)

    def theirs(scan, _, method):
        tw.save(scan, "dwi.mif", force=True)
        Path("r.txt").unlink(missing_ok=True)
        rules = "-seed_grid_per_voxel seeds.mif 1 -select 0 -mask seeds.mif -minlength 10"
        once(
            words("dwi2response tournier dwi.mif r.txt -mask seeds.mif -max_iters 3 -quiet"),
            words("dwi2fod -force csd dwi.mif r.txt fod.mif -mask seeds.mif"),
            words(f"tckgen -force -algorithm {method} fod.mif t.tck {rules}"),
        )
        return tw.load_tractogram("t.tck")

    for work, model, method in (
        (ours, "tensor", "streamline"),
        *((ours, "csd", method) for method in ("odf", "peaks", "probabilistic")),
        *((ours, model, "odf") for model in ("qball", "wavelet")),
        *((ours, model, "peaks") for model in ("pas", "sparse", "tdf")),
        *((theirs, "MRtrix3's CSD", method) for method in ("SD_STREAM", "iFOD2")),
    ):
        scores = (tw.simulate.score(work(s, model, method), made.bundles, made.ends) for s in scans)
        yield (
            model,
            method,
            *(
                f"{s.valid:.0%} / {s.invalid:.0%} / {s.overlap:.0%} / {s.overreach:.0%}"
                for s in scores
            ),
        )


def write_sixty_directions():
    """Write two real slices at b=2000, repeated to the size of a brain."""
    folder = DATA / "hardi/two_shell_slices"
    scan, mask = tw.load_scan(folder / "dwi.nii.gz"), tw.load_image(folder / "mask.nii.gz")
    scan = scan.take(scan.gradients.is_b0 | (scan.gradients.bvals > 1500))
    tw.save(replace(scan, data=np.tile(scan.data, (1, 1, 20, 1))), "sixty.mif")
    tw.save(replace(mask, data=np.tile(mask.data, (1, 1, 20))), "sixty_mask.nii")


def sixty_directions():
    apart(write_sixty_directions)
    fit = "tractwise fit sixty.mif --model csd --mask sixty_mask.nii --quiet --force -o"
    once(words(f"{fit} first"))
    ours = processes(words(f"{fit} sixty --response first/response.txt"))
    rival = "dwi2fod -force csd sixty.mif first/response.txt fod.mif -mask sixty_mask.nii"
    return versus("The same at 60 directions", ours, "`dwi2fod`", processes(words(rival)))
