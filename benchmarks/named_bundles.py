"""Named bundles: speed, agreement between rescans beside RecoBundles, and an independent atlas."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import tractwise as tw
from harness import BRAIN, DATA, HEAD, Cost, alone, once, processes, table, timed, words
from tractwise.core.passage import visit_counts

SCANS = {
    "`brain_ap_pa`": "brain_ap_pa/dwi_AP.nii.gz",
    "`brain_rescan`": "brain_rescan/ortho.nii.gz",
    "Philips": "vendors/philips/classic/dicom",
    "Canon": "vendors/canon/classic/dicom",
    "United Imaging": "vendors/uih/grid/dicom",
}
# How the independent atlas calls ours.
THEIRS = {
    "arcuate": "*Arcuate*{}",
    "cingulum": "*Cingulum{}_[FP]*",
    "corticospinal": "*Cortico[sb]*[lr]Tract{}",
    "forceps_major": "*ForcepsMajor",
    "forceps_minor": "*ForcepsMinor",
    "inferior_fronto_occipital": "*FrontoOccipital*{}",
    "inferior_longitudinal": "*InferiorLongitudinal*{}",
    "optic_radiation": "*OpticRadiation{}",
    "uncinate": "*Uncinate*{}",
}


def kind_of(name):
    return name.removesuffix("_left").removesuffix("_right")


def speed():
    def ours(line, *paths):
        once(words(f"tractwise {line} --force --quiet", *paths))  # compiles
        return processes(words(f"tractwise {line} --force --quiet", *paths))

    plain, named = (ours(f"run {{}} -o out {flag}", BRAIN) for flag in ("", "--bundles"))
    yield alone("What `run --bundles` adds", named._replace(seconds=named.seconds - plain.seconds))
    yield alone("`atlas fit`, one bundle", ours("atlas fit out -o one --only arcuate_left"))
    yield alone("`atlas fit`, all 16", ours("atlas fit out -o all"))
    atlas, tensors = tw.load_atlas(), tw.load_field("out")
    classifier = tw.bundles.train_classifier([{**atlas.bundles, "other": atlas.others}])
    tracts = tw.track(tensors, count=300_000)
    seconds = timed(lambda: tw.bundles.classify(tracts, classifier))
    yield alone("Aligning and labeling 300,000 streamlines", Cost(seconds, 0))


def tracked(scan, folder):
    table = tw.run(scan, folder, bundles=True, report=False).bundles
    found = table[table["status"] == "found"]
    return {row.bundle: tw.load_tractogram(Path(folder, row.file)) for row in found.itertuples()}


def fitted(tensors):
    return {name: fit for name, fit in tw.fit_atlas(tensors).items() if fit}


def by_recobundles(tensors, atlas):
    """With our atlas and our alignment, and as dense a tractogram; at DIPY's tutorial settings."""
    from dipy.segment.bundles import RecoBundles
    from dipy.tracking.streamline import Streamlines

    transform = tw.align(atlas.reference, tensors, model="deformable", spacing=12)
    tracts = tw.track(tensors, seeds_per_voxel=6)
    finder = RecoBundles(Streamlines(tracts), rng=np.random.default_rng(0), verbose=False)
    settings = {"model_clust_thr": 0.1, "reduction_thr": 15, "pruning_thr": 7, "slr": True}
    found = {}
    for name, model in atlas.bundles.items():
        lines = Streamlines(tw.warp(model, transform))
        found[name] = tracts[np.array(finder.recognize(lines, **settings)[1], dtype=int)]
    return found


def rescans():
    atlas, names = tw.load_atlas(), ("ortho", "2axis")
    scans = [tw.load_scan(DATA / f"brain_rescan/{name}.nii.gz") for name in names]
    first, second = fields = [tw.fit_tensors(scan) for scan in scans]
    transform = tw.align(second, first)
    both = first.mask.data & tw.warp(second.mask, transform).data
    methods = {
        "`atlas fit`": [{k: fit.tracts for k, fit in fitted(f).items()} for f in fields],
        "`run --bundles`": [tracked(*pair) for pair in zip(scans, names, strict=True)],
        "RecoBundles": [by_recobundles(field, atlas) for field in fields],
    }

    def dice(pair, name):
        own, other = (found.get(name, tw.Tractogram.from_streamlines([])) for found in pair)
        a, b = (visit_counts(x, first.grid)[both] > 0 for x in (own, tw.warp(other, transform)))
        return 2 * (a & b).sum() / max(a.sum() + b.sum(), 1)

    rows = [
        {"kind": kind_of(n), **{m: dice(p, n) for m, p in methods.items()}} for n in atlas.bundles
    ]
    scores = pd.DataFrame(rows)
    for kind, means in scores.groupby("kind").mean().iterrows():
        yield f"`{kind}`", *(f"{x:.2f}" for x in means)
    yield "All 16", *(f"{x:.2f}" for x in scores[list(methods)].mean())


def likeness(bundles, independent, transform):
    """Give the mean mm to the independent bundles, and how many lie nearest their namesakes."""
    ours, trees = tw.load_atlas().bundles, {}
    for name in ours:
        parts = independent.only(THEIRS[kind_of(name)].format("R" if "_right" in name else "L"))
        whole = tw.warp(tw.Tractogram.concatenate(parts.bundles.values()), transform)
        trees[name] = KDTree(whole.points)
    distances, right = [], 0
    for name, tracts in bundles.items():
        each = {k: tree.query(tracts.points[::10])[0].mean() for k, tree in trees.items()}
        distances.append(each[name])
        right += min(each, key=each.get) == name
    return f"{np.mean(distances):.1f} mm, {right} of {len(bundles)}"


def other_brains():
    independent, atlas = tw.load_atlas(DATA / "bundles/hcp1065"), tw.load_atlas()
    transform = tw.align(independent.reference, atlas.reference, model="deformable")
    yield "The atlas itself", "", likeness(atlas.bundles, independent, transform), ""
    for number, (name, path) in enumerate(SCANS.items()):
        scan = tw.load_scan(DATA / path)
        tensors = tw.fit_tensors(scan)
        transform = tw.align(independent.reference, tensors, model="deformable")
        affine = tw.align(atlas.reference, tensors, model="affine")
        fits, plain = fitted(tensors), tw.fit_atlas(tensors, transform=affine, steps=0)
        before, after = (np.mean([f[k].angle for k in fits if plain[k]]) for f in (plain, fits))
        found = {k: fit.tracts for k, fit in fits.items()}, tracked(scan, f"brain{number}")
        yield (
            name,
            f"{before:.0f}° to {after:.0f}°",
            *(likeness(x, independent, transform) for x in found),
        )


def lesions():
    scan = tw.load_scan(DATA / SCANS["`brain_ap_pa`"])
    name, atlas = "corticospinal_left", tw.load_atlas().only("corticospinal_left")
    whole = tw.fit_atlas(tw.fit_tensors(scan), atlas)[name]
    lesion = tw.Sphere([whole.profile[axis][30] for axis in "xyz"], 10)
    inside = np.linalg.norm(scan.grid.centers() - lesion.center, axis=-1) < lesion.radius
    data = scan.data.copy()
    data[inside] = data[inside].max(axis=1, keepdims=True) * np.exp(-1.2e-3 * scan.gradients.bvals)
    tensors = tw.fit_tensors(replace(scan, data=data))
    for title, fit in {
        "No lesion": whole,
        "Bridged": tw.fit_atlas(tensors, atlas)[name],
        "Avoided, by `--lesion`": tw.fit_atlas(tensors, atlas, lesion=lesion)[name],
    }.items():
        through = len(tw.select(fit.tracts, include=lesion))
        away = np.median(KDTree(whole.tracts.points).query(fit.tracts.points)[0])
        yield (
            title,
            f"{through} of {len(fit.tracts)}",
            f"{away:.1f} mm",
            f"{fit.support:.0%}",
            fit.status,
        )


def classification():
    brains = [tw.io.load_bundles(path) for path in sorted(DATA.glob("bundles/five_subjects/*"))]
    forest, tree = (tw.bundles.cross_validate(brains, trees=n).set_index("bundle") for n in (25, 1))
    for name, row in forest.drop("other").iterrows():
        scores = (f"{x.recall:.1%} / {x.precision:.1%}" for x in (tree.loc[name], row))
        yield f"`{name}`", *scores, ", ".join(f"{n:.0f}" for n in row.filter(like="as_"))


def main():
    logging.disable(logging.WARNING)
    table(HEAD, speed())
    table(("Dice of the rescans", "`atlas fit`", "`run --bundles`", "RecoBundles"), rescans())
    table(("Brain", "Angle to v1", "`atlas fit`", "`run --bundles`"), other_brains())
    table(("Corticospinal tract", "Through the ball", "Moved", "Supported", "Status"), lesions())
    table(("Bundle", "One tree", "The forest", "The forest's labels"), classification())
