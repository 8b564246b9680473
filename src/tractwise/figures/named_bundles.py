"""Named bundles, a panel each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from PIL import Image as Picture

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.tractogram import Tractogram
from tractwise.figures._streamlines import draw_streamlines
from tractwise.figures.slices import shade, tight_bounds
from tractwise.figures.views import VIEWS, Frame, label_sides, write

SUPPORTED, GUESSED = (0.35, 0.7, 1.0), (1.0, 0.3, 0.15)
_SIDE, _CAPTION = 190, 40  # pixels
_DRAWN = 1500  # streamlines of a bundle


class Panel(NamedTuple):
    """Streamlines and a remark. With `guessed` pieces, `support` is drawn as a bar along them."""

    tracts: Tractogram
    remark: str
    guessed: Tractogram | None = None
    support: Array | None = None


def named_bundles_picture(panels: Mapping[str, Panel], fa: Image) -> Picture.Image:
    """Draw each bundle from the side and from one more direction, over the FA at its middle."""
    brain = tight_bounds(Image(fa.data > 0, fa.affine)) if fa.data.any() else fa.grid.bounds
    side = _SIDE * (2 if len(panels) <= 4 else 1)
    columns = min(len(panels), 4 * _SIDE // side)
    sheet = Picture.new("RGB", (2 * side * columns, (side + _CAPTION) * -(-len(panels) // columns)))
    drawn = run_all(lambda name: _panel(name, panels[name], fa, brain, side), list(panels))
    for n, picture in enumerate(drawn):
        sheet.paste(picture, (n % columns * picture.width, n // columns * picture.height))
    return sheet


def _panel(name: str, panel: Panel, fa: Image, brain: Array, side: int) -> Picture.Image:
    picture = Picture.new("RGB", (2 * side, side + _CAPTION))
    write(picture, (6, side + 2), name[-48:], "lt", 14)
    write(picture, (6, side + 20), panel.remark, "lt", 12)
    tracts, colors = panel.tracts[:: len(panel.tracts) // _DRAWN + 1], None
    if panel.guessed is not None and panel.support is not None:
        stride = (len(panel.tracts) + len(panel.guessed)) // (4 * _DRAWN) + 1
        parts = panel.tracts[::stride], panel.guessed[::stride]
        tracts = Tractogram.concatenate(parts)
        colors = np.repeat([SUPPORTED, GUESSED], [len(part) for part in parts], axis=0)
        bar = 255 * np.where(panel.support[None, :, None] < 0.5, GUESSED, SUPPORTED)
        bar_picture = Picture.fromarray(bar.astype(np.uint8)).resize((side - 30, 9), 0)
        picture.paste(bar_picture, (side + 20, side + 21))
    if not len(tracts):
        return picture
    spread, middle = tracts.points.std(axis=0), np.median(tracts.points, axis=0)
    for n, plane in enumerate(("sagittal", "coronal" if spread[2] > spread[1] else "axial")):
        view = VIEWS[plane]
        center = np.where(np.abs(view.axes[2]) > 0.5, middle, brain.mean(axis=0))
        frame = Frame(view, center, (side, side), 1.04 * float(np.ptp(brain, axis=0).max()) / side)
        pixels = shade(fa, frame.points, (0, 1.8)).repeat(2, axis=0).repeat(2, axis=1)
        tile = draw_streamlines(pixels, tracts, frame.finer(2), np.ptp(brain), colors).reduce(2)
        label_sides(tile, view)
        picture.paste(tile, (n * side, 0))
    return picture
