"""Presets for testing pathways between regions: Wu's phantoms, and a muscle."""

import numpy as np

from tractwise._runtime.types import Array
from tractwise.simulate.phantoms._layout import Layout, centered_grid, everywhere
from tractwise.simulate.phantoms._shapes import Tube

_MD = 0.7e-3
_FA_08 = {"axial": 1.554e-3, "radial": 0.273e-3}  # FA 0.8 at that mean diffusivity
_ALONG = np.linspace(0, 1, 25)


def sinusoid() -> Layout:
    """Lay out one bundle with two extrema."""
    return _wu({"sinusoid": _arc((-40, 0, 0), (40, 0, 0), (0, 12, 0), waves=2)})


def two_routes() -> Layout:
    """Lay out two bundles between two regions."""
    return _wu(
        {
            name: _arc((-40, 0, 0), (40, 0, 0), (0, y, 0))
            for name, y in (("front", 22), ("back", -16))
        }
    )


def three_routes() -> Layout:
    """Lay out three bundles between two regions."""
    bulges = {"front": 26, "middle": 0, "back": -26}
    return _wu({name: _arc((-40, 0, 0), (40, 0, 0), (0, y, 0)) for name, y in bulges.items()})


def three_regions() -> Layout:
    """Lay out two bundles that leave one region for two others."""
    return _wu(
        {
            name: _arc((-40, 0, 0), (40, 26 * s, 0), (0, 8 * s, 0))
            for name, s in (("front", 1), ("back", -1))
        }
    )


def four_regions() -> Layout:
    """Lay out three bundles that leave one region for three others."""
    sides = {"front": 1, "middle": 0, "back": -1}
    return _wu(
        {name: _arc((-40, 0, 0), (40, 28 * s, 0), (0, 8 * s, 0)) for name, s in sides.items()}
    )


def kissing() -> Layout:
    """Lay out two arcs that touch at their middles."""
    return _wu(
        {
            name: _arc((-40, 26 * s, 0), (40, 26 * s, 0), (0, -23 * s, 0))
            for name, s in (("front", 1), ("back", -1))
        }
    )


def spindle() -> Layout:
    """Lay out a muscle 80 mm long, which swells to a radius of 14 mm and twists by 90 degrees."""
    rings = [(0.0, 0.0)] + [
        (r / 3, 2 * np.pi * n / (6 * r)) for r in (1, 2, 3) for n in range(6 * r)
    ]
    radius, x = 6 + 6 * np.sin(np.pi * _ALONG), 80 * _ALONG - 40
    lines = (
        np.column_stack(
            [
                x,
                fraction * radius * np.cos(angle + np.pi / 2 * _ALONG),
                fraction * radius * np.sin(angle + np.pi / 2 * _ALONG),
            ]
        )
        for fraction, angle in rings
    )
    tubes = [Tube(line, 2.8, name="muscle", axial=2e-3, radial=1.2e-3) for line in lines]
    return Layout(tubes, centered_grid((45, 19, 19)), directions=16, b=500)


def _arc(
    start: tuple[float, ...], end: tuple[float, ...], bulge: tuple[float, ...], waves: int = 1
) -> Array:
    return np.linspace(start, end, len(_ALONG)) + np.outer(np.sin(waves * np.pi * _ALONG), bulge)


def _wu(lines: dict[str, Array]) -> Layout:
    tubes = [Tube(line, 4, name=name, **_FA_08) for name, line in lines.items()]
    return Layout(tubes, centered_grid((50, 40, 11)), everywhere(_MD), directions=32)
