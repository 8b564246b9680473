"""The colors of bundles, masks and labels."""

import colorsys

import numpy as np
from PIL import ImageColor

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.core.tractogram import Tractogram


def palette(count: int) -> Array:
    """Return `count` colors that are told apart easily, as rows of RGB from 0 to 1."""
    hues = [colorsys.hsv_to_rgb(0.08 + 0.382 * n, 0.75 - 0.15 * (n % 3), 1) for n in range(count)]
    return np.reshape(hues, (-1, 3))


def deep_palette(count: int) -> Array:
    """Return such colors for lit shapes, which stand out on white too."""
    tones = (0.85, 0.95), (0.6, 1.0), (0.95, 0.68)
    hues = [colorsys.hsv_to_rgb((0.58 + 0.382 * n) % 1, *tones[n // 8 % 3]) for n in range(count)]
    return np.reshape(hues, (-1, 3))


def stored_color(tracts: Tractogram) -> Array | None:
    """Return the RGB, from 0 to 1, of a tractogram that has one color."""
    stored = [data["color"] for data in tracts.group_data.values() if "color" in data]
    return np.ravel(stored[0])[:3] / 255 if len(stored) == 1 else None


def background_color(name: str) -> tuple[int, ...]:
    """Return the RGBA bytes of ``"clear"``, of a color's name, or of ``"#rrggbb"``."""
    if name in ("clear", "transparent"):
        return 255, 255, 255, 0
    try:
        return (*ImageColor.getrgb(name)[:3], 255)
    except (ValueError, TypeError, AttributeError):
        raise OptionError(
            f"Unknown `background` {name!r}. Give white, black, clear, or a color such as #203040."
        ) from None
