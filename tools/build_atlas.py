"""Compute the atlas that ships in the package: ``python build_atlas.py SCAN``.

SCAN is the sample brain. It is tracked, and laid on the symmetric MNI152 brain both as it is and
mirrored. So each bundle draws on both hemispheres, and the atlas favors neither side.
"""

import sys
from dataclasses import replace

import numpy as np

import tractwise as tw
from tractwise.io.images.mni152 import load_mni152
from tractwise.io.tracts.atlases import SHIPPED, write_atlas

CREDIT = (
    "Computed by Tractwise from one scan in neurolabusc/dcm_qa_philips (Bangalore_2008; "
    "Chris Rorden, G. Venkatasubramanian and B. Holla, NIMHANS; BSD-2). Model-labelled."
)
GRID = tw.Grid((79, 97, 82), [[2, 0, 0, -78], [0, 2, 0, -114], [0, 0, 2, -76], [0, 0, 0, 1]])
ALL = (-120, 120)


def box(x=ALL, y=ALL, z=ALL):
    """Return a block in MNI mm. One number is a plane."""
    low, high = np.array([(n - 0.5, n + 0.5) if np.isscalar(n) else n for n in (x, y, z)]).T
    affine = np.diag([*(high - low), 1])
    affine[:3, 3] = (low + high) / 2
    return tw.Image(np.ones((1, 1, 1), dtype=bool), affine)


MIDLINE = box(x=0)
OCCIPITAL = box((-45, -5), -72, (-16, 24))
PEDUNCLE, CAPSULE = box((-13, -1), (-29, -14), -27), box((-30, -16), (-26, -6), 9)
GENICULATE = tw.Sphere((-22, -25, -4), 9)
PONS = box((-12, -1), (-34, -16), -40)
# Where each part of the corticospinal tract meets the precentral gyrus.
MOTOR = {
    "leg": tw.Sphere((-10, -27, 66), 8),
    "hip": tw.Sphere((-23, -23, 63), 7),
    "hand": tw.Sphere((-36, -20, 55), 7),
    "face": tw.Sphere((-50, -7, 33), 7),
}
# The regions that each other bundle passes through, and those that it avoids.
RECIPE = {
    "arcuate_left": (
        [
            box((-46, -28), -18, (16, 38)),
            box((-58, -32), (-60, -32), 4),
            box((-60, -28), -4, (5, 45)),
        ],
        [box(x=-22), box(y=-68), box((-45, 0), 0, (-40, 5))],
    ),
    "optic_radiation_left": (
        [GENICULATE, box((-32, -5), -76, (-8, 18))],
        [MIDLINE, box(z=28), box(z=-18), box(y=0)],
    ),
    "uncinate_left": (
        [box((-36, -10), 24, (-22, 2)), box((-50, -24), (-6, 20), -26)],
        [MIDLINE, box(y=-14), box(z=22)],
    ),
    "cingulum_left": (
        [box((-14, -2), 8, (24, 42)), box((-15, -2), -32, (24, 46))],
        [MIDLINE, box(x=-24), box(z=52)],
    ),
    "inferior_longitudinal_left": (
        [OCCIPITAL, box((-56, -32), -10, (-36, -13))],
        [MIDLINE, box(y=(0, 90), z=(-12, 60)), box(z=32), box((-22, 0), (-40, 0))],
    ),
    "inferior_fronto_occipital_left": (
        [OCCIPITAL, box((-39, -22), 2, (-17, 0)), box((-42, -10), 28, (-18, 20))],
        [MIDLINE, box(z=38), box(z=-24)],
    ),
    "forceps_major": (
        [box((-32, -4), -72, (-6, 34)), box((4, 32), -72, (-6, 34)), box(0, (-48, -28), (4, 28))],
        [box(y=-24)],
    ),
    "forceps_minor": (
        [box((-28, -4), 44, (-16, 28)), box((4, 28), 44, (-16, 28)), box(0, (16, 36), (-6, 20))],
        [box(y=10)],
    ),
}


def mirrored(tracts):
    """Return streamlines on the other side."""
    return replace(tracts, points=tracts.points * (-1, 1, 1))


def in_mni(tensors):
    """Return the transform to the mean of the FA and its mirror image; and that mean."""
    rough = tw.warp(
        tensors.fa, tw.align(tensors, load_mni152(), model="deformable"), reference=GRID
    )
    mean = tw.Image((rough.data + rough.data[::-1]) / 2, GRID.affine)
    for _ in range(2):
        transform = tw.align(tensors, mean, model="deformable")
        own = tw.warp(tensors.fa, transform).data
        mean = tw.Image((own + own[::-1]) / 2, GRID.affine)
    return transform, mean


def corticospinal(tensors, transform, tracts):
    """Return the left tract in parts. Those that streamlines miss are found as routes."""
    stem = tw.select(tracts, include=[PEDUNCLE, PONS, CAPSULE], exclude=[MIDLINE, box(y=-52)])
    parts = []
    for name, cortex in MOTOR.items():
        part = tw.select(stem, include=cortex)
        if len(part) < 40:
            part = tw.Tractogram.concatenate(routes(tensors, transform, cortex))
        part = tw.select(part, exclude=[box(y=-42, z=(0, 90)), box(x=(-90, -20), z=-30)])
        parts.append(above_medulla(part).named(name))
    between = tw.select(stem, include=box((-42, -4), (-36, -12), 56), exclude=list(MOTOR.values()))
    parts.append(above_medulla(between))
    return tw.Tractogram.concatenate(parts)


def above_medulla(tracts):
    """Cut off what runs on into the cord, which few scans cover."""
    return tw.Tractogram.from_streamlines(line[line[:, 2] > -52] for line in tracts)


def from_geniculate(tracts):
    """Keep of each streamline what lies behind its nearest point to the lateral geniculate."""
    lines = (line if line[0, 1] > line[-1, 1] else line[::-1] for line in tracts)
    return tw.Tractogram.from_streamlines(
        line[np.linalg.norm(line - GENICULATE.center, axis=1).argmin() :] for line in lines
    )


def routes(tensors, transform, cortex):
    """Yield, for each hemisphere, the routes from the pons that pass the capsule."""
    for side in 1, -1:
        spheres = (tw.Sphere((-6, -25, -38), 6), cortex)
        ends = [
            tw.Sphere(transform.to_moving(np.multiply(s.center, (side, 1, 1))), s.radius)
            for s in spheres
        ]
        for route in tw.connect(tensors, ends, check_support=False).routes:
            found = tw.warp(tw.Tractogram(route.tracts.points, route.tracts.offsets), transform)
            found = found if side > 0 else mirrored(found)
            yield tw.select(found, include=[CAPSULE, PEDUNCLE], exclude=MIDLINE)


def tracked(path):
    """Return the scan's tensors, their transform, the reference, and streamlines of both sides."""
    scan = tw.load_scan(path)
    tensors = tw.fit_tensors(tw.prepare.estimate_correction(scan).apply(tw.denoise(scan)))
    transform, reference = in_mni(tensors)
    tracts = tw.track(tensors, seeds_per_voxel=4, min_fa=0.18, min_length=20)
    own = tw.warp(tw.Tractogram(tracts.points, tracts.offsets), transform)
    return tensors, transform, reference, tw.Tractogram.concatenate([own, mirrored(own)])


def dissected(tensors, transform, tracts):
    """Return the bundles of the left side and of the middle."""
    index = tw.bundles.VoxelIndex(tracts)
    found = {"corticospinal_left": corticospinal(tensors, transform, index)}
    for name, (include, exclude) in RECIPE.items():
        found[name] = tw.select(index, include=include, exclude=exclude)
    found["optic_radiation_left"] = from_geniculate(found["optic_radiation_left"])
    return found


def others(tracts, bundles):
    """Return a sample of the streamlines that are unlike any of the bundles'."""
    some = tracts[np.random.default_rng(0).choice(len(tracts), 30_000, replace=False)]
    for side in 1, -1:  # whatever runs on from the geniculate is still optic radiation
        ends = (
            tw.Sphere(np.multiply(GENICULATE.center, (side, 1, 1)), GENICULATE.radius),
            box(y=-72),
        )
        some = tw.Tractogram.concatenate(
            [tw.select(some, exclude=ends[0]), tw.select(some, include=ends[0], exclude=ends[1])]
        )
    classifier = tw.bundles.train_classifier([bundles], trees=5, reach=7, align=False)
    return some[tw.bundles.classify(some, classifier, align=False).groups["other"]]


def main(path):
    """Write the atlas."""
    tensors, transform, reference, tracts = tracked(path)
    found = dissected(tensors, transform, tracts)
    parted = tw.atlas.build_atlas({"tract": found.pop("corticospinal_left")}, reference, count=40)
    bundles = {"corticospinal_left": parted.bundles["tract"]}
    bundles |= tw.atlas.build_atlas(found, reference, count=120).bundles
    for name in [name for name in bundles if name.endswith("_left")]:
        bundles[name.replace("_left", "_right")] = mirrored(bundles[name])
    rest = tw.atlas.build_atlas({**bundles, "other": others(tracts, bundles)}, reference, count=250)
    levels = tw.Image(np.round(reference.data * 128).astype(np.float32) / 128, reference.affine)
    atlas = tw.core.Atlas(bundles, levels, others=rest.others, credit=CREDIT)
    for file in SHIPPED.glob("*.trx"):
        file.unlink()
    SHIPPED.mkdir(parents=True, exist_ok=True)
    write_atlas(SHIPPED, atlas)


if __name__ == "__main__":
    main(sys.argv[1])
