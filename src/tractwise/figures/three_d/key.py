"""What explains a picture: the letters of its sides, its legend and its color bar."""

from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from tractwise._runtime.types import Array
from tractwise.figures.three_d.coloring import ColorBar

_LONGEST = 40  # letters of a name
_MOST_NAMES = 120


class Lettering(NamedTuple):
    """The height of text in pixels, and its color."""

    height: int
    ink: tuple[int, int, int]

    def write(
        self, picture: Picture.Image, at: tuple[float, float], text: str, anchor: str
    ) -> None:
        """Write one line."""
        ImageDraw.Draw(picture).text(at, text, self.ink, _font(self.height), anchor)

    def sides(self, panel: Picture.Image, letters: str) -> None:
        """Write the letters of a panel's sides in its upper corners."""
        inset, top = 0.06 * panel.width, self.height / 2
        self.write(panel, (inset, top), letters[0], "lt")
        self.write(panel, (panel.width - inset, top), letters[1], "rt")

    def legend(self, colors: Mapping[str, Array], width: int) -> Picture.Image:
        """Return a strip with a dot and a name for each color."""
        names = [" ".join(name.replace("_", " ").split())[:_LONGEST] for name in colors]
        names, em = names[:_MOST_NAMES], self.height
        cell = max(map(_font(em).getlength, names)) + 2.6 * em
        rows = -(-len(names) // max(int(width // cell), 1))
        left = max((width - -(-len(names) // rows) * cell) / 2, 0) + 0.7 * em
        strip = self._strip(width, 1.45 * rows + 0.9)
        for n, (name, color) in enumerate(zip(names, colors.values(), strict=False)):
            x, y = left + n // rows * cell, (n % rows * 1.45 + 0.9) * em
            fill = tuple(np.rint(255 * color).astype(int))
            ImageDraw.Draw(strip).rectangle((x, y - 0.4 * em, x + 0.8 * em, y + 0.4 * em), fill)
            self.write(strip, (x + 1.2 * em, y), name, "lm")
        return strip

    def color_bar(self, bar: ColorBar, width: int) -> Picture.Image:
        """Return a strip with the bar, its label over it and round values under it."""
        from matplotlib.ticker import MaxNLocator

        em, strip = self.height, self._strip(width, 4.6)
        length = min(20 * em, round(0.7 * width))
        left, top = (width - length) // 2, round(1.7 * em)
        colors = Picture.fromarray((255 * bar.colors[None] + 0.5).astype(np.uint8))
        strip.paste(colors.resize((length, em), Picture.Resampling.NEAREST), (left, top))
        self.write(strip, (width / 2, top - 0.4 * em), " ".join(bar.label.split()), "ms")
        for tick in MaxNLocator(4, steps=(1, 2, 5, 10)).tick_values(bar.low, bar.high):
            place = (tick - bar.low) / (bar.high - bar.low)
            if -1e-9 <= place <= 1 + 1e-9:
                x = left + place * (length - 1)
                line = x, top + em, x, top + 1.25 * em
                ImageDraw.Draw(strip).line(line, self.ink, max(em // 12, 1))
                self.write(strip, (x, top + 1.45 * em), f"{tick:z.6g}", "mt")
        return strip

    def _strip(self, width: int, lines: float) -> Picture.Image:
        return Picture.new("RGBA", (width, round(lines * self.height)), (*self.ink, 0))


@cache
def _font(height: int) -> ImageFont.FreeTypeFont:
    """Load Matplotlib's font, which has Greek letters and powers, without importing that."""
    package = find_spec("matplotlib")
    assert package is not None and package.origin is not None
    file = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    # Linux distributions take it out of their Matplotlib, and Pillow then finds theirs by name.
    return ImageFont.truetype(file if file.exists() else file.name, height)
