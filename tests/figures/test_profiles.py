"""The two sides of a bundle are drawn the same way along."""

import numpy as np
import pandas as pd
import pytest

from commands import private

bundle_profiles_plot = private("figures.profiles:bundle_profiles_plot")


@pytest.mark.parametrize("direction", ["left to right", "inferior to superior"])
def test_mirror_images_give_one_curve(direction):
    nodes, outward = np.arange(5), np.linspace(0.2, 0.6, 5)
    left = outward[::-1] if direction == "left to right" else outward
    sides = {"a_left": left, "a_right": outward}
    table = pd.concat(pd.DataFrame({"bundle": n, "node": nodes, "fa": x}) for n, x in sides.items())
    (panel,) = bundle_profiles_plot(table, dict.fromkeys(sides, direction)).axes
    for line in panel.lines:
        assert dict(line.get_xydata()) == dict(zip(nodes, outward, strict=True))
    assert ("medial to lateral" in panel.get_xlabel()) == (direction == "left to right")
