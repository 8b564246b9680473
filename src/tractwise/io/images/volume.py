"""What the image formats read and write, before it is known as a scan, map or field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tractwise._runtime.errors import OptionError, check_choice, check_count, check_range
from tractwise._runtime.findings import caution
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid

_RAW_TYPES = ("uint8", "uint16", "int16", "uint32", "int32", "float32", "float64")


class RawTable(NamedTuple):
    """A gradient table in world axes, with the vectors as long as they were stored."""

    bvals: Array
    vectors: Array
    source: str
    norms_scale_b: bool | None = None  # what the format says, if it does
    timing: Array | None = None  # timing and echo_times are as in `Gradients`
    echo_times: Array | None = None

    def take(self, volumes: slice | Array) -> "RawTable":
        """Return the rows of some volumes."""
        parts: list[Any] = [
            column[volumes] if isinstance(column, np.ndarray) else column for column in self
        ]
        return RawTable(*parts)


class NiftiFields(NamedTuple):
    """What a NIfTI header says beyond the voxels and their grid, for a copy to keep."""

    sform_code: int
    qform_code: int
    qform: Array | None  # in mm, if it is not the grid's affine
    time_step: float
    time_unit: int  # its bits of xyzt_units


@dataclass(eq=False)
class Volume:
    """Voxels on a grid, with what the file says of them."""

    data: Array
    grid: Grid
    table: RawTable | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    slice_axis: int = 2
    tensor_format: str | None = None  # a key of TENSOR_FORMATS, if the file tells
    description: str = ""  # of ODFs and peaks, in a NIfTI header
    on_disk: Grid | None = None  # the axes that a bvec file follows, if not those of `grid`
    nifti_fields: NiftiFields | None = None  # to be written

    @property
    def is_scan(self) -> bool:
        """Whether it has a table that fits. MRtrix3 leaves one in what it derives from a scan."""
        return self.table is not None and len(self.table.bvals) == self.volumes

    @property
    def volumes(self) -> int:
        """The number of 3D images."""
        return self.data.size // math.prod(self.grid.shape)


@dataclass(frozen=True)
class RawLayout:
    """How a file without a header, such as DtiStudio's, holds its little-endian voxels.

    Attributes
    ----------
    shape : tuple of 3 int
        Width (the fastest axis), height and slices. The file's size gives the number of volumes.
    voxel_size : tuple of 3 float
        In mm.
    dtype : str
        ``"uint16"`` for DtiStudio's scans, ``"uint8"`` for its regions, ``"float32"`` for maps.
    order : {"volume", "slice", "voxel"}
        What is stored contiguously: a volume, all gradients of a slice, or all values
        of a voxel, as in a file of vectors.
    orientation : str
        The side that each axis points to. ``"LPS"`` is axial slices as a scanner shows them.
    """

    shape: tuple[int, ...]
    voxel_size: tuple[float, ...]
    dtype: str = field(default="uint16", kw_only=True)
    order: str = field(default="volume", kw_only=True)
    orientation: str = field(default="LPS", kw_only=True)

    def __post_init__(self) -> None:
        if len(self.shape) != 3 or len(self.voxel_size) != 3:
            raise OptionError("A raw file needs three numbers each for its shape and voxel size.")
        for count, edge in zip(self.shape, self.voxel_size, strict=True):
            check_count("Each number of a raw file's shape", count)
            check_range("A raw file's voxel size", edge, 0, above=True)
        check_choice("raw type", self.dtype, _RAW_TYPES)
        check_choice("raw order", self.order, ("volume", "slice", "voxel"))
        if sorted("RLAPSI".find(letter) // 2 for letter in self.orientation) != [0, 1, 2]:
            raise OptionError(
                f"{self.orientation!r} is not an orientation. Write one each of R or L, A or P, "
                "and S or I, in the order of the axes, as in LPS."
            )


class Reading(NamedTuple):
    """The options of a format's `read`."""

    as_float: bool = False
    allow_outside: bool = False
    raw: RawLayout | None = None
    reference: Grid | None = None
    b_value: float | None = None
    vtk_space: str | None = None


def caution_orientation(path: Path, taken_as: str, cure: str = "") -> None:
    """Warn that an image's orientation is a guess."""
    caution(
        "Orientation",
        f"{path} does not record its orientation. It is taken as {taken_as}; left and right may be "
        f"mirrored. {cure or 'Check a landmark of known side, or convert it again from DICOM.'}",
    )


def centered_grid(shape: tuple[int, ...], voxel_size: Any, orientation: str) -> Grid:
    """Return a grid around the origin whose axes point as the letters say."""
    affine = np.diag([0.0, 0, 0, 1])
    for axis, letter in enumerate(orientation):
        world, backward = divmod("RLAPSI".index(letter), 2)
        affine[world, axis] = voxel_size[axis] * (1 - 2 * backward)
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape[:3]) - 1) / 2
    return Grid(shape[:3], affine)
