"""Keeping anisotropic smoothing from crossing a border, by each two neighbors' own difference.

Its diffusion tensor is blurred, so it follows a border's mean course. It would smooth across each
step of the border, and not between a voxel at the border and the similar ones behind it. The remedy
is that of Perona and Malik (1990), IEEE Trans Pattern Anal Mach Intell 12(7), 629-639.
"""

import numpy as np

from tractwise._numerics.flat import flat_volumes
from tractwise._runtime.jit import kernel
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array

_BORDER = 9.0  # lower quartile deviations over the median squared difference of neighbors
_MIN_BORDER = 0.27  # of that limit in the scan as it came, or noise alone would come to pass it


class Borders:
    """Watches a scan as it is smoothed in place. `voxels` are a sample of its tissue."""

    def __init__(self, data: Array, voxel_size: Array, voxels: Array) -> None:
        self.volumes, self.voxels, self.shape = flat_volumes(data), voxels, data.shape[:3]
        self.scale = 1 / max(float(np.abs(self.volumes[:, voxels]).max()), 1e-30)
        self.isotropic = (voxel_size.min() / voxel_size) ** 2
        self.min_border: float | None = None

    def adjust(self, shifts: Array, weights: Array, time_step: float) -> None:
        """Give each edge at least the weight of an isotropic step, and close those at a border.

        The first three kinds of edge are those along the axes.
        """
        axes = [axis for axis in range(3) if self.shape[axis] > 1]
        border = min(run_all(self._limit, shifts[axes]), default=0) + 1e-8
        self.min_border = self.min_border or _MIN_BORDER * border
        for axis in axes:
            within = weights[axis].reshape(self.shape, order="F").swapaxes(0, axis)[:-1]
            np.maximum(within, time_step * self.isotropic[axis], out=within, casting="same_kind")
        border = max(border, self.min_border)

        def close(edge: int) -> None:
            weights[edge] /= 1 + np.minimum(self._squares(shifts[edge]) / border, 100) ** 8

        run_all(close, range(len(weights)))

    def _limit(self, shift: int) -> float:
        lower, median = np.quantile(self._squares(shift)[self.voxels], (0.25, 0.5))
        return float(median + _BORDER * (median - lower))

    def _squares(self, shift: int) -> Array:
        squares = np.zeros(self.volumes.shape[1], dtype=np.float32)
        _squared_differences(self.volumes, shift, self.scale, squares)
        return squares


@kernel
def _squared_differences(volumes: Array, shift: int, scale: float, squares: Array) -> None:
    factor = np.float32(scale)
    for volume in volumes:
        there = volume[shift:]
        for i in range(len(there)):
            difference = (there[i] - volume[i]) * factor
            squares[i] += difference * difference
