"""Compute the atlas that ships in the package: ``python build_atlas.py DATA``.

DATA is the folder of sample scans. Each brain is corrected, and its FODs are laid on the symmetric
MNI152 brain both as they are and mirrored. The bundles are dissected in the mean of those, so the
atlas favors neither side.
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import atlas_regions as regions
import numpy as np
from atlas_regions import GRID

import tractwise as tw
from tractwise._numerics.harmonics.basis import sh_rotation
from tractwise.bundles.features import closest, equidistant, even_sample
from tractwise.core.resampling import resample, smooth
from tractwise.io.images.mni152 import load_mni152
from tractwise.io.tracts.atlases import SHIPPED, write_atlas

# Every whole brain that has the directions for an FOD, and its weight: its weighted volumes.
BRAINS = {
    "brain/dwi.nii.gz": 32,
    "exam": 40,
    "brain_rescan/ortho.nii.gz": 20,
    "brain_rescan/2axis.nii.gz": 20,
}
CREDIT = (
    "Computed by Tractwise from scans in neurolabusc/dcm_qa_philips, dcm_qa_xa30 and dcm_qa_dti "
    "(Rorden, Venkatasubramanian, Holla, Cheng, Innis, Levitas; BSD-2), with regions of "
    "CerebrA (Manera et al. 2020). Model-labelled; no anatomist has checked it."
)
COUNT = 120  # streamlines of a bundle
_SEEDS, _ENOUGH, _ROUNDS = 20_000, 3000, 24
_POINTS = 12


def fitted(scan):
    """Return super-resolved FODs of a corrected scan. Averaging takes away their noise."""
    with tempfile.TemporaryDirectory() as folder:
        tw.run(scan, folder, full=True, skip=["bundles"], report=False, count=10)
        return tw.fit_odfs(tw.load_scan(Path(folder, "corrected.nii.gz")), order=8)


def template(fields, weights):
    """Return the symmetric mean of FODs in MNI space, and that of their FA."""

    def mean(volumes, masks):
        shares = np.array([weight * mask for weight, mask in zip(weights, masks, strict=True)])
        total = sum(x * share[..., None] for x, share in zip(volumes, shares, strict=True))
        return total, (shares.sum(axis=0) + shares.sum(axis=0)[::-1])[..., None] + 1e-9

    target = load_mni152()
    brain = target.sample(GRID.centers(), outside=0) > 0
    brain &= brain[::-1]
    for _ in range(3):
        transforms = [tw.align(field.tensors, target, model="deformable") for field in fields]
        pairs = list(zip(fields, transforms, strict=True))
        masks = [tw.warp(f.mask, t, reference=GRID).data for f, t in pairs]
        maps = [tw.warp(f.tensors.fa, t, reference=GRID).data[..., None] for f, t in pairs]
        total, shares = mean(maps, masks)
        target = tw.Image(((total + total[::-1]) / shares)[..., 0] * brain, GRID.affine)
    fods = []
    for field, transform in pairs:
        sh = tw.warp(field, transform, reference=GRID, interpolation="linear").data
        fods.append(np.pad(sh / field._usual_rise, [(0, 0)] * 3 + [(0, 45 - sh.shape[3])]))
    total, shares = mean(fods, masks)
    both = total + total[::-1] @ sh_rotation(np.diag([-1.0, 1, 1]), 8).T
    return tw.OdfField(both / shares * brain[..., None], GRID.affine), target


def image(mask):
    """Return a region."""
    return tw.Image(mask, GRID.affine)


def bare(tracts):
    """Return streamlines without their data."""
    return tw.Tractogram(tracts.points, tracts.offsets)


def mirrored(tracts):
    """Return streamlines on the other side."""
    return replace(tracts, points=tracts.points * (-1, 1, 1))


def dissected(fods, fa, definition):
    """Return the streamlines that meet a definition, each running from its first end."""
    inside = (regions.X < 1) & (fa.data > 0.09)
    if definition.deep is not None:
        inside &= ~definition.deep
    waypoints, (first, last) = definition.waypoints, map(image, definition.ends)
    lines = []
    for seed in range(_ROUNDS):
        seeds = image(waypoints[seed % len(waypoints)] & inside)
        tracts = tw.track(
            fods,
            method="ifod2",
            seeds=seeds,
            mask=image(inside),
            count=_SEEDS,
            seed=seed,
            cone=30,
            power=2,
            min_amplitude=0.06,
            max_length=200,
        )
        tracts = tw.select(
            bare(tracts),
            include=list(map(image, waypoints)),
            exclude=list(map(image, definition.avoids)),
        )
        ends = tracts.points[np.array([tracts.offsets[:-1], tracts.offsets[1:] - 1])]
        starts, stops = (
            x.sample(ends, interpolation="nearest", outside=0) > 0 for x in (first, last)
        )
        lines += list(tracts[starts[0] & stops[1]])
        lines += [line[::-1] for line in tracts[starts[1] & stops[0]]]
        if len(lines) >= _ENOUGH and seed + 1 >= len(waypoints):
            break
    return tw.Tractogram.from_streamlines(lines)


def spread(tracts, count):
    """Choose streamlines that have close neighbors, half at random and half the most unlike those.

    A random sample alone would be nearly all of the bundle's easiest path, and lose its fans.
    """
    lines = equidistant(tracts, _POINTS)
    gaps = np.empty(len(lines))
    for half in 0, 1:
        gaps[half::2] = closest(lines[half::2], lines[1 - half :: 2])[1]
    kept = np.flatnonzero(gaps <= np.quantile(gaps, 0.75))
    chosen = list(kept[even_sample(len(kept), count // 2)])
    while len(chosen) < min(count, len(kept)):
        chosen.append(kept[closest(lines[kept], lines[chosen])[1].argmax()])
    return tracts[np.array(chosen)]


def in_motor_parts(tracts):
    """Return the corticospinal tract with a group for each part of the motor cortex."""
    tops = tracts.points[tracts.offsets[1:] - 1]
    nearest = np.linalg.norm(tops[:, None] - list(regions.MOTOR.values()), axis=2).argmin(axis=1)
    parts = (spread(tracts[nearest == n], 40).named(name) for n, name in enumerate(regions.MOTOR))
    return tw.Tractogram.concatenate([*parts, tracts[even_sample(len(tracts), 60)]])


def with_meyers_loop(tracts, loop):
    """Return the optic radiation with a group that loops farther forward than most of it does."""
    return tw.Tractogram.concatenate([spread(tracts, COUNT - 40), spread(loop, 40).named("loop")])


def across(half):
    """Join each half of a commissure to its mirror image."""
    lefts = (line[line[:, 0] < -0.5] for line in half)
    return tw.Tractogram.from_streamlines(np.r_[x[::-1], x * (-1, 1, 1)] for x in lefts)


def compact(tracts):
    """Return smooth streamlines of few points."""
    return replace(resample(smooth(tracts, passes=6), spacing=3.5), grid=GRID)


def bundles_of(dissect):
    """Return all bundles by name, given what dissects a definition."""
    bundles = {}
    paired = regions.association() | regions.limbic() | regions.projection()
    for name, definition in paired.items():
        tracts = dissect(definition)
        if name == "corticospinal":
            left = in_motor_parts(tracts)
        elif name == "optic_radiation":
            left = with_meyers_loop(tracts, dissect(regions.meyers_loop()))
        else:
            left = spread(tracts, COUNT)
        bundles |= {f"{name}_left": compact(left), f"{name}_right": mirrored(compact(left))}
    for name, definition in regions.commissures().items():
        bundles[name] = compact(across(spread(dissect(definition), COUNT)))
    return bundles


def others(fods, fa, bundles):
    """Return a sample of the streamlines that are unlike any of the bundles'."""
    tracts = bare(tw.track(fods, mask=image(fa.data > 0.15), count=6000, min_length=20))
    known = equidistant(tw.Tractogram.concatenate(map(bare, bundles.values())), _POINTS)
    unlike = tracts[closest(equidistant(tracts, _POINTS), known)[1] > 9]
    return replace(resample(unlike[:1500], points=_POINTS), grid=GRID)


def atlas_of(fods, fa):
    """Return the atlas of a template."""
    bundles = bundles_of(partial(dissected, fods, fa))
    levels = tw.Image(np.round(fa.data * 128).astype(np.float32) / 128, fa.affine)
    return tw.core.Atlas(bundles, levels, others=others(fods, fa, bundles), credit=CREDIT)


def main(data):
    """Write the atlas."""
    fields = [fitted(Path(data, name)) for name in BRAINS]
    atlas = atlas_of(*template(fields, BRAINS.values()))
    for file in SHIPPED.glob("*.trx"):
        file.unlink()
    write_atlas(SHIPPED, atlas)


if __name__ == "__main__":
    main(sys.argv[1])
