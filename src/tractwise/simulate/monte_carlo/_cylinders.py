"""Geometries of parallel cylinders along z: hexagonal, random, and swelling."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from scipy import spatial

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.simulate._keys import FRACTION, NUMBER, Fraction, Length, Spread, whole
from tractwise.simulate.monte_carlo._packing import pack_disks
from tractwise.simulate.monte_carlo.substrate import (
    ENDLESS,
    INSIDE,
    OUTSIDE,
    SHEATH,
    Substrate,
    Walls,
    quadrics,
    triangles,
)

DENSEST = math.pi / math.sqrt(12)
Many = Annotated[int, whole(2, 200_000)]
_SUBSTEPS = 50  # of one stage of swelling, so that a chord stops close to 90 degrees


def hexagonal(
    random: np.random.Generator,
    *,
    radius: Length = 1.0,
    fraction: Fraction = 0.7,
    g_ratio: Fraction = 1.0,
) -> Substrate:
    """Pack equal cylinders on a hexagonal lattice."""
    pitch = hexagonal_pitch(radius, fraction)
    i, j = np.indices((3, 4)).reshape(2, -1)
    centers = pitch * np.column_stack([i + j % 2 / 2, j * 0.75**0.5])
    return _cylinders(centers, np.full(12, radius), pitch * np.array([3, 12**0.5]), g_ratio)


def hexagonal_pitch(radius: float, fraction: float) -> float:
    """Return the distance between neighbors' axes."""
    if fraction >= DENSEST:
        raise OptionError(
            f"geometry.fraction = {fraction:g} is an impossible packing: equal cylinders fill "
            f"less than {DENSEST:.4f}."
        )
    return radius * math.sqrt(4 * DENSEST / fraction)


def scattered(
    random: np.random.Generator,
    *,
    radius: Length = 1.0,
    radius_sd: Spread = 0.0,
    fraction: Fraction = 0.6,
    count: Many = 100,
    g_ratio: Fraction = 1.0,
) -> Substrate:
    """Pack cylinders at random."""
    return _cylinders(
        *_packed(gamma_radii(random, radius, radius_sd, count), fraction, random), g_ratio
    )


def swelling(
    random: np.random.Generator,
    *,
    radius: Length = 1.0,
    shape: Annotated[float, NUMBER.but(low=0.0)] = 2.331,
    fraction: Fraction = 0.7,
    count: Many = 100,
    stage: Annotated[int, whole(0, 100)] = 0,
    growth: Annotated[float, FRACTION.but(high=0.2)] = 0.02,
) -> Substrate:
    """Swell cylinders by `stage` increments, each in proportion to a cylinder's first area."""
    initial_radii = gamma_radii(random, radius, radius / math.sqrt(shape), count)
    centers, radii, box = _packed(initial_radii, fraction, random)
    increments, is_growing = growth * initial_radii**2 / radius / _SUBSTEPS, np.ones(count, bool)
    max_radius = min((initial_radii + stage * _SUBSTEPS * increments).max(), box[0] / 4)
    tree = spatial.KDTree(centers, boxsize=box)
    i, j = tree.query_pairs(2 * max_radius, output_type="ndarray").T
    offsets = (centers[j] - centers[i] + box / 2) % box - box / 2
    distances = np.linalg.norm(offsets, axis=1)

    def to_chord() -> Array:
        return (distances**2 + radii[i] ** 2 - radii[j] ** 2) / (2 * distances)

    for _ in range(stage * _SUBSTEPS):
        radii = np.minimum(radii + is_growing * increments, max_radius)
        is_wide = np.minimum(to_chord() / radii[i], (distances - to_chord()) / radii[j]) <= 0.5**0.5
        is_growing[i[is_wide]] = is_growing[j[is_wide]] = False
    abutting = distances < radii[i] + radii[j]
    along, reach = (offsets / distances[:, None])[abutting], to_chord()[abutting, None]
    i, j = i[abutting], j[abutting]
    half = np.sqrt(radii[i, None] ** 2 - reach**2) * along[:, ::-1] * (-1, 1)
    ends = (centers[i] + reach * along)[:, None] + np.array([[-1.01], [1.01], [0]]) * half[:, None]
    # A swollen cylinder is convex, so it is left through its circle or the plane of any chord,
    # whichever comes first. Any triangle that covers the chord within the box thus serves.
    heights = np.broadcast_to([[-1.0], [-1.0], [ENDLESS]], (len(ends), 3, 1))
    chords = triangles(np.concatenate([ends, heights], axis=2), i + 1, j + 1)
    swollen = _cylinders(centers, radii, box, 1.0)
    return replace(swollen, flat=chords, facts=(("abutting", len(np.union1d(i, j))),))


def gamma_radii(random: np.random.Generator, mean: float, sd: float, count: int) -> Array:
    """Draw radii from a gamma distribution."""
    if sd < 1e-9 * mean:
        return np.full(count, mean)
    return np.maximum(random.gamma((mean / sd) ** 2, sd**2 / mean, count), 0.01 * mean)


def _packed(
    radii: Array, fraction: float, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    side = math.sqrt(np.pi * (radii**2).sum() / fraction)
    centers = pack_disks(radii, side, random) if fraction < 0.95 else None
    if centers is None:
        raise OptionError(
            f"geometry.fraction = {fraction:g} is an impossible packing for these random "
            "cylinders, which jam near 0.83. Lower it, or let them swell."
        )
    return centers, radii, np.full(2, side)


def _cylinders(centers: Array, radii: Array, box: Array, g_ratio: float) -> Substrate:
    count, centers = len(radii), np.pad(centers, ((0, 0), (0, 1)))
    ids, kinds = np.arange(1, count + 1), [OUTSIDE, *[INSIDE] * count]

    def walls(factor: float, inner: Array, outer: Array | int) -> Walls:
        sizes = np.column_stack([radii * factor, radii * factor, np.full(count, ENDLESS)])
        return quadrics(centers, sizes, inner, outer)

    curved = walls(1.0, ids, 0)
    if g_ratio < 1:
        curved = walls(g_ratio, ids, ids + count).joined(walls(1.0, ids + count, 0))
        kinds += [SHEATH] * count
    return Substrate(
        np.r_[box, 50 * radii.mean()],
        np.array(kinds),
        centers[radii.argmax()],
        int(radii.argmax()) + 1,
        g_ratio * (radii**3).sum() / (radii**2).sum(),
        curved,
        is_prism=True,
        radii=radii if g_ratio == 1 else None,
    )
