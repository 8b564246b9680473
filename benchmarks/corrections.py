"""Corrections and registration: speed beside SimpleITK, and accuracy on real scans."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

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

PAIR, RESCAN = DATA / "brain_ap_pa", DATA / "brain_rescan"
T1, MNI = PAIR / "T1w.nii.gz", DATA / "bundles/hcp1065/T1w_1mm.nii.gz"


def itk_affine():
    """Align by Mattes mutual information: rigidly from the scanner's placement, then affinely."""
    import SimpleITK as sitk

    def refine(transform, fixed, moving, shrinks, shares):
        method = sitk.ImageRegistrationMethod()
        method.SetInitialTransform(transform)
        method.SetMetricAsMattesMutualInformation(32)
        method.SetMetricFixedMask(fixed > 0)
        method.SetMetricSamplingStrategy(method.RANDOM)
        method.SetMetricSamplingPercentagePerLevel(shares, seed=1)
        method.SetInterpolator(sitk.sitkLinear)
        method.SetOptimizerAsRegularStepGradientDescent(2, 0.01, 100, relaxationFactor=0.7)
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetShrinkFactorsPerLevel(shrinks)
        method.SetSmoothingSigmasPerLevel([shrink / 2 for shrink in shrinks])
        method.Execute(fixed, moving)

    def work():
        images = [sitk.ReadImage(path, sitk.sitkFloat32) for path in (MNI, T1)]
        center = images[0].TransformIndexToPhysicalPoint([n // 2 for n in images[0].GetSize()])
        rigid = sitk.Euler3DTransform(center)
        refine(rigid, *images, [8], [1])
        affine = sitk.AffineTransform(rigid.GetMatrix(), rigid.GetTranslation(), center)
        refine(affine, *images, [8, 4, 2], [1, 0.3, 0.05])
        sitk.WriteTransform(affine, "itk.tfm")

    return work


def apart_in_mm():
    brain = tw.load_image(MNI)
    points = brain.grid.to_world(np.argwhere(brain.data > 0)[::500])
    return distance(*(tw.load_transform(name).to_moving(points) for name in ("t.h5", "itk.tfm")))


def ours(line, *paths):
    once(words(f"tractwise {line} --force --quiet", *paths))  # compiles
    return processes(words(f"tractwise {line} --force --quiet", *paths))


def deformable():
    """Align one head's FA to another's, and judge both tools by MD, which neither sees."""
    for name, scan in ("moving", RESCAN / "ortho.nii.gz"), ("fixed", BRAIN):
        once(words(f"tractwise fit {{}} -o {name} --quiet", scan))
    images = "moving/fa.nii.gz fixed/fa.nii.gz"
    cost = ours(f"align {images} -o fa.h5 --model deformable")
    theirs = processes(words(f"mrregister -force {images} -nl_warp warp.mif back.mif"))
    once(words("mrtransform moving/md.nii.gz -warp warp.mif -interp linear theirs.nii"))
    own, other = apart(likeness)
    return versus(f"`align`, deformable: r = {own:.2f}", cost, f"`mrregister`: {other:.2f}", theirs)


def likeness():
    fixed, moving = (tw.load_image(f"{name}/md.nii.gz") for name in ("fixed", "moving"))
    moved = tw.warp(moving, tw.load_transform("fa.h5")), tw.load_image("theirs.nii")
    values = [image.sample(fixed.grid.centers(), outside=0) for image in moved]
    inside = (fixed.data > 0) & (values[0] > 0) & (values[1] > 0)
    return [np.corrcoef(fixed.data[inside], own[inside])[0, 1] for own in values]


def speed():
    yield alone("`correct`", ours("correct {} c.nii.gz", BRAIN))
    affine = ours("align {} {} -o t.h5 --model affine", T1, MNI)
    theirs = in_process(itk_affine, warm=False)
    yield versus("`align`, affine", affine, f"SimpleITK, {apart_in_mm():.1f} mm from ours", theirs)
    yield deformable()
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
    return "Motion of 3 mm and 3°, eddy currents of 2%: the worst volume", result


def known_distortion(scan, tensors):
    grid, inside, centers = scan.grid, tensors.mask.data, scan.grid.centers()
    middle = centers[inside].mean(axis=0)
    bumps = ((0, 50, -15), 22, 8), ((45, 0, -25), 18, -5), ((-45, 0, -25), 18, -5)

    def field(at):
        return sum(mm * np.exp(-((at - middle - c) ** 2).sum(-1) / 2 / s**2) for c, s, mm in bumps)

    def distorted(sign, brightness=1):
        way, points = sign * grid.axes[:, 1], centers
        for _ in range(10):
            points = centers - field(points)[..., None] * way
        stretch = 1 + field(points + way / 2) - field(points - way / 2)
        few = scan.take(range(7))
        volumes = np.moveaxis(few.data, 3, 0) * brightness
        data = [resampled(volume, grid, points) / stretch for volume in volumes]
        facts = {"PhaseEncodingDirection": "j" if sign > 0 else "j-", "TotalReadoutTime": 0.05}
        return replace(few, data=np.stack(data, axis=-1), metadata=facts)

    truth, blipped = field(centers), distorted(1)
    like_t1 = scan.b0.data.clip(0) ** 0.3 * np.exp(-700 * tensors.md.data) * (1 + tensors.fa.data)
    fluid = np.clip(1000 * tensors.md.data - 0.7, 0, 1)
    later_echo = fluid + (1 - fluid) * (0.8 - 0.15 * tensors.fa.data)
    gain = 1 + 0.25 * np.sin((centers - middle) @ grid.axes[:, 1] / 35)
    for name, source, case in (
        ("fieldmap", tw.core.FieldMap(tw.Image(truth / 0.05 / 1.75, scan.affine)), ""),
        ("reverse", distorted(-1), ""),
        ("reverse", distorted(-1, later_echo * gain), ", with another contrast and a gain of ±25%"),
        ("anatomy", tw.Image(like_t1 * inside, scan.affine), ""),
    ):
        found = tw.prepare.estimate_correction(blipped, motion=False, **{name: source})
        left = np.linalg.norm((found.displacement.data - truth)[inside])
        share = left / np.linalg.norm(truth[inside])
        yield f"EPI distortion of 8 mm: the error left by `--{name}`{case}", f"{share:.0%}"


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
        yield f"Tensors, {model}, by {'kl' if metric == 'kl' else 'FA'}", f"{miss:.2f} mm"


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
    table(("Put on the real brain", "Comes back within"), known(), "known_distortions.csv")
    table(
        ("Correction", "SD of FA", "SD of the trace, μm²/s", "Correlation of FA"), blip_directions()
    )
    table(("Alignment", "Median angle"), rescans())
