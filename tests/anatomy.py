"""Pairs of regions that are joined, and pairs that are not: in a brain, and in FiberCup.

A model placed the spheres. The HCP1065 atlas (Yeh 2022) judges the brain's pairs, and the drawing
that is published with FiberCup (Fillard et al. 2011) its own.
"""

from functools import cache
from itertools import combinations

import numpy as np

import tractwise as tw
from helpers import sample

# Center and radius in MNI152 mm, on the right. The left is its mirror image.
SPHERES = {
    "peduncle": ((14, -18, -12), 7),
    "geniculate": ((24, -27, -1), 7),
    "thalamus": ((11, -3, 8), 7),
    "motor": ((22, -24, 56), 10),
    "premotor": ((14, 8, 56), 9),
    "operculum": ((44, 10, 20), 9),
    "frontal pole": ((16, 50, 12), 10),
    "orbitofrontal": ((22, 34, -8), 9),
    "anterior cingulum": ((8, 20, 28), 7),
    "posterior cingulum": ((10, -44, 30), 7),
    "superior parietal": ((20, -50, 54), 9),
    "inferior parietal": ((44, -48, 36), 9),
    "anterior temporal": ((40, -2, -24), 9),
    "posterior temporal": ((48, -44, -4), 9),
    "occipital": ((20, -82, 8), 10),
}
SIDES = {"left": -1, "right": 1}
REGIONS = {
    f"{side} {name}": ((sign * x, y, z), radius)
    for name, ((x, y, z), radius) in SPHERES.items()
    for side, sign in SIDES.items()
}
_IN_EACH_HEMISPHERE = {
    "corticospinal": ("peduncle", "motor"),
    "parietopontine": ("peduncle", "superior parietal"),
    "optic radiation": ("geniculate", "occipital"),
    "anterior thalamic radiation": ("thalamus", "frontal pole"),
    "superior thalamic radiation": ("thalamus", "premotor"),
    "arcuate": ("operculum", "posterior temporal"),
    "posterior arcuate": ("inferior parietal", "posterior temporal"),
    "frontal aslant": ("operculum", "premotor"),
    "cingulum": ("anterior cingulum", "posterior cingulum"),
    "uncinate": ("orbitofrontal", "anterior temporal"),
    "inferior fronto-occipital": ("orbitofrontal", "occipital"),
    "inferior longitudinal": ("anterior temporal", "occipital"),
}
_COMMISSURAL = {
    "forceps minor": "frontal pole",
    "premotor callosum": "premotor",
    "motor callosum": "motor",
    "forceps major": "occipital",
}
JOINED = {
    f"{side} {tract}": (f"{side} {a}", f"{side} {b}")
    for tract, (a, b) in _IN_EACH_HEMISPHERE.items()
    for side in SIDES
} | {tract: (f"left {end}", f"right {end}") for tract, end in _COMMISSURAL.items()}
LEAST_STREAMLINES = 10  # of the atlas, through both regions of a joined pair
_MARGIN = 7  # mm around both regions of an unjoined pair, for differences between brains
_LEAST_DISTANCE = 50  # mm; the atlas has few short fibers, so it cannot deny them


@cache
def _distances():
    """How far each streamline of the atlas stays from each region, in mm."""
    files = sorted(sample("bundles/hcp1065/tracts").glob("*.tck"))
    atlas = tw.resample(tw.Tractogram.concatenate(map(tw.load_tractogram, files)), spacing=1)
    return {
        name: np.minimum.reduceat(np.linalg.norm(atlas.points - center, axis=1), atlas.offsets[:-1])
        - radius
        for name, (center, radius) in REGIONS.items()
    }


def atlas_streamlines(a, b, margin=0):
    return int(((_distances()[a] < margin) & (_distances()[b] < margin)).sum())


def unjoined():
    """The hard pairs: two tracts in a row join them, but no streamline, on either side."""

    def mirrored(name):
        side, region = name.split(" ", 1)
        return f"{'left' if side == 'right' else 'right'} {region}"

    def is_joined(a, b):
        return atlas_streamlines(a, b) >= LEAST_STREAMLINES

    return [
        (a, b)
        for a, b in combinations(REGIONS, 2)
        if np.linalg.norm(np.subtract(REGIONS[a][0], REGIONS[b][0])) >= _LEAST_DISTANCE
        and atlas_streamlines(a, b, _MARGIN) == 0
        and atlas_streamlines(mirrored(a), mirrored(b), _MARGIN) == 0
        and any(is_joined(a, c) and is_joined(b, c) for c in REGIONS)
    ]


def template_transform(tensors):
    """The transform whose `to_fixed` carries the atlas's points into a brain."""
    template = tw.load_image(sample("bundles/hcp1065/qa_2mm.nii.gz"))
    return tw.align(template, tensors, model="deformable", spacing=12)


def placed_regions(tensors):
    """The spheres in a brain, but for those that its scan covers by less than half."""
    transform, placed = template_transform(tensors), {}
    for name, (center, radius) in REGIONS.items():
        center = transform.to_fixed([center])[0]
        corners = center + radius / 2 * (np.indices((3, 3, 3)).reshape(3, -1).T - 1)
        if tensors.mask.sample(corners, interpolation="nearest", outside=0).mean() > 0.5:
            placed[name] = tw.Sphere(tuple(center.round(1).tolist()), radius)
    return placed


# The ends of FiberCup's bundles, numbered as in its drawing, in the scans' mm.
FIBERCUP_ENDS = {
    name: tw.Sphere((x, y, 3), 6)
    for name, (x, y) in {
        "1 left": (69, 145),
        "1 right": (116, 145),
        "2 top": (49, 132),
        "2 bottom": (119, 24),
        "3 left": (38, 117),
        "3 right": (146, 117),
        "4 top": (31, 69),
        "4 bottom": (38, 51),
        "stem": (70, 24),
        "5": (157, 68),
        "6": (151, 104),
        "7": (135, 133),
    }.items()
}
FIBERCUP_JOINED = [
    ("1 left", "1 right"),
    ("2 top", "2 bottom"),
    ("3 left", "3 right"),
    ("4 top", "4 bottom"),
    ("stem", "5"),
    ("stem", "6"),
    ("stem", "7"),
]
FIBERCUP_UNJOINED = [ends for ends in combinations(FIBERCUP_ENDS, 2) if ends not in FIBERCUP_JOINED]
FIBERCUP_MIN_FA = 0.05  # its fibers have an FA of about 0.1


def fibercup(acquisition, fit):
    scan = tw.load_scan(sample(f"phantoms/fibercup/{acquisition}.nii.gz"))
    return fit(scan, mask=tw.load_region(sample("phantoms/fibercup/wm.nii.gz")))
