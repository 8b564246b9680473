"""A shape per voxel of one slice, drawn with a depth buffer and no GPU."""

import math
from dataclasses import dataclass

import numpy as np

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._numerics.geometry.sphere import icosphere
from tractwise._numerics.harmonics.basis import MAX_LMAX
from tractwise._numerics.vectors import (
    add_scaled,
    cross,
    dot,
    get_row,
    scaled,
    set_row,
    subtract,
    unit,
)
from tractwise._runtime.errors import OptionError, check_choice
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import blocks
from tractwise._runtime.types import Array, Vector
from tractwise.core.odf_field import Field
from tractwise.figures.glyph_kinds import GLYPH_COLORS, GLYPHS
from tractwise.figures.views import Frame

MOST_DETAIL = 4


@dataclass(frozen=True, eq=False)
class Glyphs:
    """Which glyphs to draw of a field. Each step of `detail` makes four times the triangles."""

    field: Field
    kind: str = "ellipsoids"
    color: str = "direction"
    detail: int = 3
    order: int | None = None  # the highest SH order (lmax) to show

    def __post_init__(self) -> None:
        check_choice("kind of glyph", self.kind, GLYPHS)
        check_choice("glyph color", self.color, GLYPH_COLORS)
        if self.detail not in range(1, MOST_DETAIL + 1):
            raise OptionError(f"detail must be from 1 to {MOST_DETAIL}, not {self.detail!r}.")
        if self.order not in (None, *range(2, MAX_LMAX + 1, 2)):
            raise OptionError(f"order must be even, from 2 to {MAX_LMAX}, not {self.order!r}.")

    def draw(self, frame: Frame) -> Array:
        """Draw the slice through the frame's center, as RGBA bytes of shape (rows, columns, 4)."""
        voxels, centers, radius = self._in_sight(frame)
        # Triangles under a pixel show nothing, so small glyphs get fewer.
        detail = int(np.clip(round(math.log2(radius + 1) - 0.5), 1, self.detail))
        detail = min(detail + (self.kind == "odfs" and radius > 5), MOST_DETAIL)  # for thin lobes
        directions, faces = icosphere(detail)
        to_picture = frame.to_picture[:3, :3] * frame.pixel * radius
        pixels = np.zeros((frame.size[0] * frame.size[1], 4), dtype=np.uint8)
        depths = np.full(frame.size[::-1], -np.inf, dtype=np.float32)
        for block in blocks(len(voxels), 400_000 // len(directions)):
            options = {"order": self.order} if self.kind == "odfs" else {}
            surfaces = GLYPHS[self.kind](self.field, voxels[block], directions, **options)
            if self.kind == "odfs" and self.color == "direction":  # each lobe has its own
                colors = (np.abs(directions) / np.abs(directions).max(axis=1, keepdims=True))[None]
            else:
                colors = GLYPH_COLORS[self.color](self.field, voxels[block])[:, None]
            _draw(
                surfaces @ to_picture.T + centers[block, None],
                np.ascontiguousarray(colors, dtype=np.float64),
                faces,
                np.empty_like(directions),
                depths,
                pixels,
            )
        return pixels.reshape(*frame.size[::-1], 4)

    def _in_sight(self, frame: Frame) -> tuple[Array, Array, float]:
        """Return the voxels to draw, their centers in the picture, and a glyph's radius there."""
        grid = self.field.grid
        axis = int(np.abs(frame.view.axes[2] @ grid.axes).argmax())
        index = int(np.floor(grid.to_voxels(frame.center)[axis] + 0.5))
        voxels = np.zeros((0, 3), dtype=np.intp)
        if 0 <= index < grid.shape[axis]:
            inside = np.moveaxis(self.field.mask.data, axis, 0)[index]
            voxels = np.insert(np.argwhere(inside), axis, index, axis=1)
        centers = apply_affine(frame.to_picture @ grid.affine, voxels)
        radius = 0.49 * np.delete(grid.voxel_size, axis).min() / frame.pixel
        seen = ((centers[:, :2] > -radius) & (centers[:, :2] < np.add(frame.size, radius))).all(1)
        return voxels[seen], centers[seen], float(radius)


@kernel
def _draw(
    surfaces: Array, colors: Array, faces: Array, normals: Array, depths: Array, pixels: Array
) -> None:
    for glyph in range(len(surfaces)):
        corners, glyph_colors = surfaces[glyph], colors[glyph % len(colors)]
        for n in range(len(normals)):
            set_row(normals, n, (0.0, 0.0, 0.0))
        for n in range(len(faces)):
            a = get_row(corners, faces[n, 0])
            face_normal = cross(
                subtract(get_row(corners, faces[n, 1]), a),
                subtract(get_row(corners, faces[n, 2]), a),
            )
            for side in range(3):
                set_row(
                    normals,
                    faces[n, side],
                    add_scaled(get_row(normals, faces[n, side]), face_normal, 1.0),
                )
        for n in range(len(normals)):  # the first column now holds the light
            normals[n, 0] = 80.0 + 175.0 * abs(dot(unit(get_row(normals, n)), (-0.3, -0.4, 0.866)))
        for n in range(len(faces)):
            i, j, k = faces[n, 0], faces[n, 1], faces[n, 2]
            _fill(
                (get_row(corners, i), get_row(corners, j), get_row(corners, k)),
                (normals[i, 0], normals[j, 0], normals[k, 0]),
                get_row(glyph_colors, i % len(glyph_colors)),
                depths,
                pixels,
            )


@inline
def _fill(
    corners: tuple[Vector, Vector, Vector],
    lights: Vector,
    color: Vector,
    depths: Array,
    pixels: Array,
) -> None:
    a, b, c = corners
    area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
    if not abs(area) > 1e-12:
        return
    height, width = depths.shape
    left, right = _covered(a[0], b[0], c[0], width)
    top, bottom = _covered(a[1], b[1], c[1], height)
    for y in range(top, bottom):
        for x in range(left, right):
            u, v = x + 0.5 - a[0], y + 0.5 - a[1]
            s = (u * (c[1] - a[1]) - v * (c[0] - a[0])) / area
            t = (v * (b[0] - a[0]) - u * (b[1] - a[1])) / area
            barycentric = 1.0 - s - t, s, t
            depth = dot(barycentric, (a[2], b[2], c[2]))
            if min(barycentric) >= -1e-9 and depth > depths[y, x]:
                depths[y, x] = depth
                set_row(pixels, y * width + x, scaled(color, dot(barycentric, lights)))
                pixels[y * width + x, 3] = 255


@inline
def _covered(a: float, b: float, c: float, count: int) -> tuple[int, int]:
    """Return the range of pixels whose centers lie between the least and the greatest."""
    return max(math.ceil(min(a, b, c) - 0.5), 0), min(math.floor(max(a, b, c) + 0.5), count)
