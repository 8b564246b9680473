"""A picture that does not fit on the disk is an error, wherever the room ends."""

import resource
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from matplotlib.figure import Figure

import tractwise as tw


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.pdf", "plot.pdf", "plot.svg"])
def test_a_full_disk_is_named_and_leaves_nothing(name):
    noise = np.random.default_rng(0).integers(256, size=(60, 60, 3), dtype=np.uint8)
    content = PIL.Image.fromarray(noise)
    if name.startswith("plot"):
        content = Figure((2, 2))
        content.add_axes((0, 0, 1, 1)).plot(noise.ravel())
    tw.save(content, f"whole_{name}")
    size, limits = Path(f"whole_{name}").stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, size // 2, size - 50):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(tw.TractwiseError, match="too large"):
                tw.save(content, name)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert not Path(name).exists()
