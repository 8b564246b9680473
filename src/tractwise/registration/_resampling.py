"""Image interpolation: linear, nearest neighbor, cubic B-spline and label voting."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from tractwise._runtime.types import Array
from tractwise.core.grid import cell_corners, corner_weights, nearest_voxels, voxels_within
from tractwise.core.image import Image

IMAGE_INTERPOLATIONS = ("linear", "nearest", "spline", "labels")


def is_labels(data: Array) -> bool:
    """Tell a mask or label map from integer intensities: its neighbors are mostly equal."""
    if data.ndim != 3:
        return False
    if data.dtype.kind == "f":  # a scale factor in the header leaves labels a little off
        whole = np.rint(data)
        if not (np.abs(data - whole) <= 1e-3 * np.abs(whole).clip(max=50)).all():
            return False
        data = whole
    nonzero = data[1:] != 0
    is_patchy = (data[1:] == data[:-1])[nonzero].sum() >= 0.5 * nonzero.sum()
    return bool(is_patchy or len(np.unique(data[data != 0][:100_000])) <= 8)


def reader(image: Image, interpolation: str) -> tuple[Callable[[Array], Array], Any]:
    """Return an interpolator of world points, which gives 0 outside the image, and its dtype."""
    grid, data = image.grid, image.data
    float_dtype = np.result_type(data, np.float32)

    def read(points: Array) -> Array:
        voxels, within = voxels_within(grid, points)
        values = np.zeros(within.shape + data.shape[3:], data.dtype if keeps_dtype else float_dtype)
        if interpolation == "spline":
            columns = [_spline_at(volume, voxels) for volume in splines]
            values[within] = np.column_stack(columns).reshape(-1, *data.shape[3:])
        elif interpolation == "labels" and data.ndim == 3:
            values[within] = _majority_label(data, voxels)
        else:
            values[within] = data[nearest_voxels(voxels)]
        return values

    keeps_dtype = interpolation in ("nearest", "labels")
    if interpolation == "linear":
        floats = Image(np.asfortranarray(data, dtype=float_dtype), image.affine)
        return lambda points: floats.sample(points, outside=0), float_dtype
    if interpolation == "spline":
        volumes = np.moveaxis(np.nan_to_num(data).reshape(*grid.shape, -1), 3, 0)
        splines = [ndimage.spline_filter(volume, 3, float_dtype, "mirror") for volume in volumes]
    return read, data.dtype if keeps_dtype else float_dtype


def _spline_at(coefficients: Array, voxels: Array) -> Array:
    return ndimage.map_coordinates(coefficients, voxels.T, mode="mirror", prefilter=False)


def _majority_label(labels: Array, voxels: Array) -> Array:
    """Return the label that has most of the trilinear weight."""
    neighbors = labels[cell_corners(voxels, labels.shape)]
    mixed = np.flatnonzero((neighbors != neighbors[:, :1]).any(axis=1))
    alike = neighbors[mixed, :, None] == neighbors[mixed, None]
    votes = (alike * corner_weights(voxels[mixed])[:, None]).sum(axis=2)
    neighbors[mixed, 0] = neighbors[mixed, votes.argmax(axis=1)]
    return neighbors[:, 0]
