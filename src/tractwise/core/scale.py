"""The size of the anatomy against an adult human brain, which default lengths follow."""

import numpy as np

from tractwise._runtime.findings import notice
from tractwise.core.image import Image
from tractwise.core.regions import bounding_box

ADULT_LENGTH = 177.0  # mm from front to back: the mean of the masks of 11 adult scans
_ADULT_SCALES = 0.67, 1.6
_HUMAN_VIEW = 150.0  # mm; a field of view this wide is a human's, however small the mask in it
_FINE, _COARSE = 1.0, 4.5  # mm; human scans have voxels between these
_MIN_VOXELS = 40  # along a brain that is imaged whole
_MIN_FULLNESS = 0.12  # its volume over the cube of its length; a tube or a slab has less


def anatomy_scale(mask: Image) -> float:
    """Return the length of what a mask holds over that of an adult brain; 1 if that may be one.

    A crop, a phantom or an ROI at human resolution does not tell the anatomy's size, and gives 1.
    """
    voxel = float(mask.voxel_size.min())
    is_human_view = (mask.voxel_size * mask.grid.shape).max() >= _HUMAN_VIEW
    if (is_human_view and voxel < _COARSE) or not mask.data.any():
        return 1.0
    box = bounding_box(mask.data)
    extents = np.array([side.stop - side.start for side in box]) * mask.voxel_size
    length, axis = float(extents.max()), int(extents.argmax())
    is_whole = (
        length >= _MIN_VOXELS * voxel
        and box[axis].stop - box[axis].start < mask.shape[axis]
        and np.count_nonzero(mask.data) * mask.grid.voxel_volume >= _MIN_FULLNESS * length**3
    )
    if voxel >= _FINE and not is_whole:
        return 1.0
    scale = max(length, _MIN_VOXELS * voxel) / ADULT_LENGTH
    return 1.0 if _ADULT_SCALES[0] <= scale <= _ADULT_SCALES[1] else scale


def notice_scale(scale: float) -> None:
    """Say that default lengths are scaled, if they are."""
    if scale != 1:
        notice(
            "Size",
            f"The anatomy is about {ADULT_LENGTH * scale:.3g} mm long, so default lengths are "
            f"{scale:.2g} times those for an adult human brain. Lengths that you give are kept.",
        )
