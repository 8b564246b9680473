"""The median filter of GTRACT."""

from scipy import ndimage

from tractwise.core._scan import Scan
from tractwise.core._threads import run_all
from tractwise.core._types import Array
from tractwise.prepare._denoising import Denoised
from tractwise.prepare._options import Radius, radii


def median(scan: Scan, data: Array, *, radius_voxels: Radius = 1) -> Denoised:
    """Replace each value by the median of a box around it."""
    size = [2 * radius + 1 for radius in radii(radius_voxels, data.shape)]

    def filter_volume(volume: Array) -> None:
        volume[:] = ndimage.median_filter(volume, size[::-1], mode="nearest")

    run_all(filter_volume, data.T, "Denoising")
    return Denoised(data, {})
