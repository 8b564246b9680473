"""The shapes and colors of glyphs. A new kind is a function and a line in a table."""

from collections.abc import Callable

import numpy as np

from tractwise.core._eigen import decompose
from tractwise.core._tensor_field import TensorField
from tractwise.core._types import Array

_THINNEST = 0.12  # of a glyph's length, so that it can be seen


def _stretched(directions: Array, lengths: Array, axes: Array) -> Array:
    # Turning the sphere with the axes puts the same vertices at the tips of every glyph.
    return directions @ (lengths[:, :, None] * axes)


def _ellipsoids(field: TensorField, voxels: Array, directions: Array) -> Array:
    values, axes = decompose(field.data[*voxels.T].astype(np.float64))
    lengths = np.clip(values / np.maximum(values[:, :1], 1e-30), _THINNEST, 1)
    return _stretched(directions, lengths * (values[:, :1] > 0), axes)


def _lines(field: TensorField, voxels: Array, directions: Array) -> Array:
    values, axes = decompose(field.data[*voxels.T].astype(np.float64))
    rod = directions / np.maximum(np.abs(directions[:, :1]), np.hypot(*directions.T[1:, :, None]))
    return _stretched(rod, np.multiply(values[:, :1] > 0, (1, _THINNEST, _THINNEST)), axes)


def _by_direction(field: TensorField, voxels: Array) -> Array:
    # A round tensor's direction is noise, so it fades to gray.
    sure = np.clip(field.fa.data[*voxels.T] / 0.4, 0, 1)[:, None]
    way = np.abs(field.v1.data[*voxels.T])
    return sure * way / np.maximum(way.max(axis=1, keepdims=True), 1e-9) + (1 - sure) * 0.45


def _by_fa(field: TensorField, voxels: Array) -> Array:
    ramp = [(0.2, 0.15, 0.6), (0.85, 0.25, 0.45), (1, 0.7, 0.1), (1, 1, 0.8)]
    fa = field.fa.data[*voxels.T]
    return np.column_stack([np.interp(fa, (0, 0.3, 0.6, 0.9), part) for part in np.transpose(ramp)])


# From voxels (n, 3) and a sphere's vertices (m, 3) to surfaces (n, m, 3) of radius 1 at most.
GLYPHS: dict[str, Callable[[TensorField, Array, Array], Array]] = {
    "lines": _lines,
    "ellipsoids": _ellipsoids,
}
# From voxels to a row of red, green and blue each, from 0 to 1.
GLYPH_COLORS: dict[str, Callable[[TensorField, Array], Array]] = {
    "direction": _by_direction,
    "fa": _by_fa,
}
