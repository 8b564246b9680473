"""The surfaces of brains and of masks, as images that cross one half there."""

import numpy as np
from scipy import ndimage

from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.scale import image_scale
from tractwise.core.tensor_field import TensorField
from tractwise.figures.slices import filled_voxels

_SMOOTHING = 1.2  # mm
_CSF = 1.4  # times the median MD, where a voxel is more CSF than tissue
_DARK = 0.7  # times the median of an image; in a T1, between CSF and gray matter


def brain_surface(
    source: Image | TensorField, mask: Image | None = None, *, voxel: float = 1.2
) -> Image:
    """Find the brain with its sulci: where MD is under that of CSF, or where an image is bright.

    `voxel` is the size of the result's voxels, in mm for an adult human brain.
    """
    if isinstance(source, TensorField):
        inside, md = source.mask.data, source.md.data
        tissue = 0.5 + _CSF - md / (np.median(md[inside]) if inside.any() else 1)
    else:
        inside = filled_voxels(source)
        if mask is not None:
            inside &= mask.sample(source.grid.centers(), outside=0) > 0.5
        values = np.abs(np.nan_to_num(source.data * 1.0)).reshape(*inside.shape, -1).max(axis=3)
        tissue = 0.5 + values / (np.median(values[inside]) if inside.any() else 1) - _DARK
    scale = image_scale(Image(inside, source.affine))
    cropped = _cropped(np.clip(tissue, 0, 1) * inside, source.affine)
    grid = cropped.grid.resized(np.maximum(cropped.voxel_size / 3, voxel * scale))
    sigma = np.maximum(_SMOOTHING * scale / grid.voxel_size, 0.7)
    finer = ndimage.gaussian_filter(cropped.sample(grid.centers(), outside=0), sigma)
    return _cropped(finer, grid.affine)


def mask_surface(mask: Image) -> Image:
    """Round a mask's corners. Every voxel stays within, and no other comes in."""
    cropped = _cropped(mask.data != 0, mask.affine)
    rounded = 0.51 * cropped.data + 0.49 * ndimage.gaussian_filter(cropped.data, 1, truncate=1)
    return Image(np.asfortranarray(rounded), cropped.affine)


def _cropped(values: Array, affine: Array) -> Image:
    """Cut down to what is not zero, and a border of two voxels."""
    box = next(iter(ndimage.find_objects((values > 0).astype(np.uint8))), (slice(0, 1),) * 3)
    moved = affine.copy()
    moved[:3, 3] += affine[:3, :3] @ [part.start - 2 for part in box]
    return Image(np.asfortranarray(np.pad(values[box], 2), np.float32), moved)
