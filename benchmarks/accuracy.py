"""Tracking methods compared."""

import json
import logging

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

import tractwise as tw
from harness import DATA, once, table, words
from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise.core.passage import visit_counts

SNRS = (10, 20, 30)
COMBINATIONS = [
    *((None, "streamline", kernel) for kernel in INTERPOLATORS),
    (None, "fact", None),
    (None, "tend", "linear"),
    (None, "bayesian", "linear"),
    *((denoiser, "streamline", "linear") for denoiser in ("anisotropic", "mppca", "nlm", "median")),
    *(
        (denoiser, method, "linear")
        for denoiser in ("anisotropic", "mppca")
        for method in ("tend", "bayesian")
    ),
    ("anisotropic", "bayesian", "sigmoid"),
    (None, "Tensor_Det", None),
]


def main():
    logging.disable()
    geometry = json.loads((DATA / "phantoms/isbi2013/geometry.json").read_text())
    made = tw.simulate.phantom("phantomas", geometry=geometry)
    phantoms = [Subject(tw.simulate.add_noise(made.scan, 1000 / snr), made.mask) for snr in SNRS]
    first, second = (
        Subject(tw.load_scan(DATA / f"brain_rescan/{name}.nii.gz")) for name in ("ortho", "2axis")
    )
    repeat = repeatability(first, second)

    def row(combination):
        scores = (
            tw.simulate.score(p.track(*combination), made.bundles, made.ends) for p in phantoms
        )
        cells = (
            f"{s.valid:.0%} / {s.invalid:.0%} / {s.overlap:.0%} / {s.overreach:.0%}" for s in scores
        )
        names = (name or "" for name in combination)
        return *names, *cells, repeat(first.track(*combination), second.track(*combination))

    print("\nValid connections / invalid connections / overlap / overreach:")
    table(
        ("Denoising", "Method", "Interpolation", *(f"SNR {snr}" for snr in SNRS), "Rescan"),
        map(row, COMBINATIONS),
        "tensor_tracking.csv",
    )
    table(("Spirals completed", "No noise", "SNR 20", "SNR 10"), spirals(), "spirals.csv")
    table(("Rotating tensors", "Least FA", "Mean FA"), rotation())


class Subject:
    def __init__(self, scan, mask=None):
        self.scan, self.mask, self.fields = scan, mask or tw.brain_mask(scan), {}

    def field(self, denoiser):
        if denoiser not in self.fields:
            scan = tw.denoise(self.scan, method=denoiser) if denoiser else self.scan
            self.fields[denoiser] = tw.fit_tensors(scan, mask=self.mask, reject_slices=False)
        return self.fields[denoiser]

    def track(self, denoiser, method, kernel):
        field = self.field(denoiser)
        if method != "Tensor_Det":
            return tw.track(field, method=method, **({"interpolation": kernel} if kernel else {}))
        seeds = tw.Image(field.fa.data >= 0.2, field.affine)
        for content, name in (
            (self.scan, "dwi.mif"),
            (self.mask, "mask.mif"),
            (seeds, "seeds.mif"),
        ):
            tw.save(content, name, force=True)
        rules = (
            f"-step {field.voxel_size.min() / 2} -angle 45 -cutoff 0.2 -minlength 10 -maxlength 300"
        )
        seeding = "-seed_grid_per_voxel seeds.mif 1 -select 0 -mask mask.mif"
        once(words(f"tckgen -force -algorithm Tensor_Det dwi.mif t.tck {seeding} {rules}"))
        return tw.load_tractogram("t.tck")


def repeatability(first, second):
    """Return a measure of two tractograms: how their densities correlate where both scans reach."""
    a, b = (
        tw.Image(ndimage.gaussian_filter(s.field(None).fa.data, 0.5), s.scan.affine)
        for s in (first, second)
    )
    points = a.grid.to_world(np.argwhere(first.mask.data))

    def moved(pose, points):
        return Rotation.from_rotvec(pose[:3] / 50).apply(points) + pose[3:]

    def mismatch(pose):
        return np.nan_to_num(b.sample(moved(pose, points[::3])) - a.data[first.mask.data][::3])

    pose = optimize.least_squares(mismatch, np.zeros(6)).x
    shared = points[second.mask.sample(moved(pose, points), outside=0) > 0.99]

    def measure(ours, theirs):
        here, there = (
            tw.Image(visit_counts(t, image.grid), image.affine)
            for t, image in ((ours, a), (theirs, b))
        )
        r = np.corrcoef(here.sample(shared), there.sample(moved(pose, shared)))[0, 1]
        return f"{r:.3f}"

    return measure


def spirals():
    made = tw.simulate.phantom("spirals")
    scans = [tw.simulate.add_noise(made.scan, sigma) for sigma in (0, 50, 100)]
    fields = [tw.fit_tensors(scan, mask=made.mask, reject_slices=False) for scan in scans]
    ends = [tw.Image(made.ends["spiral"].data == n, made.scan.affine) for n in (1, 2)]
    seeds = made.scan.grid.to_world(np.argwhere(ends[0].data & made.bundles["spiral"].data))
    rules = {"step": 0.4, "min_fa": 0.15, "max_length": 1200, "seeds": seeds, "target": ends[1]}
    for kernel in INTERPOLATORS:
        for sharpness in (5, 10, 15, 20) if "sigmoid" in kernel else (None,):
            counts = (
                len(tw.track(f, interpolation=kernel, sharpness=sharpness, **rules)) for f in fields
            )
            yield f"`{kernel}` {sharpness or ''}".strip(), *(f"{n} of {len(seeds)}" for n in counts)


def rotation():
    """Interpolate a square of four tensors of FA 0.80, each 45 degrees from the next."""
    turn = np.radians([[0, 45], [135, 90]])[..., None]
    x, y = np.cos(turn), np.sin(turn)
    field = tw.TensorField(
        np.stack([x * x, y * y, 0 * x, x * y, 0 * x, 0 * x], -1) * 1.4e-3 + np.repeat([3e-4, 0], 3),
        np.eye(4),
    )
    fine = tw.subdivide(tw.subdivide(field))
    points = fine.grid.to_world(np.moveaxis(np.indices(fine.grid.shape), 0, -1))
    fields = {
        k: tw.TensorField(field.sample(points, interpolation=k), fine.affine)
        for k in ("linear", "log-euclidean", "clear")
    }
    for name, result in {**fields, "subdivide": fine}.items():
        yield f"`{name}`", f"{result.fa.data.min():.2f}", f"{result.fa.data.mean():.2f}"
