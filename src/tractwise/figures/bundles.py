"""Bundles in colors of their own, from three sides."""

from collections.abc import Sequence

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw

from tractwise._runtime.threads import run_all
from tractwise.core.image import Image
from tractwise.core.tractogram import Tractogram
from tractwise.figures._streamlines import frame_around, streamline_picture
from tractwise.figures.colors import palette
from tractwise.figures.slices import tight_bounds
from tractwise.figures.views import text_width, write

_DRAWN = 40_000  # streamlines, at most
_SIDE = 480  # pixels
_RING = 11  # pixels of radius
_NUMBERED = 12  # bundles without names in the legend


def bundles_picture(
    bundles: Sequence[Tractogram],
    under: Image | None = None,
    names: Sequence[str] = (),
    marks: Sequence[Sequence[float]] = (),
) -> Picture.Image:
    """Draw bundles, named or numbered, over the middle slices of an anisotropy map if given.

    `marks` has a world point for each bundle, which gets a ring and the bundle's number.
    """
    stride = sum(map(len, bundles)) // _DRAWN + 1
    shown = [bundle[::stride] for bundle in bundles]
    tracts = Tractogram.concatenate(shown)
    hues = palette(len(shown))
    colors = np.repeat(hues, [len(part) for part in shown], axis=0)
    has_backdrop = under is not None and under.data.any()
    bounds = (
        tight_bounds(Image(under.data > 0, under.affine))
        if under and has_backdrop
        else tracts.bounds
    )

    def draw(plane: str) -> Picture.Image:
        picture = streamline_picture(
            tracts, bounds, plane=plane, size=(_SIDE, _SIDE), under=under, colors=colors
        )
        to_picture = frame_around(bounds, plane, picture.size).to_picture
        for number, mark in enumerate(marks, 1):
            if np.isfinite(mark).all():
                x, y, *_ = to_picture @ [*mark, 1]
                _ring(picture, x, y, str(number))
        return picture

    labels = list(names) or [f"bundle {n + 1}" for n in range(min(len(bundles), _NUMBERED))]
    room = max([118, *(34 + text_width(label) for label in labels)])
    columns = max(3 * _SIDE // room, 1)
    sheet = Picture.new("RGB", (3 * _SIDE, _SIDE + 26 * max(-(-len(labels) // columns), 1)))
    for n, picture in enumerate(run_all(draw, ("coronal", "sagittal", "axial"))):
        sheet.paste(picture, (n * _SIDE, 0))
    for n, (label, color) in enumerate(zip(labels, hues, strict=False)):
        x, y = 8 + room * (n % columns), _SIDE + 13 + 26 * (n // columns)
        sheet.paste(tuple((255 * color).astype(int)), (x, y - 6, x + 12, y + 6))
        write(sheet, (x + 18, y), label, "lm")
    if not bundles:
        write(sheet, (8, _SIDE + 13), "No bundle was found.", "lm")
    return sheet


def _ring(picture: Picture.Image, x: float, y: float, label: str) -> None:
    pen = ImageDraw.Draw(picture)
    pen.circle((x, y), _RING + 1, outline="black", width=4)
    pen.circle((x, y), _RING, outline="white", width=2)
    write(picture, (round(x) + _RING + 3, round(y)), label, "lm")
