"""What the nearest surface is at each pixel, before it is lit."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.types import Array


class Buffers(NamedTuple):
    """Depths, shape (rows, columns), in pixels toward the eye; and a normal and color per pixel.

    Where there is nothing, the depth is minus infinity.
    """

    depths: Array
    normals: Array
    colors: Array


def empty_buffers(size: tuple[int, int]) -> Buffers:
    """Return buffers of a width and height."""
    rows = size[0] * size[1], 3
    depths = np.full(size[::-1], -np.inf, np.float32)
    return Buffers(depths, np.zeros(rows, np.float32), np.zeros(rows, np.float32))
