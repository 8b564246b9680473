"""A head phantom: scalp, skull, CSF, gray matter and the major bundles."""

import numpy as np

from tractwise.simulate.phantoms._layout import Layout, centered_grid
from tractwise.simulate.phantoms._shapes import Ellipsoid, Tube

# Each right bundle's center line and radius, in mm from the middle of the head.
_PAIRED = [
    *(
        ("corticospinal", [(4, -7, -62), (6, -4, -44), (13, 0, -24), (22, 0, -4), *fan], 4.5)
        for fan in (
            [(25, -2, 20), (20, -8, 48)],
            [(26, 6, 20), (24, 14, 44)],
            [(28, -6, 18), (34, -16, 40)],
        )
    ),
    ("arcuate", [(42, 36, 4), (38, 18, 19), (39, -14, 22), (41, -32, 8), (50, -22, -12)], 4.5),
    ("cingulum", [(7, 48, 4), (7, 36, 25), (7, 0, 33), (7, -32, 27), (12, -46, 8)], 3),
    (
        "fronto_occipital",
        [(20, 62, 0), (29, 32, -12), (35, 0, -14), (33, -36, -8), (22, -68, 0)],
        4,
    ),
    ("uncinate", [(16, 50, -12), (27, 30, -19), (35, 18, -24), (39, 27, -33)], 3),
]


def brain() -> Layout:
    """Lay out a head with the corpus callosum and five pairs of bundles."""
    body = zip(range(-26, 24, 7), (16, 19, 21, 22, 22, 22, 21, 18), strict=True)
    tubes = [
        _mirrored(
            "callosum", [(0, y, z), (9, y, z + 3), (15, 1.15 * y, z + 13), (14, 1.3 * y, z + 27)], 4
        )
        for y, z in body
    ]
    tubes.append(
        _mirrored("forceps_minor", [(0, 31, 9), (9, 35, 10), (15, 48, 12), (14, 66, 13)], 5)
    )
    tubes.append(
        _mirrored("forceps_major", [(0, -33, 8), (12, -37, 9), (21, -51, 10), (16, -70, 11)], 5)
    )
    tubes.append(
        _mirrored("cerebellar", [(0, 3, -40), (12, -2, -40), (20, -20, -42), (26, -42, -43)], 4)
    )
    for name, points, radius in _PAIRED:
        for side, sign in (("left", -1), ("right", 1)):
            tubes.append(Tube(np.multiply(points, (sign, 1, 1)), radius, name=f"{name}_{side}"))

    csf = {"diffusivity": 3e-3, "s0": 2600.0}
    tissue = [
        Ellipsoid((0, 0, -3), (75, 93, 73), diffusivity=1.2e-3, s0=450),
        Ellipsoid((0, 0, -3), (71, 89, 69), s0=0),
        Ellipsoid((0, 0, 7), (64, 82, 51), **csf),
        *(
            Ellipsoid(np.multiply(center, (side, 1, 1)), radii, s0=1300)
            for center, radii in (
                ((12, 0, 9), (49, 77, 47)),
                ((35, 4, -18), (24, 44, 21)),
                ((18, -36, -41), (27, 23, 16)),
            )
            for side in (-1, 1)
        ),
        Ellipsoid((0, -14, -41), (27, 23, 11), s0=1200),
        Ellipsoid((0, -6, -40), (15, 14, 32), s0=1200),
    ]
    ventricles = [Ellipsoid((8 * side, 0, 9), (5.5, 24, 7), **csf) for side in (-1, 1)]
    return Layout(tubes, centered_grid((80, 98, 78)), tissue, ventricles)


def _mirrored(name: str, right: list[tuple[float, float, float]], radius: float) -> Tube:
    """Join a center line from the midline to its mirror image."""
    return Tube([*np.multiply(right[:0:-1], (-1, 1, 1)), *right], radius, name=name)
