"""The median filter of GTRACT."""

from scipy import ndimage

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.scan import Scan
from tractwise.prepare.denoise._shared import Radius, radii
from tractwise.prepare.denoise.denoise import Denoised


def median(scan: Scan, data: Array, *, radius_voxels: Radius) -> Denoised:
    """Replace each value by the median of a box around it."""
    size = [2 * radius + 1 for radius in radii(radius_voxels, data.shape)]

    def filter_volume(volume: Array) -> None:
        volume[:] = ndimage.median_filter(volume, size[::-1], mode="nearest")

    run_all(filter_volume, data.T, "Denoising")
    return Denoised(data, {})
