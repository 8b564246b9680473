"""One resampling for motion, eddy currents and distortion together."""

import numpy as np
from scipy import ndimage

from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image


class Resampler:
    """Resamples volumes at the positions where the head's points appear in them.

    `shifts` are mm along the array's `axis`. They move with the head, but point the same way in
    the scanner whatever its pose.
    """

    def __init__(self, grid: Grid, shifts: Array | None = None, axis: int | None = None) -> None:
        self._grid, self._axis = grid, axis
        self._shifts = None if shifts is None else shifts / grid.voxel_size[axis]

    def coordinates(self, matrix: Array) -> Array:
        """Return the voxel coordinates, shape (3, x, y, z), of each voxel in a volume."""
        rows = (self._grid._inverse @ matrix @ self._grid.affine).astype(np.float32)[:3]
        i, j, k = np.ogrid[tuple(map(slice, self._grid.shape))]
        i, j, k = (index.astype(np.float32) for index in (i, j, k))
        coordinates = np.array([(a * i + b * j) + (c * k + d) for a, b, c, d in rows])
        if self._shifts is not None:
            coordinates[self._axis] += self._shifts
        return coordinates

    def read(self, volume: Array, matrix: Array) -> Array:
        """Resample by cubic splines, with Jacobian modulation. Voxels out of view are 0."""
        if self._shifts is None and np.abs(matrix - np.eye(4)).max() < 1e-6:
            return volume
        coordinates = self.coordinates(matrix)
        clean = np.nan_to_num(volume, posinf=0, neginf=0)
        resampled = ndimage.map_coordinates(clean, coordinates, np.float32, order=3, mode="nearest")
        resampled = np.maximum(resampled, min(clean.min(), 0)) * np.float32(np.linalg.det(matrix))
        if self._shifts is not None:
            resampled *= 1 + np.gradient(self._shifts, axis=self._axis)
        for coordinate, count in zip(coordinates, volume.shape, strict=True):
            resampled[(coordinate < -1) | (coordinate > count)] = 0
        return resampled

    def image(self, image: Image) -> Image:
        """Correct an image for susceptibility distortion alone."""
        return Image(self.read(image.data, np.eye(4)), image.affine, image.name)
