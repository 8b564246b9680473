"""An image made ready to be aligned: coarse enough, evenly bright, and with its outline known."""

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

_MOST_VOXELS = 1_500_000  # a head at 2 mm; finer voxels gain little and cost much


@dataclass(frozen=True, eq=False)
class MaskedPyramid:
    """An image, and the part of it that holds something. With `is_masked`, nothing else counts."""

    image: Image
    inside: Bools
    is_masked: bool
    _probes: dict[float, BSplineInterpolator] = field(default_factory=dict)
    _near: dict[float, Image] = field(default_factory=dict)

    @classmethod
    def of(cls, image: Image, mask: Region | None = None) -> "MaskedPyramid":
        """Prepare a 3D image."""
        data, grid = reorder(image.data, image.grid)  # so that storage plays no part
        probe = BSplineInterpolator.of(Image(data, grid.affine))
        if data.size > 1.5 * _MOST_VOXELS:
            scale = (data.size * grid.voxel_volume / _MOST_VOXELS) ** (1 / 3)
            probe = BSplineInterpolator.of(
                Image(data, grid.affine), max(scale, 2 * grid.voxel_size.min())
            )
        data, grid = probe.data, probe.grid
        if data.min() == data.max():
            raise DataError(f"{image.name} cannot be aligned: all its voxels are {data.min():g}.")
        inside = _foreground(data, grid.voxel_size) if mask is None else rasterize_some(mask, grid)
        width = 0.3 * AffineParameters.around(grid.to_world(np.argwhere(inside)), np.eye(3)).radius
        even = data / shading(Image(data, grid.affine), inside, width)
        return cls(Image(even, grid.affine, image.name), inside, mask is not None)

    @cached_property
    def motions(self) -> AffineParameters:
        """The rigid motions about its middle."""
        grid = self.image.grid
        return AffineParameters.around(grid.to_world(np.argwhere(self.inside)), grid.axes)

    @cached_property
    def core(self) -> Image:
        """What lies too deep to show the outline."""
        depth = max(0.2 * self.motions.radius, 2 * self.voxel)
        return Image(erode(self.inside, depth, self.image.voxel_size), self.image.affine)

    @property
    def voxel(self) -> float:
        """The cube root of a voxel's volume, in mm."""
        return self.image.grid.voxel_volume ** (1 / 3)

    @property
    def volume(self) -> float:
        """The mm³ of what it holds."""
        return float(self.inside.sum() * self.image.grid.voxel_volume)

    def probe(self, scale: float) -> BSplineInterpolator:
        """Return it at a scale, in mm."""
        if scale not in self._probes:
            self._probes[scale] = BSplineInterpolator.of(self.image, scale)
        return self._probes[scale]

    def near(self, scale: float) -> Image:
        """Return what counts at a scale: the body, and enough around it to show its outline."""
        reach = 0.5 * scale if self.is_masked else 1.5 * scale
        if scale not in self._near:
            grown = dilate(self.inside, reach, self.image.voxel_size)
            self._near[scale] = Image(grown, self.image.affine)
        return self._near[scale]


def covers(near: Image, points: Array) -> Bools:
    """Tell which points lie in a mask, and clear of its image's border."""
    within = near.sample(points, interpolation="nearest", outside=0) > 0
    return within & is_inside(near.grid, points, 0.5)


def _foreground(data: Array, voxel_size: Array) -> Bools:
    """Mark what stands out from the air, with what that encloses."""
    values = data - min(np.quantile(data.ravel()[::7], 0.05), 0)
    some = values.ravel()[:: values.size // 100_000 | 1]
    if not (some > some.mean()).any():
        some = values.ravel()
    bright = large_components(values > 0.2 * np.median(some[some > some.mean()]), 0.02)
    reach = 2 * voxel_size.min()
    closed = erode(dilate(bright, reach, voxel_size), reach, voxel_size)
    return closed | holes(closed, in_plane=True)
