"""Telling masks and label images from maps, by their values."""

import numpy as np

from tractwise.core.image import Image

_MOST_LABELS = 5000
_LEAST_ALIKE = 0.6  # of neighbors; a T1 of whole numbers has under 0.2, a parcellation over 0.8


def is_mask(image: Image) -> bool:
    """Tell whether an image is 0 in some voxels, and has one other value in the rest."""
    values = image.data[image.data != 0]
    return image.data.ndim == 3 and 0 < values.size < image.data.size and not np.ptp(values * 1.0)


def is_labels(image: Image) -> bool:
    """Tell whether an image has several regions, each of one positive whole number."""
    data = image.data
    if data.ndim != 3 or data.dtype == bool or (data < 0).any() or (data != np.rint(data)).any():
        return False
    both = (data[1:] != 0) & (data[:-1] != 0)
    if (data[1:] == data[:-1])[both].sum() < _LEAST_ALIKE * both.sum():
        return False
    return 1 < len(np.unique(data[data != 0])) <= _MOST_LABELS
