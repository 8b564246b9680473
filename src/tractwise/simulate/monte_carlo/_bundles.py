"""Geometries of fibers that cross or curve, and of ellipsoidal cells."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import spatial
from scipy.spatial.transform import Rotation

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array, Bools
from tractwise.simulate import _keys as keys
from tractwise.simulate._keys import Fraction, Length, Spread
from tractwise.simulate.monte_carlo._cylinders import Many, gamma_radii, hexagonal_pitch
from tractwise.simulate.monte_carlo._packing import pushed_apart
from tractwise.simulate.monte_carlo.substrate import (
    CELLS,
    ENDLESS,
    INSIDE,
    OUTSIDE,
    Region,
    Substrate,
    Walls,
    quadrics,
    triangles,
)
from tractwise.simulate.phantoms._shapes import Tube

_SIDES = 16  # of the polygon that is a curved fiber's cross-section
_SEGMENT_ANGLE = math.radians(2)  # between two of its segments
_Angle = keys.Quantity({"deg": 1, "degrees": 1, "°": 1, "rad": 180 / math.pi}, low=5.0, high=90)


class _Cells(NamedTuple):
    radii: Array
    axes: Array
    room: float  # the volume that they are to share


def _sample_cells(
    random: np.random.Generator,
    *,
    radius: Length = 3.0,
    radius_sd: Spread = 0.0,
    fraction: Fraction = 0.4,
    count: Many = 100,
) -> _Cells:
    radii = gamma_radii(random, radius, radius_sd, 3 * count).reshape(-1, 3)
    room = 4 / 3 * np.pi * radii.prod(axis=1).sum() / fraction
    return _Cells(radii, Rotation.random(count, rng=random).as_matrix(), room)


def _pack_cells(
    random: np.random.Generator, sampled: _Cells, box: Array, first: int, floor: bool
) -> Walls:
    shapes = np.einsum("nki,nk,nkj->nij", sampled.axes, sampled.radii**2, sampled.axes)
    fraction = 4 / 3 * np.pi * sampled.radii.prod(axis=1).sum() / box.prod()
    start = random.random(sampled.radii.shape) * box
    centers = pushed_apart(start, shapes, box, floor) if fraction < 0.75 else None
    if centers is None:
        raise OptionError(
            f"A fraction of {fraction:.2g} is an impossible packing for these cells, which jam "
            "between 0.5 and 0.64. Lower it, or radius_sd."
        )
    return quadrics(centers, sampled.radii, first + np.arange(len(centers)), 0, sampled.axes)


def cells(
    random: np.random.Generator,
    *,
    radius: Length = 3.0,
    radius_sd: Spread = 0.0,
    fraction: Fraction = 0.4,
    count: Many = 100,
) -> Substrate:
    """Pack randomly rotated ellipsoids, with each of the three radii gamma distributed."""
    sampled = _sample_cells(
        random, radius=radius, radius_sd=radius_sd, fraction=fraction, count=count
    )
    box = np.full(3, sampled.room ** (1 / 3))
    walls = _pack_cells(random, sampled, box, 1, floor=False)
    kinds = np.array([OUTSIDE, *[INSIDE] * count])
    return Substrate(box, kinds, walls.rows[0, :3], 1, radius, walls)


def crossing(
    random: np.random.Generator,
    *,
    radius: Length = 1.0,
    fraction: Fraction = 0.7,
    angle: Annotated[float, _Angle] = 90.0,
    rows: Annotated[int, keys.whole(1, 100)] = 5,
    cells: Any = None,
) -> Substrate:
    """Stack two sheets of cylinders along z, at half the angle to either side of x."""
    layers = 1 + (rows - 1) * 0.75**0.5  # the height of a sheet, in pitches
    if fraction >= (most := rows * math.pi / 4 / layers):
        raise OptionError(
            f"geometry.fraction = {fraction:g} is an impossible packing: sheets of {rows} rows "
            f"fill less than {most:.3f}. More rows fill more."
        )
    pitch, half = radius * math.sqrt(4 * most / fraction), math.radians(angle) / 2
    tile, height = pitch / np.array([math.sin(half), math.cos(half)]), 2 * layers * pitch
    sampled = (
        None if cells is None else keys.from_table(_sample_cells, cells, "geometry.cells", random)
    )
    tiles = np.ones(2) if sampled is None else np.ceil(sampled.room ** (1 / 3) / tile)
    fibers, reach = [], int(tiles.sum()) + 1
    row, line = (index.ravel() for index in np.mgrid[:rows, -reach : reach + 1])
    for sheet, angle_z in enumerate((half, -half)):
        axes = Rotation.from_euler("z", -angle_z).as_matrix()
        centers = np.outer(pitch * (line + row % 2 / 2), axes[1])
        centers[:, 2] = pitch * (0.5 + row * 0.75**0.5 + sheet * layers)
        fibers.append(quadrics(centers, np.array([ENDLESS, radius, radius]), 1, 0, axes))
    kinds, box = [OUTSIDE, INSIDE], np.r_[tiles * tile, height]
    if sampled is not None:
        bed = np.r_[box[:2], sampled.room / box[:2].prod()]
        fibers.append(_pack_cells(random, sampled, bed, 2, floor=True).shifted(box * (0, 0, 1)))
        kinds, box = kinds + [CELLS] * len(sampled.radii), box + bed * (0, 0, 1)
    anchor = np.array([0, 0, pitch / 2])
    return Substrate(box, np.array(kinds), anchor, 1, radius, Walls.joined(*fibers))


def curved(
    random: np.random.Generator,
    *,
    points: Annotated[Array, keys.several(keys.several(keys.COORDINATE, 3))],
    radius: Length = 1.0,
    fraction: Fraction = 0.6,
    count: Annotated[int, keys.whole(1, 2000)] = 61,
) -> Substrate:
    """Sweep a round bundle along a spline. Walkers start within it, clear of its two ends."""
    width = radius * math.sqrt(count / fraction)
    line, tangents = Tube(points, radius, name="geometry.points")._curve
    spacing = np.linalg.norm(np.diff(line, axis=0), axis=1)
    angles = np.linalg.norm(np.diff(tangents, axis=0), axis=1)
    if (min_bend_radius := 1 / max((angles / spacing).max(), 1e-12)) < width + 2 * radius:
        raise OptionError(
            f"geometry.points bend with a radius of {min_bend_radius:.3g} um: an impossible "
            f"packing for a bundle whose own radius is {width:.3g} um. Lower count, or bend it "
            "less."
        )
    progress = np.r_[0, np.cumsum(np.maximum(angles / _SEGMENT_ANGLE, spacing / (8 * radius)))]
    knots = np.unique(
        np.searchsorted(progress, np.linspace(0, progress[-1], int(progress[-1]) + 2))
    )
    around = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES)
    corner = radius * math.sqrt(2 * math.pi / _SIDES / math.sin(2 * math.pi / _SIDES))  # same area
    i, j = np.mgrid[-40:41, -40:41].reshape(2, -1)
    lattice = hexagonal_pitch(radius, fraction) * (i + j * np.exp(1j * np.pi / 3))
    if 2 * corner >= hexagonal_pitch(radius, fraction):
        raise OptionError(f"geometry.fraction = {fraction:g} is an impossible packing; 0.88 fits.")
    vertices = lattice[np.argsort(np.abs(lattice), kind="stable")[:count], None] + corner * around
    frames = _frames(tangents[knots])
    rings = line[knots, None] + (vertices[:, None, :, None].conj() * frames[:, None]).real
    low, high = rings.min(axis=(0, 1, 2)) - 2 * width, rings.max(axis=(0, 1, 2)) + 2 * width
    corners = _triangulate(rings - low)
    walls = triangles(corners.reshape(-1, 3, 3), np.arange(1, count + 1).repeat(corners.shape[1]))
    tree, end = spatial.KDTree(line - low), len(line) // 10

    def contains(candidates: Array) -> Bools:
        nearest = tree.query(candidates, distance_upper_bound=width)[1]
        return (nearest >= end) & (nearest < len(line) - end)

    inner = line[end:-end] - low
    return Substrate(
        high - low,
        np.array([OUTSIDE, *[INSIDE] * count]),
        line[len(line) // 2] - low,
        1,
        radius,
        flat=walls,
        origin=-low,
        region=Region(inner.min(axis=0) - width, inner.max(axis=0) + width, contains),
    )


def _frames(tangents: Array) -> Array:
    """Parallel transport two axes along a curve, as the real and imaginary parts of a vector."""
    across = np.eye(3)[np.abs(tangents[0]).argmin()]
    frames = []
    for tangent in tangents:
        across = across - tangent * (across @ tangent)
        across /= np.linalg.norm(across)
        frames.append(across + 1j * np.cross(tangent, across))
    return np.array(frames)


def _triangulate(rings: Array) -> Array:
    """Turn (fibers, rings, corners, 3) into each fiber's triangles, with its ends capped."""
    first, last = (rings[:, [n]].mean(axis=2, keepdims=True).repeat(_SIDES, 2) for n in (0, -1))
    rings = np.concatenate([first, rings, last], axis=1)
    a, d = rings[:, :-1], rings[:, 1:]
    b, c = np.roll(a, -1, axis=2), np.roll(d, -1, axis=2)
    halves = np.stack([a, b, c], axis=3), np.stack([a, c, d], axis=3)
    return np.concatenate(halves, axis=1).reshape(len(rings), -1, 3, 3)
