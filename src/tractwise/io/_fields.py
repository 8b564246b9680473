"""Loading tensor fields, from each tool's order and frame."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractwise.core._errors import FileError, check_choice
from tractwise.core._grid import Grid, bvec_frame
from tractwise.core._tensor_field import TensorField
from tractwise.core._types import AnyPath, Array
from tractwise.io._files import existing
from tractwise.io._images import load_image, read_volume
from tractwise.io._volume import Volume

_AXES = {"x": 0, "y": 1, "z": 2}


class TensorFormat(NamedTuple):
    """How a tool stores tensors: their order, and the matrix from its frame to the world."""

    order: str
    frame: str
    to_world: Callable[[Grid], Array]


TENSOR_FORMATS = {
    "mrtrix": TensorFormat("xx yy zz xy xz yz", "world RAS+", lambda grid: np.eye(3)),
    "fsl": TensorFormat("xx xy xz yy yz zz", "FSL bvec axes", bvec_frame),
    "dipy": TensorFormat("xx xy yy xz yz zz", "FSL bvec axes", bvec_frame),
    "ants": TensorFormat("xx xy yy xz yz zz", "image axes", lambda grid: grid.axes),
}


def load_field(path: AnyPath, *, tensor_format: str | None = None) -> TensorField:
    """Load what `track` follows.

    Parameters
    ----------
    path : path
        A folder written by ``fit`` or ``run``, or one tensor image.
    tensor_format : {"mrtrix", "fsl", "dipy", "ants"}, optional
        The tool that wrote the tensors. Needed unless the file says so, as Tractwise's do.

    Returns
    -------
    TensorField
        In world axes, in mm²/s.
    """
    if tensor_format is not None:
        check_choice("tensor format", tensor_format, TENSOR_FORMATS)
    file = existing(path)
    if not file.is_dir():
        volume = read_volume(file, as_float=True)
        return TensorField(world_tensors(volume, tensor_format, file), volume.grid.affine)
    tensors, mask, s0 = (file / f"{name}.nii.gz" for name in ("tensor", "mask", "s0"))
    if not tensors.exists():
        raise FileError(f"{file} has no tensor.nii.gz. Write one with: tractwise fit SCAN -o DIR")
    volume = read_volume(tensors, as_float=True)
    return TensorField(
        world_tensors(volume, tensor_format, tensors),
        volume.grid.affine,
        mask=load_image(mask) if mask.exists() else None,  # type: ignore[arg-type]
        s0=load_image(s0) if s0.exists() else None,
    )


def world_tensors(volume: Volume, tensor_format: str | None, path: Path) -> Array:
    """Return a file's tensors as xx, yy, zz, xy, xz, yz in world axes."""
    if volume.data.shape[3:] != (6,):
        raise FileError(
            f"{path} has the shape {volume.data.shape}, but a tensor image has 6 volumes. To fit "
            "tensors to a scan: tractwise fit SCAN -o DIR"
        )
    name = tensor_format or volume.tensor_format
    if name is None:
        choices = "".join(
            f"\n  {key}: {f.order}, in {f.frame}" for key, f in TENSOR_FORMATS.items()
        )
        raise FileError(
            f"{path} does not say in which order and frame its tensors are. Name the tool that "
            f"wrote it with --tensor-format:{choices}"
        )
    if name == "mrtrix":
        return volume.data
    stored = TENSOR_FORMATS[name]
    return mix_volumes(volume.data, to_world_matrix(stored.order, stored.to_world(volume.grid)))


def to_world_matrix(order: str, frame: Array) -> Array:
    """Return the 6x6 matrix from elements in `order` and `frame` to ours."""
    columns = []
    for first, second in map(tuple, order.split()):
        element = np.zeros((3, 3))
        element[_AXES[first], _AXES[second]] = element[_AXES[second], _AXES[first]] = 1
        columns.append((frame @ element @ frame.T)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
    return np.array(columns).T


def mix_volumes(data: Array, matrix: Array) -> Array:
    """Multiply each voxel's values by a matrix."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.tensordot(matrix.astype(np.float32), data.T, axes=1).T


def tensor_volume(field: TensorField) -> Volume:
    """Prepare a field for writing."""
    stored = TENSOR_FORMATS["mrtrix"]
    metadata = {
        "Model": "tensor",
        "Convention": "mrtrix",
        "Order": stored.order.split(),
        "Frame": stored.frame,
        "Units": "mm^2/s",
    }
    return Volume(field.data, field.grid, metadata=metadata, tensor_format="mrtrix")
