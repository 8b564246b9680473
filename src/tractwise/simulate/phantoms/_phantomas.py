"""Phantoms from a Phantomas geometry, such as that of the ISBI 2013 challenge."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import interpolate

from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.types import Array
from tractwise.simulate.phantoms._layout import Layout, centered_grid
from tractwise.simulate.phantoms._shapes import Ellipsoid, Tube, arc_lengths


def phantomas(*, geometry: Mapping[str, Any] | None = None) -> Layout:
    """Lay out bundles that end on a ball of gray matter, with regions of CSF under them."""
    if geometry is None:
        raise OptionError("The phantom 'phantomas' needs a geometry: the content of its JSON file.")
    try:
        tubes = [
            Tube(_center_line(fiber), float(fiber["radius"]), name=name)
            for name, fiber in geometry["fiber_geometries"].items()
        ]
        csf = [
            Ellipsoid(region["center"], float(region["radius"]), diffusivity=3e-3, s0=2000)
            for region in geometry.get("isotropic_regions", {}).values()
        ]
        radius = max(float(np.linalg.norm(np.asarray(tube.points)[0])) for tube in tubes)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(
            "A geometry needs fiber_geometries, each with a radius and control_points. This one "
            f"fails at: {error}"
        ) from None
    width = 2 * int(radius / 2) + 5
    return Layout(
        tubes, centered_grid((width, width, width)), [Ellipsoid((0, 0, 0), radius + 2), *csf]
    )


def _center_line(fiber: Mapping[str, Any]) -> Array:
    """Join control points by cubics that meet the ball's surface at right angles."""
    points = np.array(fiber["control_points"], dtype=np.float64).reshape(-1, 3)
    chords = np.diff(points, axis=0)
    inner = {"incoming": chords[:-1], "outgoing": chords[1:], "symmetric": chords[:-1] + chords[1:]}
    tangents = np.vstack([-points[0], inner[fiber.get("tangents", "symmetric")], points[-1]])
    knots = arc_lengths(points)
    with np.errstate(invalid="ignore"):
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    return interpolate.CubicHermiteSpline(knots, points, tangents)(np.linspace(0, knots[-1], 100))
