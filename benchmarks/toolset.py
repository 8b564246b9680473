"""Denoising, Bayesian tracking and clustering."""

import json

import nibabel
import numpy as np
from scipy.special import comb

import tractwise as tw
from harness import (
    BRAIN,
    DATA,
    HEAD,
    alone,
    apart,
    in_process,
    once,
    processes,
    table,
    versus,
    words,
)

ONCE = {"repeats": 1, "warm": False}
ITERATIONS = 5


def main():
    once(words("tractwise fit {} -o out --quiet", BRAIN))
    apart(warm_up)
    table(HEAD, speeds())
    table(("Correlation with `mrdegibbs`", "Images", "The raw scan", "Changes"), [apart(unringing)])
    table(("Error left by MP-PCA", "Ours", "`dwidenoise`"), apart(denoising_errors))
    table(
        ("Adjusted Rand index", "106 atlas bundles", "3 bundles, mean of 5 subjects"),
        apart(agreements),
    )


def speeds():
    denoise = words("tractwise denoise {} clean.nii --force --quiet", BRAIN)
    yield alone("`denoise --method anisotropic`", processes([*denoise, "--method", "anisotropic"]))
    yield versus(
        f"The same, {ITERATIONS} iterations",
        in_process(our_smoothing),
        "SimpleITK's Perona-Malik",
        in_process(itk_smoothing, **ONCE),
    )
    theirs = once(words("dwidenoise {} clean.mif", BRAIN))
    yield versus(
        "`denoise --method mppca`",
        processes([*denoise, "--method", "mppca"]),
        "`dwidenoise`",
        theirs,
    )
    yield versus(
        "`degibbs`",
        processes(words("tractwise degibbs {} unrung.nii --force --quiet", BRAIN)),
        "`mrdegibbs`",
        processes(words("mrdegibbs {} theirs.nii -force", BRAIN)),
    )
    ours = in_process(our_nlm, **ONCE)
    for method in ("classic", "blockwise"):
        yield versus(
            "`nlm`, 8 volumes", ours, f"DIPY's {method}", in_process(dipy_nlm, method, **ONCE)
        )
    for method in "streamline", "bayesian":
        yield alone(f"`track --method {method}`", in_process(tracking, method))
    theirs = in_process(quickbundles, **ONCE)
    for method in ("similar", "cosine"):
        yield versus(
            f"Cluster 100,000: `{method}`",
            in_process(clustering, method, **ONCE),
            "QuickBundles, 15 mm",
            theirs,
        )


def unringing():
    raw, ours, theirs = (nibabel.load(f).get_fdata() for f in (BRAIN, "unrung.nii", "theirs.nii"))
    pairs = (ours, theirs), (raw, theirs), ((ours - raw)[raw != 0], (theirs - raw)[raw != 0])
    return "`degibbs`", *(f"{np.corrcoef(a.ravel(), b.ravel())[0, 1]:.5f}" for a, b in pairs)


def denoising_errors():
    """Give the RMS error in a phantom's fibers, over that of the noisy scan."""
    geometry = json.loads((DATA / "phantoms/isbi2013/geometry.json").read_text())
    made = tw.simulate.phantom("phantomas", geometry=geometry)
    inside, rows = made.mask.data > 0, []
    for snr in (10, 30):
        tw.save(noisy := tw.simulate.add_noise(made.scan, 1000 / snr), "noisy.nii", force=True)
        once(words("dwidenoise noisy.nii theirs.nii -force"))
        scans = noisy, tw.denoise(noisy, method="mppca"), tw.load_image("theirs.nii")
        before, *after = (np.linalg.norm((x.data - made.scan.data)[inside]) for x in scans)
        rows.append((f"SNR {snr}", *(f"{error / before:.0%}" for error in after)))
    return rows


def warm_up():
    scan = tw.simulate.phantom("straight", snr=20).scan
    tracts = tw.track(tw.fit_tensors(scan))
    for method in ("anisotropic", "mppca", "nlm"):
        tw.denoise(scan, method=method)
    tw.degibbs(scan)
    for method in ("similar", "cosine"):
        tw.cluster(tracts, method=method)


def our_smoothing():
    scan = tw.load_scan(BRAIN)
    return lambda: tw.denoise(scan, method="anisotropic", iterations=ITERATIONS)


def itk_smoothing():
    import SimpleITK as sitk

    volumes = [sitk.GetImageFromArray(volume) for volume in tw.load_scan(BRAIN).data.T]
    return lambda: [
        sitk.GradientAnisotropicDiffusion(volume, 0.0625, numberOfIterations=ITERATIONS)
        for volume in volumes
    ]


def our_nlm():
    scan = tw.load_scan(BRAIN).take(slice(8))
    return lambda: tw.denoise(scan, method="nlm", sigma=3000, radius_voxels=2)


def dipy_nlm(method):
    from dipy.denoise.nlmeans import nlmeans

    data = tw.load_scan(BRAIN).take(slice(8)).data
    return lambda: nlmeans(data, 3000.0, block_radius=2, method=method)


def tracking(method):
    field = tw.load_field("out")
    return lambda: tw.track(field, method=method)


def clustering(method):
    tracts = tw.track(tw.load_field("out"), count=100_000)
    return lambda: tw.cluster(tracts, method=method)


def quickbundles():
    lines = list(tw.track(tw.load_field("out"), count=100_000))
    return lambda: quickbundles_numbers(lines, 15)


def quickbundles_numbers(lines, threshold):
    from dipy.segment.clustering import QuickBundles

    numbers = np.zeros(len(lines), dtype=int)
    for number, found in enumerate(QuickBundles(threshold).cluster(lines), 1):
        numbers[found.indices] = number
    return numbers


def agreements():
    folders = [DATA / "bundles/hcp1065/tracts", *sorted((DATA / "bundles/five_subjects").iterdir())]
    sets = [
        [tw.load_tractogram(file) for file in sorted(folder.rglob("*.t?k"))] for folder in folders
    ]
    methods = {
        f"`{m}`": lambda t, m=m: tw.cluster(t, method=m).streamline_data["bundle"]
        for m in ("similar", "cosine")
    }
    methods |= {
        f"QuickBundles, {mm} mm": lambda t, mm=mm: quickbundles_numbers(list(t), mm)
        for mm in (10, 15, 20, 30)
    }
    rows = []
    for name, method in methods.items():
        scores = [
            adjusted_rand(list(map(len, parts)), method(tw.Tractogram.concatenate(parts)))
            for parts in sets
        ]
        rows.append((name, f"{scores[0]:.2f}", f"{np.mean(scores[1:]):.2f}"))
    return rows


def adjusted_rand(sizes, numbers):
    """Compare with bundles that lie one after another; what is in no cluster is alone."""
    found = np.where(numbers > 0, numbers, numbers.max() + 1 + np.arange(len(numbers)))
    pairs = np.c_[np.repeat(range(len(sizes)), sizes), found]
    both, a, b = (
        comb(np.unique(x, axis=0, return_counts=True)[1], 2).sum() for x in (pairs, *pairs.T)
    )
    chance = a * b / comb(len(found), 2)
    return (both - chance) / ((a + b) / 2 - chance)
