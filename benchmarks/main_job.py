"""The main job, and its parts."""

import os
from pathlib import Path

import numpy as np

import tractwise as tw
from harness import (
    BRAIN,
    HEAD,
    Cost,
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

GRADIENTS = BRAIN.with_name("dwi.bvec"), BRAIN.with_name("dwi.bval")
RULES = (
    "-algorithm Tensor_Det -step 0.875 -angle 45 -cutoff 0.2 -minlength 10 -maxlength 300 -select 0"
)


def main():
    table(HEAD, rows())
    table(HEAD, other_commands())


def rows():
    run = words("tractwise run {} -o out --force --quiet", BRAIN)
    os.environ["NUMBA_CACHE_DIR"] = str(Path("cache").resolve())
    first = once(run)
    apart(write_seeds)
    ours = processes([*run, "--no-report"], repeats=5)
    maps = "-fa fa.nii.gz -adc md.nii.gz -ad ad.nii.gz -rd rd.nii.gz -vector v1.nii.gz"
    seeds = "-seed_grid_per_voxel seeds.nii 1"
    chain = processes(
        words("dwi2mask -force {} -fslgrad {} {} mask.nii.gz", BRAIN, *GRADIENTS),
        words("dwi2tensor -force {} -fslgrad {} {} -mask mask.nii.gz dt.nii.gz", BRAIN, *GRADIENTS),
        words(f"tensor2metric -force dt.nii.gz {maps}"),
        words(
            f"tckgen -force {{}} -fslgrad {{}} {{}} t.tck -mask mask.nii.gz {seeds} {RULES}",
            BRAIN,
            *GRADIENTS,
        ),
    )
    yield versus("`run --no-report`, whole process", ours, "MRtrix3's four commands", chain)
    whole = processes(run)
    yield alone("What the report adds", whole._replace(seconds=whole.seconds - ours.seconds))
    yield alone("The first `run`, with compiling", first)
    yield alone("`--help`", processes(words("tractwise --help"), repeats=9))
    yield versus("Weighted fit", in_process(our_fit), "DIPY", in_process(dipy_fit))

    # Reading the scan is no part of tracking, so a run with one seed is taken off the rival's time.
    once(
        words(
            "mrconvert {} -fslgrad {} {} -datatype float32 -strides 2,3,4,1 dwi.mif",
            BRAIN,
            *GRADIENTS,
        )
    )
    tckgen = f"tckgen -force dwi.mif t.tck -mask out/mask.nii.gz {RULES}"
    start = processes(words(f"{tckgen} -seed_image seeds.nii -seeds 1"))
    theirs = processes(words(f"{tckgen} {seeds}"))
    theirs = theirs._replace(seconds=theirs.seconds - start.seconds)
    euler = in_process(our_tracking)
    our_rate, their_rate = np.divide(apart(count_steps), (euler.seconds, theirs.seconds)) / 1e6
    work = f"Euler tracking: {our_rate:.1f} against {their_rate:.1f} million steps/s"
    yield versus(work, euler, "Tensor_Det", theirs, our_rate / their_rate)
    for edit, seconds in apart(edits).items():
        yield alone(f"A million streamlines: {edit}", Cost(seconds, 0))


def write_seeds():
    fa = tw.load_image("out/fa.nii.gz")
    tw.save(tw.Image(fa.data >= 0.2, fa.affine), "seeds.nii")


def our_fit():
    scan, mask = tw.load_scan(BRAIN), tw.load_image("out/mask.nii.gz")
    return lambda: tw.fit_tensors(scan, mask=mask, reject_slices=False).fa


def dipy_fit():
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    scan, mask = tw.load_scan(BRAIN), tw.load_image("out/mask.nii.gz").data > 0
    model = TensorModel(gradient_table(scan.gradients.bvals, bvecs=scan.gradients.directions))
    data = np.ascontiguousarray(scan.data)
    return lambda: model.fit(data, mask=mask).fa


def our_tracking():
    field = tw.load_field("out")
    return lambda: tw.save(tw.Tracker(field, integrator="euler"), "ours.tck", force=True)


def count_steps():
    return [len(t.points) - len(t) for t in map(tw.load_tractogram, ("ours.tck", "t.tck"))]


def other_commands():
    apart(write_large_inputs)
    ours = "tractwise track fine.nii -o fact.tck --method fact --max-angle 40 --force --quiet"
    theirs = (
        "tckgen -force -algorithm FACT fine_v1.nii t.tck -seed_grid_per_voxel fine_seeds.nii 1 "
        "-step 0.875 -angle 40 -cutoff 0.2 -minlength 10 -maxlength 300 -select 0"
    )
    costs = [processes(words(line)) for line in (ours, theirs)]
    pace, other = (
        apart(length, file) / cost.seconds
        for file, cost in zip(("fact.tck", "t.tck"), costs, strict=True)
    )
    yield paces("FACT on 256x256x55", costs[0], pace, "`tckgen`", costs[1], other)
    ours = "tractwise select million.tck some.tck --and sphere:0,0,30,10 --force --quiet"
    theirs = "tckedit -force million.tck t.tck -include 0,0,30,10"
    costs = [processes(words(line)) for line in (ours, theirs)]
    yield versus("`select` of a million, by a sphere", costs[0], "`tckedit`", costs[1])


def write_large_inputs():
    field = tw.load_field("out")
    data = field.data[:, :, 3:58].repeat(2, axis=0).repeat(2, axis=1)
    fine = tw.TensorField(data, field.affine @ np.diag([0.5, 0.5, 1, 1]))
    files = {"fine": fine, "fine_v1": fine.v1 * fine.fa, "fine_seeds": fine.fa >= 0.2}
    for name, content in files.items():
        tw.save(content, f"{name}.nii")
    tw.save(tw.Tracker(field, count=1_000_000), "million.tck")


def edits():
    field = tw.load_field("out")
    tracts = tw.track(field, count=1_000_000)
    index = tw.bundles.VoxelIndex(tracts)
    across = np.indices(field.grid.shape)[0] - field.shape[0] // 2
    center = field.grid.to_world((64, 64, 35))
    shifted = field.affine + np.outer((0.3, 0.3, 0.3, 0), (0, 0, 0, 1))
    regions = {
        "a sphere of 10 mm": tw.Sphere(center, 10),
        "the whole midline slice": tw.Image(across == 0, field.affine),
        "a hemisphere": tw.Image(across < 0, field.affine),
        "that slice on another grid": tw.Image(across == 0, shifted),
    }
    return {"building the index": timed(lambda: tw.bundles.VoxelIndex(tracts), 1, False)} | {
        name: timed(lambda region=region: index.passing(region), 7)
        for name, region in regions.items()
    }
