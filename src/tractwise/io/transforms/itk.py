"""To and from SimpleITK, whose world is LPS. No other module knows that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import SimpleITK as sitk

from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image

_FLIP = np.diag([-1.0, -1, 1, 1])


def to_itk(image: Image) -> Any:
    """Convert an image; one of three volumes is a field of world vectors."""
    is_vector = image.data.ndim == 4
    data = image.data * (-1.0, -1, 1) if is_vector else image.data
    converted = sitk.GetImageFromArray(np.ascontiguousarray(data.swapaxes(0, 2)), is_vector)
    origin, spacing, direction = placement(image.grid)
    converted.SetOrigin(origin)
    converted.SetSpacing(spacing)
    converted.SetDirection(direction)
    return converted


def from_itk(image: Any) -> Image:
    """Undo `to_itk`."""
    data = sitk.GetArrayFromImage(image).swapaxes(0, 2)
    data = data * np.array([-1, -1, 1], np.float32) if data.ndim == 4 else data
    return Image(data, affine_of(image.GetOrigin(), image.GetSpacing(), image.GetDirection()))


def placement(grid: Grid) -> tuple[list[float], ...]:
    """Return a grid's origin, spacing and direction."""
    affine = _FLIP @ grid.affine
    direction = affine[:3, :3] / grid.voxel_size
    return affine[:3, 3].tolist(), grid.voxel_size.tolist(), direction.ravel().tolist()


def affine_of(origin: Any, spacing: Any, direction: Any) -> Array:
    """Undo `placement`."""
    return _FLIP @ np.vstack([np.c_[np.reshape(direction, (3, 3)) * spacing, origin], (0, 0, 0, 1)])


def to_itk_affine(matrix: Array) -> Any:
    """Convert a 4x4 matrix."""
    flipped = _FLIP @ matrix @ _FLIP
    return sitk.AffineTransform(flipped[:3, :3].ravel().tolist(), flipped[:3, 3].tolist())


def from_itk_affine(transform: Any) -> Array:
    """Return the 4x4 matrix of any linear transform."""
    origin, *ends = (np.array(transform.TransformPoint(p)) for p in np.eye(4, 3, -1).tolist())
    return _FLIP @ np.vstack([np.column_stack([*(ends - origin), origin]), (0, 0, 0, 1)]) @ _FLIP


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep ITK's sums in one order, so that results do not depend on the machine."""
    before = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    try:
        yield
    finally:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(before)
