"""What defines each bundle of the shipped atlas: two end regions, waypoints, and what it avoids.

All are of the left side, in MNI mm. A commissure is defined up to the midline, and then mirrored.
Gyri and nuclei are CerebrA's. A model chose these regions from its knowledge of the papers that are
named. The coordinates are its own, and no anatomist has checked them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import tractwise as tw

GRID = tw.Grid((79, 97, 82), [[2, 0, 0, -78], [0, 2, 0, -114], [0, 0, 2, -76], [0, 0, 0, 1]])
X, Y, Z = np.moveaxis(GRID.centers(), 3, 0)
ALL = (-120, 120)

CATANI = "Catani and Thiebaut de Schotten (2008), Cortex 44, 1105-1132"
WAKANA = "Wakana et al. (2007), NeuroImage 36, 630-644"
WARRINGTON = "Warrington et al. (2020), NeuroImage 217, 116923"
THIEBAUT = "Thiebaut de Schotten et al. (2011), Nat Neurosci 14, 1245-1246"
HOFER = "Hofer and Frahm (2006), NeuroImage 32, 989-994"
STIELTJES = "Stieltjes et al. (2001), NeuroImage 14, 723-735"


class Definition(NamedTuple):
    """Seeds lie in the waypoints. Tracking stops in `deep`, where fibers run on past the end."""

    paper: str
    ends: tuple[np.ndarray, np.ndarray]
    waypoints: list[np.ndarray]
    avoids: list[np.ndarray]
    deep: np.ndarray | None = None


def box(x=ALL, y=ALL, z=ALL):
    """Return a block. One number is a plane."""
    spans = [(n - 1, n + 0.9) if np.isscalar(n) else n for n in (x, y, z)]
    return np.all(
        [(low <= c) & (c <= high) for c, (low, high) in zip((X, Y, Z), spans, strict=True)], axis=0
    )


def ball(center, radius):
    """Return a ball."""
    return np.linalg.norm(GRID.centers() - center, axis=3) <= radius


@cache
def _labels():
    """Return CerebrA's labels with the white matter given to any within 5 mm, and their numbers."""
    image, names = tw.io.load_parcellation("cerebra")
    labels = image.sample(GRID.centers(), interpolation="nearest", outside=0).astype(int)
    distances, nearest = ndimage.distance_transform_edt(labels == 0, 2, return_indices=True)
    numbers = {name.lower().removeprefix("left_"): n for n, name in names.items()}
    return labels, np.where(distances <= 5, labels[tuple(nearest)], 0), numbers


def gyri(names):
    """Return parts of CerebrA, with the white matter just under them."""
    _, grown, numbers = _labels()
    return np.isin(grown, [numbers[name] for name in names.split()])


def nucleus(name):
    """Return a part of CerebrA as it is."""
    labels, _, numbers = _labels()
    return labels == numbers[name]


GENICULATE = (-22, -25, -7)
# Where each part of the corticospinal tract meets the precentral gyrus.
MOTOR = {"leg": (-8, -27, 68), "hip": (-22, -23, 68), "hand": (-38, -20, 58), "face": (-54, -7, 36)}
OCCIPITAL = "lateral_occipital lingual cuneus pericalcarine"
TEMPORAL = "superior_temporal middle_temporal inferior_temporal"
PARIETAL = "superior_parietal inferior_parietal precuneus"
BROCA = "pars_opercularis pars_triangularis"
ORBITAL = "lateral_orbitofrontal medial_orbitofrontal pars_orbitalis"
MIDDLE_FRONTAL = "caudal_middle_frontal rostral_middle_frontal"
CENTRAL = "precentral postcentral paracentral"


def prefrontal():
    """Return the cortex ahead of the premotor areas."""
    return gyri(f"{ORBITAL} pars_triangularis rostral_middle_frontal superior_frontal") & (Y > 28)


def association():
    """Return the bundles within a hemisphere's cortex."""
    insular = box((-40, 0), 0, (-40, 8))  # the external and extreme capsules
    pole = gyri(f"{TEMPORAL} fusiform entorhinal")
    return {
        "arcuate": Definition(
            CATANI,
            (
                gyri(f"{BROCA} {MIDDLE_FRONTAL} precentral") & (Y < 36),
                gyri(TEMPORAL) & (Z < 8) & (Y < -24),
            ),
            [box((-48, -28), -22, (16, 38)), box((-58, -32), (-58, -32), 10)],
            [box(x=-22), box(y=-70), insular, box(y=(-120, -16), z=46)],
        ),
        "superior_longitudinal_1": Definition(
            THIEBAUT,
            (gyri("superior_frontal") & (Y > -4), gyri("superior_parietal precuneus")),
            [box((-24, -6), -10, (42, 66)), box((-26, -6), -32, (42, 68))],
            [box(z=26), box(x=-32), box((-14, 0), (-30, 10), (20, 36))],
        ),
        "superior_longitudinal_2": Definition(
            THIEBAUT,
            (gyri(MIDDLE_FRONTAL), gyri("inferior_parietal") & (Z > 20)),
            [box((-42, -22), -20, (28, 48))],
            [box(x=-18), box(y=(-120, 20), z=14)],
        ),
        "superior_longitudinal_3": Definition(
            THIEBAUT,
            (gyri(f"{BROCA} precentral") & (Y > -2) & (Z < 32), gyri("supramarginal")),
            [box((-54, -32), -16, (16, 34))],
            [box(x=-26), box(y=(-120, 0), z=10), insular],
        ),
        "middle_longitudinal": Definition(
            "Makris et al. (2009), Cereb Cortex 19, 777-785",
            (gyri("superior_temporal") & (Y > -22), gyri(PARIETAL) & (Z > 24)),
            [box((-58, -38), -26, (-8, 10)), box((-42, -24), (-64, -38), 20)],
            [box(y=(-24, 120), z=(14, 120)), box((-30, 0), (-30, 120))],
        ),
        "inferior_longitudinal": Definition(
            CATANI,
            (pole & (Y > -18), gyri(OCCIPITAL) & (Y < -66)),
            [box((-54, -34), -30, (-24, -2)), box((-48, -28), -54, (-16, 8))],
            [box(y=(0, 120), z=(-6, 120)), box(z=34), box((-24, 0), (-44, 0))],
        ),
        "inferior_fronto_occipital": Definition(
            CATANI,
            (prefrontal(), gyri(f"{OCCIPITAL} superior_parietal") & (Y < -62)),
            [box((-39, -22), 2, (-17, 0)), box((-44, -28), -40, (-12, 14))],
            [box(y=(-36, 16), z=18), box(z=-26), box((-20, 0), (-44, 6))],
        ),
        "uncinate": Definition(
            CATANI,
            (gyri(f"{ORBITAL} rostral_middle_frontal") & (Y > 20), pole & (Y > -12) & (Z < -20)),
            [box((-36, -16), 12, (-18, -2)), box((-44, -28), (-8, 8), -18)],
            [box(y=-16), box(z=18)],
        ),
        "frontal_aslant": Definition(
            "Catani et al. (2012), Cortex 48, 273-291",
            (gyri("superior_frontal") & box(y=(-8, 36), z=(46, 120)), gyri(BROCA)),
            [box((-36, -18), (0, 26), 34)],
            [box(y=-14), box(y=40), box((-28, 0), z=18)],
        ),
        "vertical_occipital": Definition(
            "Yeatman et al. (2014), PNAS 111, E5214-E5223",
            (
                gyri("lateral_occipital superior_parietal inferior_parietal") & (Z > 14),
                gyri("lateral_occipital fusiform inferior_temporal") & (Z < -4),
            ),
            [box((-46, -26), (-88, -62), 4)],
            [box(y=-54), box(x=-14)],
        ),
    }


def limbic():
    """Return the cingulum's two parts, and the fornix."""
    anterior = "rostral_anterior_cingulate caudal_anterior_cingulate medial_orbitofrontal"
    columns = box((-8, 0), (-10, 6), (-14, -2))
    return {
        "cingulum": Definition(
            WAKANA,
            (
                gyri(f"{anterior} superior_frontal") & (Y > 14),
                gyri("isthmus_cingulate precuneus") & (Y < -38),
            ),
            [box((-14, -2), 8, (24, 40)), box((-15, -2), -30, (26, 42))],
            [box(x=-24), box(y=(-30, 8), z=48), box(z=(-120, 0), y=(-120, 0))],
        ),
        "parahippocampal_cingulum": Definition(
            WAKANA,
            (
                gyri("isthmus_cingulate precuneus") & (Z > 6),
                gyri("parahippocampal entorhinal hippocampus") & (Y > -28) & (Z < -14),
            ),
            [box((-28, -14), -34, (-18, -4))],
            [box(x=-36), box(y=(-36, 120), z=(4, 120)), box(y=-70)],
            box(y=(-60, 0), z=(26, 120)),
        ),
        "fornix": Definition(
            CATANI,
            (box((-8, 0), (-10, 6), (-14, 2)), gyri("hippocampus amygdala") & (Y > -28) & (Z < -8)),
            [box((-8, 0), -12, (12, 20)), box((-30, -12), (-40, -28), 4)],
            [box(z=24), box(y=-44), box(y=8), box(x=-40)],
            columns | box((-40, -14), (-8, 120)),
        ),
    }


def projection():
    """Return the bundles of the thalamus, the brainstem and the cerebellum."""
    thalamus, cerebellum = nucleus("thalamus"), gyri("cerebellum_gray_matter")
    within = ndimage.binary_erosion(thalamus, iterations=2)
    vermis = gyri("vermal_lobules_i-v vermal_lobules_vi-vii")
    geniculate = ball(GENICULATE, 4.5)
    return {
        "corticospinal": Definition(
            WAKANA,
            (box((-10, 0), (-40, -18), (-54, -44)), gyri("precentral paracentral") & (Z > 22)),
            [
                box((-20, -8), (-24, -10), -14),
                box((-30, -16), (-26, -6), 8),
                box((-12, 0), (-30, -16), -32),
            ],
            [box(y=-46), box((-90, -20), z=-30), box(y=10)],
            box(z=(-120, -52)),
        ),
        "optic_radiation": Definition(
            "Sherbondy et al. (2008), J Vis 8(10), 12",
            (geniculate, gyri("pericalcarine") & (Y < -72)),
            [geniculate, box((-32, -26), (-30, -6), (-12, 2)), box((-42, -28), -48, (-8, 16))],
            [box(z=26), box(z=-24), box(y=4), box((-16, 0), (-50, 0))],
            ball(GENICULATE, 2),
        ),
        "anterior_thalamic_radiation": Definition(
            WAKANA,
            (thalamus, prefrontal()),
            [box((-24, -10), 8, (0, 16))],
            [box(y=-26), box(y=(-120, 4), z=-6)],
            within,
        ),
        "superior_thalamic_radiation": Definition(
            WARRINGTON,
            (
                thalamus,
                gyri(f"{CENTRAL} superior_frontal caudal_middle_frontal")
                & box(y=(-46, 20), z=(26, 120)),
            ),
            [box((-30, -16), (-32, 4), 22)],
            [box(z=-2), box((-12, 0), z=(22, 34))],
            within,
        ),
        "posterior_thalamic_radiation": Definition(
            "Wakana et al. (2004), Radiology 230, 77-87",
            (thalamus, gyri(f"{PARIETAL} {OCCIPITAL}") & (Y < -52) & (Z > 10)),
            [box((-38, -22), -40, (4, 32))],
            [box(z=-6), box(y=-8), box((-14, 0), (-52, -36), (0, 32))],
            within,
        ),
        "inferior_cerebellar_peduncle": Definition(
            STIELTJES,
            (box((-12, 0), (-48, -34), (-60, -50)), (cerebellum | vermis) & (Z > -34) & (Y < -46)),
            [box((-16, -6), (-48, -38), -42)],
            [box(y=-32), box(z=-8), box(x=-32)],
            box(y=(-50, 0), z=(-120, -56)),
        ),
        "superior_cerebellar_peduncle": Definition(
            STIELTJES,
            (ball((-14, -58, -34), 10), box((-10, 0), (-32, -14), (-20, -6))),
            [box((-10, -3), -40, (-32, -20))],
            [box(y=(-40, 0), z=-36), box(x=-26)],
            box(y=(-34, 0), z=(-10, 120)) | box(y=(-120, -62)),
        ),
    }


def meyers_loop():
    """Return the part of the optic radiation that turns well ahead of the geniculate."""
    whole = projection()["optic_radiation"]
    return whole._replace(waypoints=[whole.ends[0], box((-42, -26), -18, (-20, -2))])


def commissures():
    """Return the left halves of the callosum's parts, and of the middle cerebellar peduncle."""
    below = box(y=(-30, 10), z=6)  # the internal capsule and the fornix

    def half(paper, middle, cortex, *avoids):
        return Definition(paper, (box((-2, 0), *middle), cortex), [box(-4, *middle)], list(avoids))

    premotor = gyri("superior_frontal caudal_middle_frontal") & box(y=(-14, 28), z=(36, 120))
    splenium = (-48, -28), (4, 28)
    return {
        "forceps_minor": half(WAKANA, ((14, 36), (-6, 22)), prefrontal() & (Y > 40), box(y=8)),
        "callosum_premotor": half(HOFER, ((-12, 20), (16, 32)), premotor, below, box(y=-22)),
        "callosum_sensorimotor": half(HOFER, ((-36, -8), (18, 32)), gyri(CENTRAL), below),
        "callosum_parietal": half(HOFER, splenium, gyri(PARIETAL) & (Z > 30), below, box(y=-20)),
        "callosum_temporal": half(
            HOFER,
            splenium,
            gyri(f"{TEMPORAL} fusiform") & (Z < 0) & (Y > -50),
            box(y=-60),
            box((-26, 0), (-34, 120), (-120, 10)),
        ),
        "forceps_major": half(WAKANA, splenium, gyri(OCCIPITAL) & (Y < -72), box(y=-24)),
        "middle_cerebellar_peduncle": half(
            STIELTJES,
            ((-32, -12), (-44, -22)),
            gyri("cerebellum_gray_matter") & (Y < -48),
            box(z=-16),
            box((-12, 0), (-50, -36)),
        ),
    }
