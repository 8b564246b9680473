"""The ways to read an image between its voxels."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from tractwise.core._image import Image
from tractwise.core._types import Array, Bools

IMAGE_INTERPOLATIONS = ("linear", "nearest", "spline", "labels")
_CORNERS = np.array(list(product((0, 1), repeat=3)))


def is_labels(data: Array) -> bool:
    """Tell a mask or a label map from a scanner's whole numbers: its neighbors are mostly alike."""
    if data.ndim != 3 or not (data.dtype.kind in "biu" or (data == np.rint(data)).all()):
        return False
    filled = data[1:] != 0
    is_patchy = (data[1:] == data[:-1])[filled].sum() >= 0.5 * filled.sum()
    return bool(is_patchy or len(np.unique(data[data != 0][:100_000])) <= 8)


def reader(image: Image, interpolation: str) -> tuple[Callable[[Array], Array], Any]:
    """Return a function from world points to values, which are 0 beyond the image; and its type."""
    grid, data, last = image.grid, image.data, np.array(image.grid.shape) - 1
    smooth = np.result_type(data, np.float32)

    def placed(points: Array) -> tuple[Array, Bools]:
        voxels = grid.to_voxels(points)
        within = ((voxels >= -0.5) & (voxels < last + 0.5)).all(axis=-1)
        return np.clip(voxels[within], 0, last), within

    def read(points: Array) -> Array:
        voxels, within = placed(points)
        values = np.zeros(within.shape + data.shape[3:], data.dtype if is_whole else smooth)
        if interpolation == "spline":
            columns = [_spline_at(volume, voxels) for volume in splines]
            values[within] = np.column_stack(columns).reshape(-1, *data.shape[3:])
        elif interpolation == "labels" and data.ndim == 3:
            values[within] = _commonest(data, voxels)
        else:
            values[within] = data[tuple((voxels + 0.5).astype(np.intp).T)]
        return values

    is_whole = interpolation in ("nearest", "labels")
    if interpolation == "linear":
        floats = Image(np.asfortranarray(data, dtype=smooth), image.affine)
        return lambda points: floats.sample(points, outside=0), smooth
    if interpolation == "spline":
        volumes = np.moveaxis(np.nan_to_num(data).reshape(*grid.shape, -1), 3, 0)
        splines = [ndimage.spline_filter(volume, 3, smooth, "mirror") for volume in volumes]
    return read, data.dtype if is_whole else smooth


def _spline_at(coefficients: Array, voxels: Array) -> Array:
    return ndimage.map_coordinates(coefficients, voxels.T, mode="mirror", prefilter=False)


def _commonest(labels: Array, voxels: Array) -> Array:
    """Return the label that has most of the trilinear weight."""
    low, last = voxels.astype(np.intp), np.array(labels.shape) - 1
    around = np.array([labels[tuple(np.minimum(low + corner, last).T)] for corner in _CORNERS])
    mixed = np.flatnonzero((around != around[0]).any(axis=0))
    weights = np.abs(1 - _CORNERS[:, None] - (voxels - low)[mixed]).prod(axis=2)
    votes = ((around[:, None, mixed] == around[:, mixed]) * weights).sum(axis=1)
    around[0, mixed] = around[votes.argmax(axis=0), mixed]
    return around[0]
