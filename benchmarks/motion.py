"""Motion and eddy currents beside ANTs, in error and in time."""

from dataclasses import replace

import numpy as np

import tractwise as tw
from corrections import distance, linear, resampled
from harness import BRAIN, apart, once, require_ants, table, words

VOLUMES = 17
# A rigid stage and then an affine one, to the mean of the still volumes, which we are not given.
STAGE = (
    "-t {}[0.1] -m MI[target.nii,volume{{n}}.nii,1,32,Regular,0.25] -c [100x50x20,1e-6,10] "
    "-f 4x2x1 -s 2x1x0vox"
)
ANTS = (
    "antsRegistration -d 3 --float -n BSpline --random-seed 1 -o [ants{n}_,ants{n}.nii] "
    f"{STAGE.format('Rigid')} {STAGE.format('Affine')}"
)


def generate(second_order):
    """Write a scan from the real brain's tensors; give some points, and where they truly lie."""
    brain = tw.load_scan("brain.nii").take(range(VOLUMES))
    tensors, grid, rng = (
        tw.fit_tensors(tw.load_scan("brain.nii")),
        brain.grid,
        np.random.default_rng(0),
    )
    points, way = grid.to_world(np.argwhere(tensors.mask.data)[::50]), grid.axes[:, 1]
    center, matrices = points.mean(axis=0), tensors.data[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    slopes, terms = rng.normal(0, 0.012, (3, 3)), rng.normal(0, second_order, (3, 5))
    sigma = np.median(tensors.s0.data[tensors.mask.data]) / 30
    data, still, truth = np.empty_like(brain.data), [], []
    for n, (b, g) in enumerate(zip(brain.gradients.bvals, brain.gradients.directions, strict=True)):
        motion = tw.Transform(linear(rng, center, 3, 3) if n else np.eye(4))

        def eddy(at, g=g):
            x, y, z = np.moveaxis(at - center, -1, 0) / 60
            harmonics = np.stack([x * y, x * z, y * z, x * x - y * y, z * z - x * x], axis=-1)
            return (at - center) @ (g @ slopes) + harmonics @ (g @ terms)

        felt = g @ motion.matrix[:3, :3]
        still.append(tensors.s0.data * np.exp(-b * (matrices @ felt @ felt)))
        at = centers = grid.centers()
        for _ in range(4):
            at = centers - eddy(at)[..., None] * way
        volume = resampled(still[-1], grid, motion.to_fixed(at))
        volume /= 1 + eddy(at + way / 2) - eddy(at - way / 2)
        noise = rng.normal(0, sigma, (2, *grid.shape))
        data[..., n] = np.hypot(volume + noise[0], noise[1])
        moved = motion.to_moving(points)
        truth.append(moved + np.outer(eddy(moved), way))
        tw.save(tw.Image(data[..., n], grid.affine), f"volume{n}.nii", force=True)
    tw.save(tw.Image(np.mean(still[1:], axis=0), grid.affine), "target.nii", force=True)
    tw.save(replace(brain, data=data, rejected=None, metadata={}), "scan.nii", force=True)
    return np.argwhere(tensors.mask.data)[::50], points, truth


def errors(voxels, points, truth):
    scan = tw.load_scan("scan.nii")
    found = tw.prepare.estimate_correction(scan, phase_encoding="j")
    ours, theirs = [], []
    for n in range(1, VOLUMES):
        read_at = scan.grid.to_world(found._resampler(n).coordinates()[:, *voxels.T].T)
        ours.append(distance(read_at, truth[n]))
        affine = tw.load_transform(f"ants{n}_0GenericAffine.mat")
        theirs.append(distance(affine.to_moving(points), truth[n]))
    return [f"{np.mean(misses):.2f} / {max(misses):.2f}" for misses in (ours, theirs)]


def rows():
    for name, second_order in ("Linear", 0), ("Also of second order", 0.5):
        known = apart(generate, second_order)
        ours = once(words("tractwise correct scan.nii c.nii --phase-encoding j --force --quiet"))
        theirs = once(*(words(ANTS.format(n=n)) for n in range(1, VOLUMES)))
        times = f"{ours.seconds:.1f} s", f"{theirs.seconds:.1f} s"
        yield name, *apart(errors, *known), *times, f"{theirs.seconds / ours.seconds:.1f}x"


def main():
    require_ants()
    once(words("tractwise correct {} brain.nii --quiet", BRAIN))  # or its motion is in the tensors
    head = "Eddy currents", "Our error", "ANTs'", "Our time", "ANTs'", "Ratio"
    table(head, rows())
