"""Pictures of streamlines, drawn with a depth buffer and no GPU."""

import math

import numpy as np
from PIL import Image as Picture

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import (
    add_scaled,
    dot,
    get_row,
    scaled,
    set_row,
    subtract,
    transform_point,
    transform_vector,
    unit,
)
from tractwise._runtime.jit import kernel
from tractwise._runtime.types import Affine, Array
from tractwise.core.image import Image
from tractwise.core.tractogram import Tractogram
from tractwise.figures.slices import shade
from tractwise.figures.views import VIEWS, Frame, label_sides

_SUPERSAMPLING = 2  # drawn this much larger, then reduced, to antialias the lines


def streamline_picture(
    tracts: Tractogram,
    bounds: Array,
    *,
    plane: str = "coronal",
    size: tuple[int, int] = (400, 400),
    slab: float | None = None,
    under: Image | None = None,
    colors: Array | None = None,
) -> Picture.Image:
    """Draw the streamlines in a box of the world, shape (2, 3).

    `slab` keeps only that many mm around the box's middle. `under` is an anisotropy map whose
    middle slice lies behind. `colors` has a row of RGB, 0 to 1, per streamline; by default a
    segment is red, green and blue as it runs left-right, front-back and up-down.
    """
    frame = frame_around(bounds, plane, size)
    pixels = np.zeros((*size[::-1], 3), dtype=np.uint8)
    if under is not None:
        pixels = shade(under, frame.points, (0, 2))
    pixels = pixels.repeat(_SUPERSAMPLING, axis=0).repeat(_SUPERSAMPLING, axis=1)
    reach = (np.ptp(frame.view.box(bounds)[:, 2]) + 1e-6 if slab is None else slab) / 2
    picture = draw_streamlines(pixels, tracts, frame.finer(_SUPERSAMPLING), reach, colors).reduce(
        _SUPERSAMPLING
    )
    label_sides(picture, frame.view)
    return picture


def frame_around(bounds: Array, plane: str, size: tuple[int, int]) -> Frame:
    """Return the frame that just holds a box of the world, shape (2, 3)."""
    extent = np.ptp(VIEWS[plane].box(bounds), axis=0) + 1e-6
    return Frame(VIEWS[plane], bounds.mean(axis=0), size, 1.04 * float((extent[:2] / size).max()))


def draw_streamlines(
    pixels: Array, tracts: Tractogram, frame: Frame, reach: float, colors: Array | None
) -> Picture.Image:
    """Draw over RGB bytes the streamlines within `reach` mm of the frame's plane."""
    _draw(
        tracts.points,
        tracts.offsets,
        np.zeros((0, 3)) if colors is None else np.ascontiguousarray(colors, dtype=np.float64),
        affine_rows(frame.to_picture),
        float(reach / frame.pixel + 1),
        np.full(frame.size[::-1], -np.inf, dtype=np.float32),
        pixels.reshape(-1, 3),
    )
    return Picture.fromarray(pixels)


@kernel
def _draw(
    points: Array,
    offsets: Array,
    colors: Array,
    to_picture: Affine,
    reach: float,
    depths: Array,
    pixels: Array,
) -> None:
    height, width = depths.shape
    for line in range(len(offsets) - 1):
        tone = 0.8 + 0.2 * (line * 0.618 % 1.0)  # so that neighbors can be told apart
        for i in range(offsets[line], offsets[line + 1] - 1):
            segment = subtract(get_row(points, i + 1), get_row(points, i))
            start, move = (
                transform_point(to_picture, get_row(points, i)),
                transform_vector(to_picture, segment),
            )
            span = max(abs(move[0]), abs(move[1]))
            if (
                max(abs(2 * start[0] - width) - width, abs(2 * start[1] - height) - height)
                > 2 * span
            ):
                continue
            x, y, z = unit(segment)
            color = get_row(colors, line) if len(colors) else (abs(x), abs(y), abs(z))
            facing = dot(unit(move), (-0.3, -0.5, 0.81))
            light = 255.0 * tone * (0.45 + 0.55 * math.sqrt(max(1.0 - facing * facing, 0.0)))
            count = int(min(span, 1e5)) + 1
            for n in range(count):
                u, v, depth = add_scaled(start, move, n / count)
                if 0.0 <= u < width and 0.0 <= v < height and abs(depth) <= reach:
                    column, top = int(u), int(v)
                    if depth > depths[top, column]:
                        depths[top, column] = depth
                        nearness = min(0.85 + 0.4 * depth / reach, 1.0)
                        set_row(pixels, top * width + column, scaled(color, light * nearness))
