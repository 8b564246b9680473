"""Voxels laid out flat, first axis fastest."""

import numpy as np

from tractwise._runtime.types import Array


def voxel_indices(mask: Array) -> Array:
    """Return the flat indices of a mask's voxels, first axis fastest."""
    return np.flatnonzero(mask.ravel(order="F"))


def flat_volumes(data: Array) -> Array:
    """View a 4D array as one row per volume, laid out as `voxel_indices` counts."""
    return data.T.reshape(data.shape[3], -1)


def scatter(rows: Array, voxels: Array, shape: tuple[int, ...]) -> Array:
    """Put one row of values per voxel into a float32 image that is 0 elsewhere."""
    data = np.zeros(shape + rows.shape[1:], dtype=np.float32, order="F")
    volumes = flat_volumes(data if data.ndim == 4 else data[..., None])
    for volume, column in zip(volumes, rows.reshape(len(rows), len(volumes)).T, strict=True):
        volume[voxels] = column.astype(np.float32)  # NumPy would cast on its way, far more slowly
    return data
