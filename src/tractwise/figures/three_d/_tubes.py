"""Streamlines as tubes: each segment is a capsule, whose depth at a pixel has a closed form."""

import math
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.affine import affine_rows
from tractwise._numerics.vectors import (
    add_scaled,
    get_row,
    norm,
    set_row,
    subtract,
    transform_point,
    unit,
)
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Affine, Array, Vector
from tractwise.core.tractogram import Tractogram
from tractwise.figures.three_d._buffers import Buffers
from tractwise.figures.views import Frame

_THINNEST = 0.7  # pixels of radius; a thinner tube would slip between the pixels' centers


class Tubes(NamedTuple):
    """Streamlines, a row of RGB from 0 to 1 for each of their points, and a radius in mm."""

    tracts: Tractogram
    colors: Array
    radius: float

    def draw(self, frame: Frame, buffers: Buffers) -> None:
        """Draw into empty buffers."""
        points, to_picture = self.tracts.points, affine_rows(frame.to_picture)
        radius = max(self.radius / frame.pixel, _THINNEST)
        places = np.full(buffers.depths.shape, -1.0)
        _rasterize(points, self.tracts.offsets, to_picture, radius, buffers.depths, places)
        _fill(points, self.colors, to_picture, places, buffers)


@kernel
def _rasterize(
    points: Array, offsets: Array, to_picture: Affine, radius: float, depths: Array, places: Array
) -> None:
    """Set each pixel's depth, and its place on the tube's axis as a fractional row of `points`."""
    height, width = depths.shape
    for line in range(len(offsets) - 1):
        for i in range(offsets[line], offsets[line + 1] - 1):
            start = transform_point(to_picture, get_row(points, i))
            stop = transform_point(to_picture, get_row(points, i + 1))
            left, right = _pixels(start[0], stop[0], radius, width)
            top, bottom = _pixels(start[1], stop[1], radius, height)
            if left >= right or top >= bottom:
                continue
            move, nearest = subtract(stop, start), max(start[2], stop[2]) + radius
            length = math.hypot(move[0], move[1]) + 1e-9
            axis = (move[0] + 1e-9) / length, move[1] / length, move[2] / (norm(move) + 1e-9)
            for row in range(top, bottom):
                for column in range(left, right):
                    if depths[row, column] < nearest:
                        offset = column + 0.5 - start[0], row + 0.5 - start[1]
                        fraction, rise = _capsule(offset, axis, length, radius)
                        depth = start[2] + fraction * move[2] + rise
                        if depth > depths[row, column]:
                            depths[row, column], places[row, column] = depth, i + 0.999 * fraction


@inline
def _pixels(a: float, b: float, radius: float, count: int) -> tuple[int, int]:
    low, high = min(a, b) - radius + 0.5, max(a, b) + radius + 0.5
    return int(min(max(low, 0.0), count)), int(min(max(high, 0.0), count))


@inline
def _capsule(
    offset: tuple[float, float], axis: Vector, length: float, radius: float
) -> tuple[float, float]:
    """Find which of the balls along a segment the eye meets first, and how far above its center.

    `axis` has the segment's direction in the picture, and the sine of its slope toward the eye.
    """
    along = offset[0] * axis[0] + offset[1] * axis[1]
    squared = radius**2 - (offset[0] * axis[1] - offset[1] * axis[0]) ** 2
    if squared <= 0.0:
        return 0.0, -math.inf
    center = min(max(along + math.sqrt(squared) * axis[2], 0.0), length)
    squared -= (along - center) ** 2
    return center / length, math.sqrt(squared) if squared > 0.0 else -math.inf


@kernel
def _fill(
    points: Array, colors: Array, to_picture: Affine, places: Array, buffers: Buffers
) -> None:
    height, width = places.shape
    for row in range(height):
        for column in range(width):
            if places[row, column] >= 0.0:
                center = transform_point(to_picture, _between(points, places[row, column]))
                surface = column + 0.5, row + 0.5, float(buffers.depths[row, column])
                set_row(buffers.normals, row * width + column, unit(subtract(surface, center)))
                set_row(buffers.colors, row * width + column, _between(colors, places[row, column]))


@inline
def _between(rows: Array, place: float) -> Vector:
    before = get_row(rows, int(place))
    return add_scaled(before, subtract(get_row(rows, int(place) + 1), before), place % 1.0)
