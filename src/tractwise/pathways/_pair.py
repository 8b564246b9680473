"""The input and the result of every connection method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tractwise._numerics.flat import voxel_indices
from tractwise._numerics.geometry.voxel_mask import VoxelMask, voxel_mask
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.regions import Region, cropped, rasterize
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import Axes
from tractwise.pathways._fibers import Fibers


@dataclass(frozen=True, eq=False)
class Pair:
    """Two regions in a field. `axes` and `fibers` lie on `grid`, a box within the field's own."""

    field: TensorField
    start: Region
    end: Region
    axes: Axes
    fibers: Fibers
    grid: Grid
    count: int
    min_fa: float
    max_gap: float
    check_support: bool
    seed: int

    @cached_property
    def voxels(self) -> list[Array]:
        """The passable voxels of each region, as rows of `axes`."""
        rasterized = (
            voxel_indices(rasterize(region, self.grid)) for region in (self.start, self.end)
        )
        return [voxels[self.axes.values[voxels, 3] >= 0] for voxels in rasterized]

    @cached_property
    def ends(self) -> list[VoxelMask]:
        """The same voxels, for kernels."""
        rows = np.arange(len(self.axes.values)).reshape(self.grid.shape, order="F")
        masks = (Image(np.isin(rows, voxels), self.grid.affine) for voxels in self.voxels)
        return [voxel_mask(box.data, box.affine) for box in map(cropped, masks)]

    def accepts(self, support: "Support") -> bool:
        """Tell whether a route with this support is to be reported."""
        return not (self.check_support and support.reason)

    def voxels_at(self, points: Array) -> Array:
        """Return the rows of `axes` that hold world points, or else the nearest of its border."""
        voxels = np.moveaxis(np.rint(self.grid.to_voxels(points)).astype(np.intp), -1, 0)
        return np.asarray(np.ravel_multi_index(tuple(voxels), self.grid.shape, "clip", "F"))

    def centers(self, voxels: Array) -> Array:
        """Return the world points of rows of `axes`."""
        return self.grid.to_world(
            np.stack(np.unravel_index(voxels, self.grid.shape, order="F"), axis=-1)
        )

    def seeds(self, which: int, count: int, random: np.random.Generator) -> Array:
        """Draw points all over a region, since a thin bundle may miss every voxel's center."""
        shifts = random.uniform(-0.5, 0.5, (count, 3)) @ self.grid.affine[:3, :3].T
        return self.centers(random.choice(self.voxels[which], count)) + shifts

    def image(self, values: Array, outside: float) -> Image:
        """Put one value per row of `axes` on the field's grid."""
        boxed = Image(values.reshape(self.grid.shape, order="F"), self.grid.affine)
        points = self.field.grid.to_world(np.moveaxis(np.indices(self.field.grid.shape), 0, -1))
        data = boxed.sample(points, interpolation="nearest", outside=outside)
        return Image(data.astype(values.dtype), self.field.affine)


class Support(NamedTuple):
    """The result of the support test; see `Route`. NaN if the route was not tested."""

    fraction: float = np.nan
    weakest: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    bridged: float = np.nan
    reason: str = ""


class Bundle(NamedTuple):
    """Streamlines from the start to the end, their support, and the p-value if there is one."""

    tracts: Tractogram
    support: Support = Support()
    cost: float | None = None  # by default, that of global tracking
    p_value: float = np.nan


@dataclass(frozen=True)
class ConnectorResult:
    """The bundles between two regions, those that were tried and rejected, and any images."""

    bundles: Sequence[Bundle] = ()
    rejected: Sequence[Bundle] = ()
    images: Mapping[str, Image] = field(default_factory=dict)
