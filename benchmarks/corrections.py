"""Corrections and registration: speed beside DIPY, and accuracy on real scans."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import tractwise as tw
from harness import BRAIN, DATA, HEAD, alone, in_process, once, processes, table, versus, words

PAIR, RESCAN = DATA / "brain_ap_pa", DATA / "brain_rescan"
T1, MNI = PAIR / "T1w.nii.gz", DATA / "bundles/hcp1065/T1w_1mm.nii.gz"


def dipy_motion():
    from dipy.align import motion_correction
    from dipy.core.gradients import gradient_table
    from dipy.io.gradients import read_bvals_bvecs
    from dipy.io.image import load_nifti

    data, affine = load_nifti(BRAIN)
    bvals, bvecs = read_bvals_bvecs(BRAIN.parent / "dwi.bval", BRAIN.parent / "dwi.bvec")
    some = gradient_table(bvals[:3], bvecs=bvecs[:3])
    return lambda: motion_correction(data[..., :3], some, affine=affine)


def dipy_affine():
    from dipy.align import affine_registration

    return lambda: affine_registration(str(T1), str(MNI))


def speed():
    def ours(line, *paths):
        once(words(f"tractwise {line} --force --quiet", *paths))  # compiles
        return processes(words(f"tractwise {line} --force --quiet", *paths))

    theirs = in_process(dipy_motion, repeats=1, warm=False)
    theirs = theirs._replace(seconds=theirs.seconds * 32 / 2)
    rival = "DIPY, 16 times two volumes"
    yield versus("`correct`", ours("correct {} c.nii.gz", BRAIN), rival, theirs, "120 s")
    affine = ours("align {} {} -o t.h5 --model affine", T1, MNI)
    theirs = in_process(dipy_affine, repeats=1, warm=False)
    yield versus("`align`, affine", affine, "DIPY", theirs, "10 s")
    yield alone("`align`, deformable", ours("align {} {} -o t.h5 --model deformable", T1, MNI))
    sources = {"fieldmap": "fmap_phasediff", "reverse": "dwi_PA", "anatomy": "T1w"}
    for flag, name in sources.items():
        line = f"correct {{}} c.nii.gz --{flag} {{}}"
        cost = ours(line, PAIR / "dwi_AP.nii.gz", PAIR / f"{name}.nii.gz")
        yield alone(f"`correct --{flag}`, 3 mm, 21 volumes", cost)


def linear(rng, center, mm, degrees):
    turn = Rotation.from_rotvec(rng.uniform(-degrees, degrees, 3), degrees=True).as_matrix()
    return np.vstack([np.c_[turn, center - turn @ center + rng.uniform(-mm, mm, 3)], (0, 0, 0, 1)])


def resampled(data, grid, points):
    return ndimage.map_coordinates(data, np.moveaxis(grid.to_voxels(points), -1, 0), mode="nearest")


def distance(first, second):
    return np.sqrt(((first - second) ** 2).sum(axis=-1).mean())


def known_motion(scan, inside):
    rng, untouched = np.random.default_rng(0), tw.prepare.estimate_correction(scan)
    points, centers = scan.grid.to_world(np.argwhere(inside)[::50]), scan.grid.centers()
    data, misses, turns = scan.data.copy(), [], []
    motions, wholes = [np.eye(4)], [np.eye(4)]
    for volume in range(1, scan.shape[3]):
        eddy, stretch = np.eye(4), rng.uniform(-0.02, 0.02, 3)
        eddy[1] += (*stretch, -stretch @ points.mean(axis=0))
        motions.append(linear(rng, points.mean(axis=0), 3, 3))
        wholes.append(eddy @ motions[-1])
        back = tw.Transform(wholes[-1]).to_fixed(centers)
        data[..., volume] = resampled(scan.data[..., volume], scan.grid, back)
    found = tw.prepare.estimate_correction(replace(scan, data=data))
    for n, (motion, whole) in enumerate(zip(motions, wholes, strict=True)):
        pair = found.matrices[n], whole @ untouched.matrices[n]
        misses.append(distance(*(tw.Transform(matrix).to_moving(points) for matrix in pair)))
        ours, own = (Rotation.from_rotvec(x.motion.rotations[n], True) for x in (found, untouched))
        turns.append((ours.inv() * Rotation.from_matrix(motion[:3, :3]) * own).magnitude())
    result = f"{max(misses):.2f} mm, {np.degrees(max(turns)):.2f}°"
    return "Motion of 3 mm and 3°, eddy currents of 2%: the worst volume", result, "0.3 mm, 0.3°"


def known_distortion(scan, tensors):
    grid, inside, centers = scan.grid, tensors.mask.data, scan.grid.centers()
    middle = centers[inside].mean(axis=0)
    bumps = ((0, 50, -15), 22, 8), ((45, 0, -25), 18, -5), ((-45, 0, -25), 18, -5)

    def field(at):
        return sum(mm * np.exp(-((at - middle - c) ** 2).sum(-1) / 2 / s**2) for c, s, mm in bumps)

    def distorted(sign):
        way, points = sign * grid.axes[:, 1], centers
        for _ in range(10):
            points = centers - field(points)[..., None] * way
        stretch = 1 + field(points + way / 2) - field(points - way / 2)
        few = scan.take(range(7))
        data = [resampled(volume, grid, points) / stretch for volume in np.moveaxis(few.data, 3, 0)]
        facts = {"PhaseEncodingDirection": "j" if sign > 0 else "j-", "TotalReadoutTime": 0.05}
        return replace(few, data=np.stack(data, axis=-1), metadata=facts)

    truth, blipped = field(centers), distorted(1)
    like_t1 = scan.b0.data.clip(0) ** 0.3 * np.exp(-700 * tensors.md.data) * (1 + tensors.fa.data)
    for name, source, target in (
        ("fieldmap", tw.core.FieldMap(tw.Image(truth / 0.05 / 1.75, scan.affine)), "20%"),
        ("reverse", distorted(-1), "20%"),
        ("anatomy", tw.Image(like_t1 * inside, scan.affine), "50%"),
    ):
        found = tw.prepare.estimate_correction(blipped, motion=False, **{name: source})
        left = np.linalg.norm((found.displacement.data - truth)[inside])
        share = left / np.linalg.norm(truth[inside])
        yield f"EPI distortion of 8 mm: the error left by `--{name}`", f"{share:.0%}", target


def known_transforms(scan, tensors):
    rng, grid, inside = np.random.default_rng(1), scan.grid, tensors.mask.data
    points = grid.to_world(np.argwhere(inside)[::20])
    noise = rng.normal(size=(*grid.shape, 3))
    bend = ndimage.gaussian_filter(noise, (*(14 / grid.voxel_size), 0), mode="wrap")
    bend = tw.Image(8 * bend / np.linalg.norm(bend[inside], axis=1).max(), scan.affine)
    rigid = linear(rng, points.mean(axis=0), 15, 15)
    shear = np.eye(4) + np.pad(rng.uniform(-0.08, 0.08, (3, 3)), (0, 1))
    for model, metric, truth in (
        ("rigid", "correlation", tw.Transform(rigid)),
        ("scaled", "correlation", tw.Transform(rigid @ np.diag([1.08, 0.93, 1.04, 1]))),
        ("affine", "correlation", tw.Transform(rigid @ shear)),
        *(("deformable", m, tw.Transform(rigid, displacement=bend)) for m in ("correlation", "kl")),
    ):
        fixed = tw.warp(tensors, truth, reference=grid)
        found = tw.align(tensors, fixed, model=model, metric=metric)
        at = truth.to_fixed(points)
        at = at[fixed.mask.sample(at) > 0.5]
        miss = distance(found.to_moving(at), truth.to_moving(at))
        target = "1 mm" if model == "deformable" else "0.5 mm"
        yield f"Tensors, {model}, by {'kl' if metric == 'kl' else 'FA'}", f"{miss:.2f} mm", target


def known():
    scan = tw.load_scan(BRAIN)
    tensors = tw.fit_tensors(scan)
    yield known_motion(scan, tensors.mask.data)
    yield from known_distortion(scan, tensors)
    yield from known_transforms(scan, tensors)


def blip_directions():
    pair = [tw.load_scan(PAIR / f"dwi_{name}.nii.gz") for name in ("AP", "PA")]
    measured, t1 = tw.load_fieldmap(PAIR / "fmap_phasediff.nii.gz"), tw.load_image(T1)
    fields = {"None": [tw.fit_tensors(scan) for scan in pair]}
    for name, options in {
        "Motion and eddy currents": lambda other: {},
        "and `--fieldmap`": lambda other: {"fieldmap": measured},
        "and `--reverse`": lambda other: {"reverse": other},
        "and `--anatomy`": lambda other: {"anatomy": t1},
        "and `--fieldmap --anatomy`": lambda other: {"fieldmap": measured, "anatomy": t1},
    }.items():
        corrected = (tw.correct(pair[n], **options(pair[1 - n])) for n in (0, 1))
        fields[name] = [tw.fit_tensors(scan) for scan in corrected]
    inside = np.all([field.mask.data for both in fields.values() for field in both], axis=0)
    for name, both in fields.items():
        found = tw.stats.variability(both, mask=tw.Image(inside, pair[0].affine)).medians
        likeness = np.corrcoef([field.fa.data[inside] for field in both])[0, 1]
        yield name, f"{found['fa_sd']:.4f}", f"{1e6 * found['trace_sd']:.0f}", f"{likeness:.3f}"


def rescans():
    fixed, moving = (
        tw.fit_tensors(tw.load_scan(RESCAN / f"{n}.nii.gz")) for n in ("ortho", "2axis")
    )
    white = fixed.fa.data > 0.4
    for name, transform in {
        "As the scanner placed them": None,
        "`rigid`": tw.align(moving, fixed),
        "`deformable`, by FA": tw.align(moving, fixed, model="deformable"),
        "`deformable`, by `kl`": tw.align(moving, fixed, model="deformable", metric="kl"),
    }.items():
        other = tw.warp(moving, transform, reference=fixed)
        cosines = np.abs((fixed.v1.data * other.v1.data).sum(axis=3))[white & other.mask.data]
        yield name, f"{np.degrees(np.arccos(np.median(cosines))):.2f}°"


def main():
    table(HEAD, speed())
    table(("Put on the real brain", "Comes back within", "Target"), known())
    table(
        ("Correction", "SD of FA", "SD of the trace, μm²/s", "Correlation of FA"), blip_directions()
    )
    table(("Alignment", "Median angle"), rescans())
