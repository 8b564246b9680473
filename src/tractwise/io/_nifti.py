"""NIfTI 1 and 2. nibabel parses the header; the voxels go through the faster gzip."""

from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.spatialimages import HeaderDataError

from tractwise.core._errors import FileError
from tractwise.core._grid import Grid, apply_affine
from tractwise.core._messages import notice
from tractwise.core._types import Array
from tractwise.io._files import open_input, open_output, read_values, reading, write_values
from tractwise.io._sidecars import write_sidecars
from tractwise.io._volume import Volume

_TENSOR_DESCRIPTION = b"Tractwise tensor: MRtrix3 order xx yy zz xy xz yz, world RAS+, mm^2/s"
_SYMMETRIC_MATRIX = 1005


def read(path: Path, *, as_float: bool = False) -> Volume:
    """Read an image."""
    with reading(path, HeaderDataError), open_input(path) as stream:
        header = _read_header(stream, path)
        shape = (*(int(n) for n in header.get_data_shape()), 1, 1)[: max(3, header["dim"][0])]
        slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
        is_scaled = np.isfinite(slope) and slope != 0
        scaling = (slope, intercept if np.isfinite(intercept) else 0.0) if is_scaled else (1.0, 0.0)
        stream.seek(max(int(header["vox_offset"]), header.single_vox_offset))
        data = read_values(stream, path, shape, header.get_data_dtype(), scaling, as_float=as_float)
        slice_axis = header.get_dim_info()[2]
        return Volume(
            data,
            Grid(shape[:3], _affine(header, shape, path)),
            slice_axis=2 if slice_axis is None else slice_axis,
            tensor_format=_tensor_format(header),
        )


def write(path: Path, volume: Volume) -> None:
    """Write an image, and beside it what its header cannot hold."""
    data = volume.data
    header: Any = Nifti1Header(endianness="<") if max(data.shape) < 2**15 else Nifti2Header()
    header.set_data_shape(data.shape)
    header.set_data_dtype(data.dtype)
    header.set_xyzt_units("mm")
    header.set_sform(volume.grid.affine, code="scanner")
    axes = volume.grid.axes
    sheared = np.abs(axes.T @ axes - np.eye(3)).max() > 1e-4  # a qform cannot say that
    header.set_qform(volume.grid.affine, code="unknown" if sheared else "scanner")
    if volume.table is not None:
        header.set_dim_info(slice=volume.slice_axis)
    if volume.tensor_format == "mrtrix":
        header["descrip"] = _TENSOR_DESCRIPTION
    with open_output(path) as stream:
        header["vox_offset"] = header.single_vox_offset
        stream.write(header.binaryblock + bytes(4))
        write_values(stream, data)
    write_sidecars(path, volume)


def _read_header(stream: BinaryIO, path: Path) -> Any:
    start = stream.read(4)
    for kind, (order, name) in product(
        (Nifti1Header, Nifti2Header), (("<", "little"), (">", "big"))
    ):
        if start == kind.sizeof_hdr.to_bytes(4, name):  # type: ignore[arg-type]
            block = start + stream.read(kind.sizeof_hdr - 4)
            if len(block) < kind.sizeof_hdr:
                raise EOFError
            return kind(block, endianness=order, check=False)
    raise FileError(f"{path} is not a NIfTI image." if start else f"{path} is empty.")


def _affine(header: Any, shape: tuple[int, ...], path: Path) -> Array:
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
    if header["sform_code"] > 0:
        sform = header.get_sform()
        if header["qform_code"] > 0 and not _qform_agrees(header, sform, shape):
            notice(f"{path}: its qform and sform disagree. The sform is used, as MRtrix3 does.")
        return sform
    if header["qform_code"] > 0:
        return header.get_qform()
    notice(
        f"{path} does not record its orientation. It is taken as LAS, as nibabel and FSL do; "
        "left and right may be mirrored."
    )
    return header.get_base_affine()


def _qform_agrees(header: Any, sform: Array, shape: tuple[int, ...]) -> bool:
    try:
        difference = header.get_qform() - sform
    except (HeaderDataError, ValueError):
        return False
    corners = list(product(*((0, n - 1) for n in shape[:3])))
    # A float32 quaternion near a half turn is itself off by some tenths of a millimeter.
    return bool(np.abs(apply_affine(difference, corners)).max() < 0.5)


def _tensor_format(header: Any) -> str | None:
    return "mrtrix" if header["descrip"].item() == _TENSOR_DESCRIPTION else None
