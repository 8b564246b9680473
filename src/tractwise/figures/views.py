"""Where pictures are seen from. The patient's left is on the left wherever it can be."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from tractwise._runtime.types import Array
from tractwise.core.grid import Grid

_TEXT = 15  # pixels


class View(NamedTuple):
    """The world directions of the picture's right and top, and the labels of its sides."""

    right: tuple[float, ...]
    up: tuple[float, ...]
    sides: str

    @property
    def axes(self) -> Array:
        """Rows that give rightward, upward, and toward the eye."""
        return np.array([self.right, self.up, np.cross(self.right, self.up)], dtype=np.float64)

    def box(self, bounds: Array) -> Array:
        """Return the bounds along `axes` that hold a box of the world, shape (2, 3)."""
        middle, half = (
            self.axes @ bounds.mean(axis=0),
            np.abs(self.axes) @ np.ptp(bounds, axis=0) / 2,
        )
        return np.array([middle - half, middle + half])


VIEWS = {
    "axial": View((1, 0, 0), (0, 1, 0), "LR"),
    "coronal": View((1, 0, 0), (0, 0, 1), "LR"),
    "sagittal": View((0, -1, 0), (0, 0, 1), "AP"),
}


@dataclass(frozen=True, eq=False)
class Frame:
    """A picture's place in the world: its middle, its `size` in pixels, and a `pixel` in mm."""

    view: View
    center: Array
    size: tuple[int, int]
    pixel: float

    @property
    def points(self) -> Array:
        """The world point of each pixel, shape (rows, columns, 3)."""
        right, down = ((np.arange(n) - (n - 1) / 2) * self.pixel for n in self.size)
        axes = self.view.axes
        return self.center + right[:, None] * axes[0] - down[:, None, None] * axes[1]

    @property
    def to_picture(self) -> Array:
        """The affine from the world to pixels rightward, downward and toward the eye."""
        affine = np.eye(4)
        affine[:3, :3] = self.view.axes * [[1], [-1], [1]] / self.pixel
        affine[:3, 3] = (self.size[0] / 2, self.size[1] / 2, 0) - affine[:3, :3] @ self.center
        return affine

    def finer(self, times: int) -> "Frame":
        """Return the same field of view in more pixels."""
        size = self.size[0] * times, self.size[1] * times
        return replace(self, size=size, pixel=self.pixel / times)

    def with_side(self, side: int) -> "Frame":
        """Return about the same field of view, with this many pixels on its longer side."""
        times = side / max(self.size)
        width, height = (math.ceil(n * times - 1e-6) for n in self.size)
        return replace(self, size=(width, height), pixel=self.pixel / times)

    def part(self, left: int, top: int, width: int, height: int) -> "Frame":
        """Return a rectangle of the picture."""
        right, down = left + (width - self.size[0]) / 2, top + (height - self.size[1]) / 2
        center = self.center + self.pixel * np.array([right, -down, 0]) @ self.view.axes
        return replace(self, center=center, size=(width, height))


def view_along(grid: Grid | None, plane: str) -> View:
    """Rotate a view by the least angle that makes it face a grid's slices."""
    view = VIEWS[plane]
    if grid is None:
        return view
    nearest = np.array([sign * grid.axes[:, axis] for axis, sign in grid._nearest_axes(np.eye(3))])
    right, up = view.axes[:2] @ nearest
    up -= (up @ right) * right
    return View(tuple(right), tuple(up / np.linalg.norm(up)), view.sides)


def label_sides(
    picture: Picture.Image, view: View, width: int | None = None, corner: tuple[int, int] = (0, 0)
) -> None:
    """Write the sides' letters at the top of the `width` pixels that start at `corner`."""
    left, top = corner
    write(picture, (left + 6, top + 3), view.sides[0], "la")
    write(picture, (left + (width or picture.width) - 6, top + 3), view.sides[1], "ra")


def write(
    picture: Picture.Image, at: tuple[int, int], text: str, anchor: str, size: int = _TEXT
) -> None:
    """Write a label."""
    font = ImageFont.load_default(size)
    ImageDraw.Draw(picture).text(
        at, text, "#dddddd", font, anchor, stroke_width=1, stroke_fill="black"
    )


def text_width(text: str) -> int:
    """Return the pixels that `write` takes at its usual size."""
    return round(ImageFont.load_default(_TEXT).getlength(text))
