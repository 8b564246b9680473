"""What every method is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tractwise.core._grid import Grid
from tractwise.core._image import Image, voxel_indices
from tractwise.core._regions import Region, rasterize
from tractwise.core._tensor_field import TensorField
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import Array
from tractwise.pathways._axes import Axes


@dataclass(frozen=True, eq=False)
class Pair:
    """Two regions in a field. `axes` lies on `grid`, a box within the field's own."""

    field: TensorField
    start: Region
    end: Region
    axes: Axes
    grid: Grid
    count: int
    min_fa: float
    max_gap: float | None  # None if routes need no support
    seed: int

    @cached_property
    def voxels(self) -> list[Array]:
        """The passable voxels of each region, as rows of `axes`."""
        found = (voxel_indices(rasterize(region, self.grid)) for region in (self.start, self.end))
        return [voxels[self.axes.values[voxels, 3] >= 0] for voxels in found]

    def centers(self, voxels: Array) -> Array:
        """Return the world points of rows of `axes`."""
        return self.grid.to_world(
            np.stack(np.unravel_index(voxels, self.grid.shape, order="F"), axis=-1)
        )

    def image(self, values: Array, outside: float) -> Image:
        """Put one value per row of `axes` on the field's grid."""
        boxed = Image(values.reshape(self.grid.shape, order="F"), self.grid.affine)
        points = self.field.grid.to_world(np.moveaxis(np.indices(self.field.grid.shape), 0, -1))
        data = boxed.sample(points, interpolation="nearest", outside=outside)
        return Image(data.astype(values.dtype), self.field.affine)


class Bundle(NamedTuple):
    """Streamlines from the start to the end, and the p-value of a method that tests them."""

    tracts: Tractogram
    cost: float | None = None  # by default, that of global tracking
    p_value: float = np.nan


@dataclass(frozen=True)
class Found:
    """The bundles between two regions, and any images."""

    bundles: Sequence[Bundle] = ()
    images: Mapping[str, Image] = field(default_factory=dict)
