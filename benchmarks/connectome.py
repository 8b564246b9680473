"""From a real scan to a weighted connectome, beside MRtrix3's chain."""

from pathlib import Path

import numpy as np
import pandas as pd

import tractwise as tw
from harness import DATA, HEAD, Cost, alone, apart, once, table, versus, words
from tractwise.io.tracts.load import tractogram_parts

SCANS = "ortho", "2axis"
COUNT, CHAIN, COPIES = 100_000, 200_000, 50
STEPS = {
    "`msmt`, two tissues": "`dwi2response`, `dwi2fod`, `mtnormalise`",
    "`ifod2`": "`tckgen`",
    "`sift2`": "`tcksift2`",
    "`connectome`": "`tck2connectome`",
}


def prepare(name):
    """Both chains get one corrected scan, one mask and one registration of the labels."""
    scan = tw.correct(tw.denoise(tw.load_scan(DATA / f"brain_rescan/{name}.nii.gz")))
    tensors = tw.fit_tensors(scan)
    cerebra, _ = tw.io.load_parcellation(DATA / "downloads/CerebrA.nii.gz")
    labels = tw.atlas.place_parcellation(cerebra, tensors.fa)
    for file, content in {"dwi": scan, "mask": tensors.mask, "labels": labels}.items():
        tw.save(content, f"{name}/{file}.mif")


def ours(name, count, tracking="--seeds {0}/mask.mif"):
    lines = (
        "fit {0}/dwi.mif -o {0}/fit --mask {0}/mask.mif --model msmt --normalize",
        f"track {{0}}/fit -o {{0}}/ours.tck --method ifod2 --count {count} --max-length 250 "
        f"{tracking}",
        "sift2 {0}/ours.tck {0}/fit -o {0}/ours.txt",
        "connectome {0}/ours.tck {0}/labels.mif --weights {0}/ours.txt -o {0}/ours.csv",
    )
    return [once(words(f"tractwise {line.format(name)} --force --quiet")) for line in lines]


def theirs(name, count, tracking="-seed_image {0}/mask.mif"):
    steps = (
        (
            "dwi2response dhollander {0}/dwi.mif {0}/w.txt {0}/g.txt {0}/c.txt -mask {0}/mask.mif",
            "dwi2fod msmt_csd {0}/dwi.mif {0}/w.txt {0}/w.mif {0}/c.txt {0}/c.mif -mask "
            "{0}/mask.mif",
            "mtnormalise {0}/w.mif {0}/wm.mif {0}/c.mif {0}/csf.mif -mask {0}/mask.mif",
        ),
        [
            f"tckgen {{0}}/wm.mif {{0}}/theirs.tck -select {count} {tracking} "
            "-mask {0}/mask.mif -minlength 10 -maxlength 250"
        ],
        ["tcksift2 {0}/theirs.tck {0}/wm.mif {0}/theirs.txt"],
        [
            "tck2connectome {0}/theirs.tck {0}/labels.mif {0}/theirs.csv -symmetric "
            "-tck_weights_in {0}/theirs.txt"
        ],
    )
    return [once(*(words(f"{line.format(name)} -force -quiet") for line in s)) for s in steps]


def total(costs):
    return Cost(sum(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def speeds(count):
    pair = ours(SCANS[0], count), theirs(SCANS[0], count)
    for (work, rival), *costs in zip(STEPS.items(), *pair, strict=True):
        yield versus(work, costs[0], rival, costs[1])
    yield versus(f"All, with {count:,} streamlines", total(pair[0]), "All", total(pair[1]))
    for tool in "ours", "theirs":
        print(f"Mean length, {tool}: {apart(mean_length, tool):.0f} mm")


def mean_length(tool):
    return tw.load_tractogram(f"{SCANS[0]}/{tool}.tck").lengths.mean()


def rescans():
    rows = []
    for tool, reading in ("ours", {"index_col": 0}), ("theirs", {"header": None, "comment": "#"}):
        edges = []
        for name in SCANS:
            table = pd.read_csv(f"{name}/{tool}.csv", **reading)
            labels = table.index + (tool == "theirs")
            matrix = pd.DataFrame(table.to_numpy(), labels, labels)
            matrix = matrix.reindex(index=range(1, 103), columns=range(1, 103), fill_value=0)
            edges.append(matrix.to_numpy()[np.triu_indices(102, 1)])
        figures = np.corrcoef(edges)[0, 1], np.corrcoef(np.log1p(edges))[0, 1]
        rows.append(
            (tool.capitalize(), *(f"{r:.3f}" for r in figures), f"{mean_length(tool):.0f} mm")
        )
    return rows


def write_copies():
    parts = (part for _ in range(COPIES) for part in tractogram_parts(f"{SCANS[0]}/ours.tck"))
    tw.save(parts, "many.tck")


def many():
    apart(write_copies)
    size = f"{COPIES * CHAIN:,} streamlines, {Path('many.tck').stat().st_size / 2**30:.1f} GB"
    sift2 = once(words(f"tractwise sift2 many.tck {SCANS[0]}/fit -o many.txt --quiet"))
    yield alone(f"`sift2`, {size}", sift2)
    inputs = f"many.tck {SCANS[0]}/labels.mif"
    yield versus(
        "`connectome`, the same",
        once(words(f"tractwise connectome {inputs} --weights many.txt -o many --quiet")),
        "`tck2connectome`",
        once(words(f"tck2connectome {inputs} many.csv -symmetric -tck_weights_in many.txt")),
    )


def main():
    for name in SCANS:
        apart(prepare, name)
        # Each at its best: ours as `--full` tracks, and theirs as their manual advises.
        ours(name, COUNT, "--min-fa 0")
        theirs(name, COUNT, "-seed_dynamic {0}/wm.mif")
    table(("Two rescans", "Correlation", "Of the logarithms", "Mean length"), apart(rescans))
    table(HEAD, speeds(CHAIN))
    table(HEAD, many())
