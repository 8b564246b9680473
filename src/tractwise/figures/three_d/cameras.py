"""Standard and free views."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from tractwise._runtime.errors import OptionError, check_choice, check_range
from tractwise.figures.views import View

Camera = str | tuple[float, float]

# Azimuth and elevation in degrees.
_STANDARD = {
    "left": (-90, 0),
    "right": (90, 0),
    "front": (0, 0),
    "back": (180, 0),
    "top": (180, 90),
    "bottom": (0, -90),
    "oblique": (-55, 20),
}
_SYNONYMS = {"anterior": "front", "posterior": "back", "superior": "top", "inferior": "bottom"}


def camera_views(cameras: Camera | Sequence[Camera]) -> list[View]:
    """Return the view of each name, or of each azimuth and elevation."""
    several: Any = [cameras] if isinstance(cameras, str | Real) else list(cameras)
    if not several or isinstance(several[0], Real):
        several = [several]
    return [_view(camera) for camera in several]


def _view(camera: Any) -> View:
    if isinstance(camera, str):
        camera = _SYNONYMS.get(camera, camera)
        check_choice("view", camera, _STANDARD)
        camera = _STANDARD[camera]
    if np.shape(camera) != (2,):
        raise OptionError(f"A `view` is a name, or an azimuth and an elevation, not {camera!r}.")
    check_range("The azimuth", camera[0], -360, 360)
    check_range("The elevation", camera[1], -90, 90)
    (sin, rise), (cos, level) = np.sin(np.radians(camera)), np.cos(np.radians(camera))
    right = np.array([-cos, sin, 0])
    axis = int(np.abs(right).argmax())
    sides = ("LR", "PA")[axis][:: int(np.sign(right[axis]))]
    return View(tuple(right), tuple(np.cross((sin * level, cos * level, rise), right)), sides)
