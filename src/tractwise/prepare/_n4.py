"""The bias field of an image, by SimpleITK's N4."""

import numpy as np

from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.regions import bounding_box
from tractwise.registration.transforms.splines import regridded

_N4_VOXELS = 10_000  # N4 is slow, and six times as many change its field by 1 or 2%


def n4_bias_field(image: Image, inside: Bools) -> Array:
    """Return the smooth gain within a mask, whose geometric mean there is 1."""
    import SimpleITK as sitk

    from tractwise.io.transforms import itk as _itk

    box, corner = bounding_box(inside, margin=2), np.eye(4)
    corner[:3, 3] = [part.start for part in box]
    grid = Grid(inside[box].shape, image.affine @ corner)
    edge = (inside.sum() * grid.voxel_volume / _N4_VOXELS) ** (1 / 3)
    coarse = grid.resized(np.maximum(grid.voxel_size, edge))
    values, kept = regridded(
        np.array([image.data[box], (inside & (image.data > 0))[box]]), grid, coarse
    )
    small, mask = (Image(x, coarse.affine) for x in (values, (kept > 0.99).astype(np.uint8)))
    if not mask.data.any():
        return np.ones(image.shape, np.float32)
    with _itk.one_thread():
        n4, converted = sitk.N4BiasFieldCorrectionImageFilter(), _itk.to_itk(small)
        n4.SetMaximumNumberOfIterations([40, 40, 20])
        n4.SetConvergenceThreshold(1e-4)
        n4.Execute(converted, _itk.to_itk(mask))
        log_bias = _itk.from_itk(n4.GetLogBiasFieldAsImage(converted)).data
    padding = [
        (part.start, n - min(part.stop, n)) for part, n in zip(box, image.shape, strict=True)
    ]
    log_bias = np.pad(regridded(log_bias[None], coarse, grid)[0], padding, mode="edge")
    return np.exp(log_bias - log_bias[inside].mean())
