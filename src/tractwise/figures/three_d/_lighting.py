"""Phong lighting, with the depth cues of shadows, ambient occlusion and haze.

The occlusion is the unsharp masking of the depth buffer of Luft et al. (2006), ACM Trans Graph 25,
1206-1213. It and the shadows are made once for the whole picture, so that its parts join.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.interpolation.trilinear import value_at
from tractwise._numerics.vectors import dot, get_row, transform_point
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Affine, Array, Vector
from tractwise.figures.three_d._buffers import Buffers
from tractwise.figures.views import Frame, View

# Directions are in the picture's axes: rightward, downward, and toward the eye.
LIGHT = (-0.36, -0.48, 0.8)
_HALFWAY = (-0.19, -0.253, 0.949)  # between the light and the eye
_MAP_SIDE = 800  # pixels at most
_BLURS = 0.5, 1.6, 5.0  # mm, as SDs
_SHADOW_DEPTH = 6.0  # mm under the lit surface, at which a shadow is at its darkest


class Lighting(NamedTuple):
    """Depth maps in mm: as the eye sees it, at each blur; and as the light does."""

    overview: Frame
    blurred: Array
    from_light: Frame
    lit: Array
    span: tuple[float, float]
    scale: float

    @classmethod
    def of(cls, draw: Callable[[Frame], Buffers], frame: Frame, scale: float) -> "Lighting":
        """Look at a scene, whose anatomy is `scale` times as large as an adult human brain."""
        side = min(max(frame.size), _MAP_SIDE)
        overview = frame.with_side(side)
        toward = np.multiply(LIGHT, (1, -1, 1)) @ frame.view.axes
        right = np.cross(frame.view.up, toward)
        right /= np.linalg.norm(right)
        view = View(tuple(right), tuple(np.cross(toward, right)), "")
        from_light = Frame(view, frame.center, (side, side), 1.3 * overview.pixel)
        seen, lit = run_all(lambda x: draw(x).depths * x.pixel, [overview, from_light])
        is_covered = np.isfinite(seen)
        low, high = np.quantile(seen[is_covered], (0.02, 0.98)) if is_covered.any() else (0, 0)

        def blurred(mm: float) -> Array:
            terms = np.array([np.where(is_covered, seen, 0), is_covered], np.float32)
            sigma = min(mm * scale / overview.pixel, side / 10)
            total, weight = ndimage.gaussian_filter(terms, sigma, truncate=2.5, axes=(1, 2))
            return np.where(weight > 1e-4, total / (weight + 1e-9), low).ravel()

        maps = np.array(run_all(blurred, _BLURS), np.float32)
        span = float(min(low, high - 60 * scale)), float(high)
        return cls(overview, maps, from_light, np.maximum(lit, -1e6).ravel(), span, scale)

    def apply(self, frame: Frame, buffers: Buffers, pixels: Array) -> None:
        """Set RGBA bytes, shape (rows, columns, 4), to the lit color where there is a surface."""

        def onto(other: Frame) -> Affine:
            in_mm = np.diag([1, 1, other.pixel, 1]) @ other.to_picture
            in_mm[:2, 3] -= 0.5  # to indices
            return affine_rows(in_mm @ np.linalg.inv(frame.to_picture))

        eye = _Map(self.blurred, (*self.overview.size, 1), onto(self.overview))
        light = _Map(self.lit[None], (*self.from_light.size, 1), onto(self.from_light))
        _light(buffers, eye, light, self.span, float(self.scale), pixels.reshape(-1, 4))


class _Map(NamedTuple):
    depths: Array
    shape: tuple[int, int, int]
    from_picture: Affine


@kernel
def _light(
    buffers: Buffers, eye: _Map, light: _Map, span: tuple[float, float], scale: float, pixels: Array
) -> None:
    height, width = buffers.depths.shape
    for n in range(height * width):
        point = n % width + 0.5, n // width + 0.5, float(buffers.depths[n // width, n % width])
        if point[2] == -np.inf:
            continue
        seen, normal = transform_point(eye.from_picture, point), get_row(buffers.normals, n)
        haze = 0.8 + 0.2 * _ramp((seen[2] - span[0]) / (span[1] - span[0]))
        direct, openness = _direct(light, point, scale), _openness(eye, seen, scale)
        diffuse = 0.36 + 0.42 * max(normal[2], 0.0) + 0.56 * direct * max(dot(normal, LIGHT), 0.0)
        gloss = 0.4 * direct * max(dot(normal, _HALFWAY), 0.0) ** 32
        for channel in range(3):
            color = diffuse * buffers.colors[n, channel] + gloss
            pixels[n, channel] = 255 * min(haze * openness * color, 1.0)
        pixels[n, 3] = 255


@inline
def _openness(eye: _Map, seen: Vector, scale: float) -> float:
    """Return less than 1 where a point lies deeper than its surroundings."""
    openness = 1.0
    for n in range(len(_BLURS)):
        above = value_at(eye.depths[n], eye.shape, (seen[0], seen[1], 0.0)) - seen[2]
        openness *= 1.0 - 0.2 * _ramp(above / (2.0 * _BLURS[n] * scale))
    return openness


@inline
def _direct(light: _Map, point: Vector, scale: float) -> float:
    """Return the fraction of the light that reaches a point, from 3 by 3 samples."""
    x, y, depth = transform_point(light.from_picture, point)
    if not (2.0 <= x < light.shape[0] - 3 and 2.0 <= y < light.shape[1] - 3):
        return 1.0
    shadow = 0.0
    for j in range(int(y + 0.5) - 2, int(y + 0.5) + 3, 2):
        for i in range(int(x + 0.5) - 2, int(x + 0.5) + 3, 2):
            under = light.depths[0, j * light.shape[0] + i] - depth
            shadow += _ramp((under / scale - 1.0) / _SHADOW_DEPTH)
    return 1.0 - 0.7 * shadow / 9


@inline
def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)
