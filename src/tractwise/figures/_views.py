"""Where pictures are seen from. The patient's left is on the left wherever it can be."""

from typing import NamedTuple

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from tractwise.core._types import Array


class View(NamedTuple):
    """The world directions of the picture's right and top, and the labels of its sides."""

    right: tuple[int, int, int]
    up: tuple[int, int, int]
    sides: str

    @property
    def axes(self) -> Array:
        """Rows that give rightward, upward, and toward the eye."""
        return np.array([self.right, self.up, np.cross(self.right, self.up)], dtype=np.float64)

    def box(self, bounds: Array) -> Array:
        """Turn world bounds, shape (2, 3), into bounds along `axes`."""
        return np.sort(bounds @ self.axes.T, axis=0)


VIEWS = {
    "axial": View((1, 0, 0), (0, 1, 0), "LR"),
    "coronal": View((1, 0, 0), (0, 0, 1), "LR"),
    "sagittal": View((0, -1, 0), (0, 0, 1), "AP"),
}


def label_sides(picture: Picture.Image, view: View, width: int | None = None) -> None:
    """Write the sides' letters into the top corners of the first `width` pixels."""
    write(picture, (4, 3), view.sides[0], "la")
    write(picture, ((width or picture.width) - 4, 3), view.sides[1], "ra")


def write(
    picture: Picture.Image, at: tuple[int, int], text: str, anchor: str, size: int = 15
) -> None:
    """Write a label."""
    font = ImageFont.load_default(size)
    ImageDraw.Draw(picture).text(
        at, text, "#dddddd", font, anchor, stroke_width=1, stroke_fill="black"
    )
