"""The static page that `render --tiles` writes, in Chromium."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from scipy import ndimage

from viewing import mostly


def test_the_page_of_tiles_zooms_in_to_the_finest_level(visit, cli, bars):
    options = "--glyphs lines --plane axial --size 2000 --tiles -o t"
    cli("render", bars, *options.split())
    page = visit(Path("t/index.html").resolve().as_uri())
    with page.expect_request("**/tile_0_0_1_1.jpg"):
        page.get_by_label("Zoom in").click()
    page.get_by_text("Fit").click()
    page.wait_for_load_state("networkidle")
    page.screenshot(path="page.png")
    green = mostly(np.asarray(PIL.Image.open("page.png").convert("RGB")).astype(int), 1)
    lines, count = ndimage.label(green[60:].any(axis=0))  # below the page's buttons
    middles = ndimage.center_of_mass(lines > 0, lines, range(1, count + 1))
    assert count == 12 and np.mean(middles) == pytest.approx(600, abs=3)
    assert ndimage.label(green.any(axis=0))[1] == 12
