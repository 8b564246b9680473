"""Named bundles: speed, an independent atlas, and rescans, on brains left out of the atlas."""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import tractwise as tw
from harness import BRAIN, DATA, HEAD, alone, apart, in_process, once, table, versus, words
from tractwise.core.odf_field import as_tensors
from tractwise.core.passage import visit_counts
from tractwise.figures.named_bundles import Panel, named_bundles_picture

sys.path += [str(Path(__file__).parents[1] / name) for name in ("tests", "tools")]
import atlas_regions
import build_atlas

from namesakes import kind_of, namesake, pattern_of

LABELED = 100_000
RESCANS = "brain_rescan/ortho.nii.gz", "brain_rescan/2axis.nii.gz"
POSITIONS = "head_positions/HFS_dwi.nii.gz", "head_positions/HFDL_dwi.nii.gz"
UNSEEN = {
    "`brain_rescan`, FODs": RESCANS[0],
    "Philips, tensors": "vendors/philips/classic/dicom",
    "Canon, tensors": "vendors/canon/classic/dicom",
}


def speed():
    def ours(line, *paths):
        return once(words(f"tractwise {line} --force --quiet", *paths))

    ours("fit {} -o out --model csd", BRAIN)
    for command in "bundles", "atlas fit":
        ours(f"{command} out -o named --only arcuate_left")  # compiles
        yield alone(f"`{command}`, one bundle", ours(f"{command} out -o one --only arcuate_left"))
        yield alone(f"`{command}`, all", ours(f"{command} out -o all"))
    theirs = in_process(recobundles, repeats=1, warm=False)
    yield versus(f"Labeling {LABELED:,} streamlines", in_process(classify), "RecoBundles", theirs)
    yield alone("Aligning and labeling 300,000, once trained", in_process(label_many))


def label_many():
    atlas, tracts = tw.load_atlas(), tw.track(tw.load_tensors("out"), count=300_000)
    classifier = tw.bundles.train_classifier([{**atlas.bundles, "other": atlas.others}])
    return lambda: tw.bundles.classify(tracts, classifier)


def classify():
    """Train, align the streamlines, and label them."""
    atlas, tracts = tw.load_atlas(), tw.track(tw.load_tensors("out"), count=LABELED)
    brains = [{**atlas.bundles, "other": atlas.others}]
    return lambda: tw.bundles.classify(tracts, tw.bundles.train_classifier(brains))


def recobundles():
    """Give it the atlas in place, and skip its own registration."""
    from dipy.segment.bundles import RecoBundles
    from dipy.tracking.streamline import Streamlines

    atlas, tensors = tw.load_atlas(), tw.load_tensors("out")
    transform = tw.align(atlas.reference, tensors, model="affine")
    models = [Streamlines(tw.warp(model, transform)) for model in atlas.bundles.values()]
    tracts = Streamlines(tw.track(tensors, count=LABELED))

    def work():
        finder = RecoBundles(tracts, rng=np.random.default_rng(0), verbose=False)
        for model in models:
            finder.recognize(model, 5, reduction_thr=10, pruning_thr=7, slr=False)

    return work


def write_atlas_without_the_rescans():
    logging.disable()
    weights = {name: n for name, n in build_atlas.BRAINS.items() if name not in RESCANS}
    fields = [build_atlas.fitted(DATA / name) for name in weights]
    atlas = build_atlas.atlas_of(*build_atlas.template(fields, weights.values()))
    tw.workflows.save_atlas(atlas, "without")


class Brain:
    """A scan after `run --full`, with the bundles of an atlas that it is no part of."""

    def __init__(self, path):
        self.folder = Path(path.replace("/", "_").partition(".")[0])
        self.atlas = tw.load_atlas("without" if path in RESCANS else None)
        if not self.folder.exists():
            options = {"bundles": self.atlas, "report": False, "count": 10}
            tw.run(DATA / path, self.folder, full=True, **options)
        self.tensors = as_tensors(tw.load_field(self.folder))
        self.table = tw.load_table(self.folder / "bundles.csv").set_index("bundle")
        files = self.table["file"][self.table["status"] != "missing"]
        self.bundles = {k: tw.load_tractogram(self.folder / file) for k, file in files.items()}


def beside_hcp1065(title, brain):
    """Coverage is of the namesake's points in the scan, by all of ours that share it."""
    hcp1065, mask = tw.load_atlas(DATA / "bundles/hcp1065"), brain.tensors.mask
    transform = tw.align(hcp1065.reference, brain.tensors, model="deformable")
    rows, panels = {}, {}
    for name, row in brain.table.iterrows():
        if row["reason"] == "the scan does not cover it":
            continue
        theirs = tw.warp(namesake(hcp1065, name), transform)
        rows[name] = 0, np.nan
        if name in brain.bundles:
            seen = theirs.points[mask.sample(theirs.points, interpolation="nearest", outside=0) > 0]
            sharing = (x for k, x in brain.bundles.items() if pattern_of(k) == pattern_of(name))
            ours = KDTree(np.concatenate([x.points[::3] for x in sharing]))
            away = KDTree(theirs.points).query(brain.bundles[name].points[::10])[0]
            rows[name] = (ours.query(seen)[0] < 4).mean(), (away > 4).mean()
            panels[name] = Panel(brain.bundles[name], f"{row['status']}, {rows[name][0]:.0%}")
            panels[f"HCP1065's {name}"] = Panel(theirs, "")
    named_bundles_picture(panels, brain.tensors.fa).save(f"{brain.folder}.png")
    scores = pd.DataFrame(rows, ["coverage", "overreach"]).T
    counts = ", ".join(
        f"{n} {status}" for status, n in brain.table["status"].value_counts().items()
    )
    least = scores["coverage"].groupby(kind_of).mean().nsmallest(3)
    weak = ", ".join(f"`{name}` {value:.0%}" for name, value in least.items())
    return title, counts, *(f"{x:.0%}" for x in scores.mean()), weak


def landmarks(title, brain):
    """In MNI space, by the atlas's own registration; left and then right."""
    transform = tw.align(brain.atlas.reference, brain.tensors, model="deformable", spacing=12)
    calcarine = atlas_regions.gyri("pericalcarine")
    calcarine, sides = build_atlas.image(calcarine | calcarine[::-1]), []
    for side, sign in ("left", 1), ("right", -1):
        names = f"optic_radiation_{side}", f"corticospinal_{side}"
        optic, motor = (tw.warp(brain.bundles[n], transform, inverse=True) for n in names)
        geniculate = tw.Sphere(np.multiply(atlas_regions.GENICULATE, (sign, 1, 1)), 6)
        whole = len(tw.select(optic, include=[geniculate, calcarine])) / len(optic)
        loop = np.quantile([line[:, 1].max() for line in optic], 0.95) - geniculate.center[1]
        lateral = np.mean([np.abs(line[:, 0]).max() > 35 for line in motor])
        sides.append((f"{whole:.0%}", f"{loop:.0f} mm", f"{lateral:.0%}"))
    return title, *map(", ".join, zip(*sides, strict=True))


def repeated(title, paths):
    first, second = brains = [Brain(path) for path in paths]
    transform, grid = tw.align(second.tensors, first.tensors), first.tensors.grid
    both = first.tensors.mask.data & tw.warp(second.tensors.mask, transform).data
    names, dice = [name for name in first.bundles if name in second.bundles], []
    for name in names:
        pair = first.bundles[name], tw.warp(second.bundles[name], transform)
        a, b = (visit_counts(x, grid)[both] > 0 for x in pair)
        dice.append(2 * (a & b).sum() / (a.sum() + b.sum()))
    tables = (tw.load_table(brain.folder / "profiles.csv") for brain in brains)
    fa = pd.concat(
        [x.set_index(["bundle", "node"])["fa"] for x in tables], axis=1, keys=[0, 1]
    ).dropna()
    each = fa.groupby("bundle").apply(lambda x: x[0].corr(x[1]))
    figures = np.mean(dice), min(dice), fa[0].corr(fa[1]), each.median(), each.min()
    return title, str(len(names)), *(f"{x:.2f}" for x in figures)


def lesions():
    scan = tw.load_scan(DATA / "brain_ap_pa/dwi_AP.nii.gz")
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


def unseen():
    logging.disable()
    brains = {title: Brain(path) for title, path in UNSEEN.items()}
    table(
        ("Brain", "Bundles", "Coverage", "Overreach", "Least covered"),
        (beside_hcp1065(*each) for each in brains.items()),
    )
    table(
        ("Brain", "Geniculate to calcarine", "Meyer's loop", "Lateral corticospinal"),
        (landmarks(*each) for each in brains.items()),
    )
    table(
        ("Pair", "Bundles", "Dice", "Least", "FA profiles", "Median bundle", "Least"),
        (repeated("`brain_rescan`", RESCANS), repeated("`head_positions`", POSITIONS)),
    )


def main():
    logging.disable(logging.WARNING)
    table(HEAD, speed())
    apart(write_atlas_without_the_rescans)
    unseen()
    table(("Corticospinal tract", "Through the ball", "Moved", "Supported", "Status"), lesions())
    table(("Bundle", "One tree", "The forest", "The forest's labels"), classification())
