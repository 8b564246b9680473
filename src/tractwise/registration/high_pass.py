"""High-pass filtering, which removes the bias field of an image.

Multichannel coils make the cortex several times as bright as the middle of the brain. Mutual
information then matches that bias field instead of the anatomy, and is off by millimeters.
"""

import numpy as np
from scipy import ndimage

from tractwise._runtime.types import Array, Bools
from tractwise.core.image import Image


def local_mean(data: Array, inside: Bools, width: Array) -> Array:
    """Return a Gaussian mean over a mask, of `width` voxels, which fades to the global mean."""
    weight = inside.astype(np.float32)
    total, count = (
        ndimage.gaussian_filter(values, width, mode="constant", truncate=3)
        for values in (np.where(inside, data, 0).astype(np.float32), weight)
    )
    return (total + 1e-4 * data[inside].mean()) / (count + 1e-4)


def shading(image: Image, inside: Bools, width: float) -> Array:
    """Estimate the bias field: the local mean over `width` mm in the mask, kept above zero."""
    level = local_mean(np.abs(image.data), inside, width / image.voxel_size)
    return level + 0.02 * level[inside].mean() + 1e-30


def high_pass(image: Image, inside: Bools, width: float) -> Image:
    """Return the log of an image, less its mean within `width` mm in the mask."""
    floor = 0.1 * np.quantile(np.abs(image.data[inside]), 0.6) + 1e-30
    logs = np.log(np.maximum(image.data, floor))
    return Image(logs - local_mean(logs, inside, width / image.voxel_size), image.affine)
