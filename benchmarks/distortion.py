"""Susceptibility distortion from a T1 beside ANTs, judged by a field map that neither sees."""

import numpy as np

import tractwise as tw
from corrections import PAIR, T1, ours
from harness import HEAD, apart, processes, require_ants, table, versus, words

SCAN = PAIR / "dwi_AP.nii.gz"
# A rigid stage, and then SyN along the phase-encoding axis alone, which here is nearly y.
ANTS = (
    "antsRegistration -d 3 --float --random-seed 1 -o ants_ -w [0.005,0.995] "
    "-t Rigid[0.1] -m MI[b0.nii,t1.nii,1,32] -c [100x50,1e-6,10] -f 2x1 -s 1x0vox -g 1x1x1x1x1x1 "
    "-t SyN[0.8,2,2] -m Mattes[b0.nii,t1.nii,1,56] -c [100x50,1e-8,10] -f 2x1 -s 1x0vox -g 0x1x0"
)


def write_inputs():
    tw.save(tw.load_scan(SCAN).b0, "b0.nii")
    tw.save(tw.load_image(T1), "t1.nii")


def correlations():
    scan = tw.load_scan(SCAN)
    sources = (
        {"fieldmap": tw.load_fieldmap(PAIR / "fmap_phasediff.nii.gz")},
        {"anatomy": tw.load_image(T1)},
    )
    measured, own = (
        tw.prepare.estimate_correction(scan, motion=False, **source).displacement.data
        for source in sources
    )
    centers = scan.grid.centers()
    moved = tw.load_transform("ants_1InverseWarp.nii.gz").to_moving(centers)
    theirs = (moved - centers) @ scan.grid.axes[:, 1]
    inside = tw.brain_mask(scan).data
    return [np.corrcoef(measured[inside], found[inside])[0, 1] for found in (own, theirs)]


def main():
    require_ants()
    apart(write_inputs)
    cost = ours("correct {} c.nii.gz --anatomy {} --no-motion", SCAN, T1)
    theirs = processes(words(ANTS))
    own, other = apart(correlations)
    work = f"`correct --anatomy --no-motion`: r = {own:.2f}"
    table(HEAD, [versus(work, cost, f"ANTs' SyN: {other:.2f}", theirs)])
