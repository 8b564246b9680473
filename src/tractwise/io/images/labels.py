"""Label images, such as parcellations."""

import numpy as np

from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array
from tractwise.core.image import Image

# Labels stored as scaled integers, as SPM does, miss whole numbers by up to half the slope.
_ROUNDING = 0.05


def whole_labels(image: Image) -> Array:
    """Return an image's labels as whole numbers, with 0 where it has no finite value."""
    if image.data.dtype.kind != "f":
        return image.data
    values = np.nan_to_num(image.data, posinf=0, neginf=0)
    labels = np.rint(values)
    off = np.abs(values - labels)
    if off.max() > _ROUNDING:
        raise DataError(
            f"{image.name or 'The label image'} must hold whole numbers as labels, but has values "
            f"such as {values.flat[off.argmax()]:g}. If it was resampled, do that again with "
            "nearest-neighbor interpolation."
        )
    return labels
