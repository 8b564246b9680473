"""One resampling for motion, eddy currents and distortion together."""

import numpy as np
from scipy import ndimage

from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image


class Resampler:
    """Reads volumes of a grid where the head's points appear in them.

    `shifts` are mm along the array's `axis`. They move with the head, but point the same way in
    the scanner whatever its pose.
    """

    def __init__(self, grid: Grid, shifts: Array | None = None, axis: int | None = None) -> None:
        self._grid, self._axis = grid, axis
        self._shifts = None if shifts is None else shifts / grid.voxel_size[axis]

    def places(self, matrix: Array) -> Array:
        """Return the voxel coordinates, shape (3, x, y, z), of each voxel in a volume."""
        rows = (self._grid._inverse @ matrix @ self._grid.affine).astype(np.float32)[:3]
        i, j, k = np.ogrid[tuple(map(slice, self._grid.shape))]
        i, j, k = (index.astype(np.float32) for index in (i, j, k))
        places = np.array([(a * i + b * j) + (c * k + d) for a, b, c, d in rows])
        if self._shifts is not None:
            places[self._axis] += self._shifts
        return places

    def read(self, volume: Array, matrix: Array) -> Array:
        """Resample by cubic splines, and undo the pile-up of signal. Unseen voxels are 0."""
        if self._shifts is None and np.abs(matrix - np.eye(4)).max() < 1e-6:
            return volume
        places = self.places(matrix)
        clean = np.nan_to_num(volume, posinf=0, neginf=0)
        seen = ndimage.map_coordinates(clean, places, np.float32, order=3, mode="nearest")
        seen = np.maximum(seen, min(clean.min(), 0)) * np.float32(np.linalg.det(matrix))
        if self._shifts is not None:
            seen *= 1 + np.gradient(self._shifts, axis=self._axis)
        for along, count in zip(places, volume.shape, strict=True):
            seen[(along < -1) | (along > count)] = 0
        return seen

    def image(self, image: Image) -> Image:
        """Take only the distortion out of an image."""
        return Image(self.read(image.data, np.eye(4)), image.affine, image.name)
