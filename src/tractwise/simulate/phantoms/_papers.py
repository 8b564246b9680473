"""Presets of Mishra's and Aja-Fernández's phantoms."""

import numpy as np

from tractwise.simulate.phantoms._layout import Layout, centered_grid, everywhere
from tractwise.simulate.phantoms._shapes import Ellipsoid, Tube

_MD = 0.7e-3
_FA_09 = {"axial": 1.7726e-3, "radial": 0.1637e-3}  # FA 0.9 at that mean diffusivity


def blocks() -> Layout:
    """Lay out Mishra's blocks, 12 voxels wide: fibers along x, y and z, and one isotropic."""
    centers = {"x": (-12, -12, 0), "y": (12, -12, 0), "z": (-12, 12, 0)}
    tubes = [
        Tube(
            center + np.outer((-12, 12), direction),
            12,
            half_height=12,
            name=f"along_{name}",
            **_FA_09,
        )
        for (name, center), direction in zip(centers.items(), np.eye(3), strict=True)
    ]
    return Layout(tubes, centered_grid((24, 24, 12)), everywhere(_MD), directions=6)


def spirals() -> Layout:
    """Lay out Mishra's parallel spirals: two turns, 3 voxels across and 9 high."""
    angle = np.linspace(0, 4 * np.pi, 97)
    line = np.column_stack([100 * np.cos(angle), 100 * np.sin(angle), 0 * angle])
    line = line * (1 - angle / (8 * np.pi))[:, None] + np.outer(np.linspace(-18, 18, 97), (0, 0, 1))
    tube = Tube(line, 3, half_height=9, name="spiral", **_FA_09)
    return Layout([tube], centered_grid((128, 128, 30)), everywhere(_MD), directions=6)


def gap() -> Layout:
    """Lay out Mishra's straight and gently curved fibers, cut by two isotropic voxels."""
    fibers = {"half_height": 6.0, "axial": _MD + 1.6e-3 / 3, "radial": _MD - 0.8e-3 / 3}
    tubes = [
        Tube([(-36, -14, 0), (36, -14, 0)], 6, name="straight", **fibers),
        Tube([(-36, 16, 0), (0, 8, 0), (36, 16, 0)], 6, name="curved", **fibers),
    ]
    cut = Ellipsoid((0, 0, 0), (2, 1e5, 1e5), diffusivity=_MD)
    return Layout(tubes, centered_grid((48, 28, 6)), everywhere(_MD), [cut])


def stripes() -> Layout:
    """Lay out the three kinds of tensor of Aja-Fernández's unbiased non-local means test."""
    kinds = {"a": (1.9e-3, 0.4e-3), "b": (2e-3, 0.1e-3), "c": (2e-3, 1.25e-3)}
    tubes = [
        Tube([(-60, y, 0), (60, y, 0)], 20, half_height=20, name=name, axial=axial, radial=radial)
        for y, (name, (axial, radial)) in zip((-40, 0, 40), kinds.items(), strict=True)
    ]
    return Layout(tubes, centered_grid((60, 60, 5)), directions=15)
