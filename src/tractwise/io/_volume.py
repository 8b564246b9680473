"""What the image formats read and write, before it is known as a scan, map or field."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tractwise.core._grid import Grid
from tractwise.core._types import Array


class RawTable(NamedTuple):
    """A gradient table in world axes, with the vectors as long as they were stored."""

    bvals: Array
    vectors: Array
    source: str


@dataclass(eq=False)
class Volume:
    """Voxels on a grid, with what the file says of them."""

    data: Array
    grid: Grid
    table: RawTable | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    slice_axis: int = 2
    tensor_format: str | None = None  # a key of TENSOR_FORMATS, if the file tells

    @property
    def volumes(self) -> int:
        """The number of 3D images."""
        return self.data.size // (self.grid.shape[0] * self.grid.shape[1] * self.grid.shape[2])
