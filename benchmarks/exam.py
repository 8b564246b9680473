"""A whole exam: the cost of `run --full`, and whether its FA lies on the T1."""

import numpy as np

import tractwise as tw
from harness import DATA, HEAD, alone, once, table, words

EXAM = DATA / "exam"
MNI = DATA / "bundles/hcp1065/T1w_1mm.nii.gz"
# Boxes in MNI mm, as their lowest and highest corners.
PARTS = {
    "Frontal lobes": ((-45, 20, -20), (45, 60, 25)),
    "Brainstem": ((-18, -42, -42), (18, -8, -8)),
}
RUNS = {
    "Motion and eddy currents alone, series 17": "--series 17 --skip distortion,csd,bundles",
    "The field map, series 17": "--series 17 --fieldmap 9 --skip csd,bundles",
}


def agreement(folder, t1, parts):
    """Correlate FA with the T1, which none of these corrections has seen, in each part."""
    fa, s0, mask = (tw.load_image(f"{folder}/{name}.nii.gz") for name in ("fa", "s0", "mask"))
    rigid = tw.align(t1, s0, metric="mi")
    anatomy = tw.warp(t1, rigid).data
    for part in parts:
        inside = (mask.data > 0) & (tw.warp(part, rigid).data > 0.5)
        yield f"{np.corrcoef(fa.data[inside], anatomy[inside])[0, 1]:.2f}"


def parts_on(t1):
    mni = tw.load_image(MNI)
    centers, to_t1 = mni.grid.centers(), tw.align(mni, t1, model="affine")
    for low, high in PARTS.values():
        box = ((centers > low) & (centers < high)).all(axis=-1) & (mni.data > 0)
        yield tw.warp(tw.Image(box.astype(np.float32), mni.affine), to_t1)


def main():
    line = "tractwise run {} --full --quiet --force -o "
    for n, options in enumerate(RUNS.values()):
        once(words(f"{line}run{n} --no-report {options}", EXAM))
    once(words(f"{line}full", EXAM))  # compiles
    table(HEAD, [alone("`run --full` on `data/exam`", once(words(f"{line}full", EXAM)))])
    t1 = tw.load_exam(EXAM).anatomy
    parts = list(parts_on(t1))
    folders = {name: f"run{n}" for n, name in enumerate(RUNS)} | {"`--full`": "full"}
    rows = ((name, *agreement(folder, t1, parts)) for name, folder in folders.items())
    table(("Correlation of FA with the T1", *PARTS), rows)
