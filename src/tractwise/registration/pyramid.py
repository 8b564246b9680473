"""An image prepared for registration: downsampled, bias corrected, with a foreground mask."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tractwise._numerics.morphology import dilate, erode, holes, large_components
from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import reorder
from tractwise.core.image import Image
from tractwise.core.regions import Region, rasterize_some
from tractwise.registration.high_pass import shading
from tractwise.registration.interpolator import BSplineInterpolator, is_inside
from tractwise.registration.transforms.affine import AffineParameters

_MAX_VOXELS = 1_500_000  # a head at 2 mm; finer voxels gain little and cost much


@dataclass(frozen=True, eq=False)
class MaskedPyramid:
    """An image pyramid with a foreground mask. `is_masked` means that the user gave the mask."""

    image: Image
    inside: Bools
    is_masked: bool
    _levels: dict[float, BSplineInterpolator] = field(default_factory=dict)
    _near: dict[float, Image] = field(default_factory=dict)

    @classmethod
    def of(cls, image: Image, mask: Region | None = None) -> "MaskedPyramid":
        """Prepare a 3D image."""
        data, grid = reorder(image.data, image.grid)  # so that the storage order has no effect
        interpolator = BSplineInterpolator.of(Image(data, grid.affine))
        if data.size > 1.5 * _MAX_VOXELS:
            scale = (data.size * grid.voxel_volume / _MAX_VOXELS) ** (1 / 3)
            interpolator = BSplineInterpolator.of(
                Image(data, grid.affine), max(scale, 2 * grid.voxel_size.min())
            )
        data, grid = interpolator.data, interpolator.grid
        if data.min() == data.max():
            raise DataError(f"{image.name} cannot be aligned: all its voxels are {data.min():g}.")
        inside = _foreground(data, grid.voxel_size) if mask is None else rasterize_some(mask, grid)
        width = 0.3 * AffineParameters.around(grid.to_world(np.argwhere(inside)), np.eye(3)).radius
        corrected = data / shading(Image(data, grid.affine), inside, width)
        return cls(Image(corrected, grid.affine, image.name), inside, mask is not None)

    @cached_property
    def motions(self) -> AffineParameters:
        """The rigid parameterization about the foreground's centroid."""
        grid = self.image.grid
        return AffineParameters.around(grid.to_world(np.argwhere(self.inside)), grid.axes)

    @cached_property
    def core(self) -> Image:
        """The foreground, eroded to exclude its outline."""
        depth = max(0.2 * self.motions.radius, 2 * self.voxel)
        return Image(erode(self.inside, depth, self.image.voxel_size), self.image.affine)

    @property
    def voxel(self) -> float:
        """The cube root of a voxel's volume, in mm."""
        return self.image.grid.voxel_volume ** (1 / 3)

    @property
    def volume(self) -> float:
        """The foreground's volume, in mm³."""
        return float(self.inside.sum() * self.image.grid.voxel_volume)

    def level(self, scale: float) -> BSplineInterpolator:
        """Return the interpolator of the pyramid level at `scale` mm."""
        if scale not in self._levels:
            self._levels[scale] = BSplineInterpolator.of(self.image, scale)
        return self._levels[scale]

    def near(self, scale: float) -> Image:
        """Return the sampling mask at `scale` mm: the foreground, dilated to show its outline."""
        radius = 0.5 * scale if self.is_masked else 1.5 * scale
        if scale not in self._near:
            dilated = dilate(self.inside, radius, self.image.voxel_size)
            self._near[scale] = Image(dilated, self.image.affine)
        return self._near[scale]


def covers(near: Image, points: Array) -> Bools:
    """Tell which points lie in a mask, and clear of its image's border."""
    within = near.sample(points, interpolation="nearest", outside=0) > 0
    return within & is_inside(near.grid, points, 0.5)


def _foreground(data: Array, voxel_size: Array) -> Bools:
    """Threshold the foreground from the air, close it and fill its holes."""
    values = data - min(np.quantile(data.ravel()[::7], 0.05), 0)
    sample = values.ravel()[:: values.size // 100_000 | 1]
    if not (sample > sample.mean()).any():
        sample = values.ravel()
    bright = large_components(values > 0.2 * np.median(sample[sample > sample.mean()]), 0.02)
    radius = 2 * voxel_size.min()
    closed = erode(dilate(bright, radius, voxel_size), radius, voxel_size)
    return closed | holes(closed, in_plane=True)
