"""Presets of one or two bundles in isotropic tissue."""

import numpy as np

from tractwise._runtime.errors import check_range
from tractwise.simulate.phantoms._layout import Layout, centered_grid, everywhere
from tractwise.simulate.phantoms._shapes import Tube


def straight() -> Layout:
    """Lay one bundle along x, 70 mm long."""
    tube = Tube([(-35, 0, 0), (35, 0, 0)], 6, name="straight")
    return Layout([tube], centered_grid((41, 15, 15)), everywhere())


def circle() -> Layout:
    """Lay a ring of radius 25 mm about z."""
    angle = np.linspace(0, 2 * np.pi, 49)
    ring = Tube(25 * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]), 6, name="circle")
    return Layout([ring], centered_grid((37, 37, 11)), everywhere())


def crossing(*, angle: float = 90.0) -> Layout:
    """Lay two bundles, 70 mm long: one along x, one rotated about z by `angle` degrees."""
    check_range("angle", angle, 0, 180)
    directions = {
        "first": (1, 0, 0),
        "second": (np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0),
    }
    tubes = [
        Tube(np.outer((-35, 35), direction), 7, name=name) for name, direction in directions.items()
    ]
    return Layout(tubes, centered_grid((41, 41, 11)), everywhere(), directions=60, b=2000)
