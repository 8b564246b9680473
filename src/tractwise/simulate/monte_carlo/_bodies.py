"""Geometries of free water, and of one body about the origin, in which walkers start."""

from typing import Annotated

import numpy as np
from scipy import ndimage

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array, Bools
from tractwise.simulate._keys import LENGTH, Length, several
from tractwise.simulate.monte_carlo.substrate import (
    ENDLESS,
    INSIDE,
    OUTSIDE,
    Substrate,
    quadrics,
    triangles,
)

Radii = Annotated[Array, several(LENGTH, 2, 3)]
Sides = Annotated[Array, several(LENGTH, 1, 2, 3)]
_KINDS = np.array([OUTSIDE, INSIDE])


def binary(key: str, value: object) -> Bools:
    """Check a pore's mask, which has two or three axes."""
    values = np.squeeze(np.asarray(value))
    if values.dtype.kind not in "biuf" or values.ndim not in (2, 3) or not (values > 0).any():
        raise OptionError(f"{key} must be an image of 2 or 3 axes that is above 0 in the pore.")
    return values > 0


Mask = Annotated[Bools, binary]


def free(random: np.random.Generator) -> Substrate:
    """Make a substrate of free water, with no walls."""
    return Substrate(np.full(3, 1e3), _KINDS[:1], np.zeros(3), 0, np.inf, radii=np.zeros(0))


def cylinder(random: np.random.Generator, *, radius: Length) -> Substrate:
    """Make one cylinder along z."""
    return ellipse(random, radii=np.full(2, radius))


def sphere(random: np.random.Generator, *, radius: Length) -> Substrate:
    """Make one sphere."""
    return ellipse(random, radii=np.full(3, radius))


def ellipse(random: np.random.Generator, *, radii: Radii) -> Substrate:
    """Make an ellipsoid, or from two radii an elliptic cylinder along z."""
    box, is_prism = np.r_[3 * radii, 50 * radii.max()][:3], len(radii) == 2
    return Substrate(
        box,
        _KINDS,
        box / 2,
        1,
        radii.min(),
        quadrics(box[None] / 2, np.r_[radii, ENDLESS][:3], 1),
        origin=box / 2,
        start="inside",
        is_prism=is_prism,
        radii=radii[:1] if np.ptp(radii) == 0 else None,
    )


def box(random: np.random.Generator, *, size: Sides) -> Substrate:
    """Make a box, which is endless along the axes that have no size."""
    return _voxels(np.ones((1,) * len(size), bool), size, size.min() / 2)


def mask(random: np.random.Generator, *, mask: Mask, pixel: Length) -> Substrate:
    """Make walls of the faces of a mask's pixels. Its middle is the origin."""
    depth = ndimage.distance_transform_edt(np.pad(mask, 1)).max()
    return _voxels(mask, np.full(mask.ndim, pixel), depth * pixel)


def _voxels(inside: Bools, size: Array, scale: float) -> Substrate:
    axes, padded = inside.ndim, np.pad(inside, 1).astype(int)
    padded, size = np.expand_dims(padded, tuple(range(axes, 3))), np.r_[size, [50 * scale] * 2][:3]
    faces = []
    for axis in range(axes):
        change = np.diff(padded, axis=axis)
        a, b, c = np.roll(np.eye(3), -axis, axis=0)
        corners = np.array([[0 * b, b, b + c], [0 * b, b + c, c]]) + a
        for sign in (1, -1):
            voxels = np.argwhere(change == -sign)[:, None, None]
            faces.append(((voxels + corners[:, ::sign]) * size).reshape(-1, 3, 3))
    box = padded.shape * size
    return Substrate(
        box,
        _KINDS,
        (np.argwhere(padded)[0] + np.array([0.43, 0.51, 0.59])) * size,
        1,
        scale,
        flat=triangles(np.concatenate(faces), 1),
        origin=box / 2,
        start="inside",
        is_prism=axes < 3,
    )
