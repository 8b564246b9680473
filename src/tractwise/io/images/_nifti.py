"""NIfTI 1 and 2, and Analyze. nibabel parses the header; the voxels go through the faster gzip."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.spatialimages import HeaderDataError
from nibabel.spm2analyze import Spm2AnalyzeHeader

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.io.files import (
    beside,
    companion,
    compression,
    extension,
    open_input,
    open_output,
    reading,
)
from tractwise.io.images._tensor_formats import SYMMETRIC_MATRIX, TENSOR_FORMATS
from tractwise.io.images._voxels import Place, read_values, write_values
from tractwise.io.images.sidecars import write_sidecars
from tractwise.io.images.volume import Reading, Volume
from tractwise.io.provenance import note_input

_SYMMETRIC_INTENT = 1005
_DESCRIPTIONS = {
    name: f"Tractwise tensor, {tool} order: {f.order}, {f.frame}, mm^2/s".encode()
    for (name, f), tool in zip(
        TENSOR_FORMATS.items(), ("MRtrix3", "FSL", "DIPY", "ANTs"), strict=True
    )
}


def read(path: Path, options: Reading) -> Volume:
    """Read an image."""
    is_pair = not extension(path).startswith(".nii")
    head, body = path, path
    if is_pair:
        head, body = (companion(path, half, f"{half}.gz") for half in (".hdr", ".img"))
        note_input(head)
        note_input(body)
    with reading(head, HeaderDataError), np.errstate(all="ignore"):
        header = _read_header(head, is_pair)
        axes = int(header["dim"][0])
        if not 1 <= axes <= 7:
            raise FileError(f"{head} is damaged: its header gives it {axes} axes.")
        shape = (*header["dim"][1 : axes + 1].tolist(), 1, 1)[: max(axes, 3)]
        start = max(int(header["vox_offset"]), 0 if is_pair else header.single_vox_offset)
        place = Place(body, start, compression(body))
        data = read_values(
            [place], shape, header.get_data_dtype(), _scaling(header), as_float=options.as_float
        )
        if isinstance(header, Spm2AnalyzeHeader):
            return Volume(data, Grid(shape[:3], _analyze_affine(header, head)))
        slice_axis = header.get_dim_info()[2]
        return Volume(
            data,
            Grid(shape[:3], _affine(header, shape, head)),
            slice_axis=2 if slice_axis is None else slice_axis,
            tensor_format=_tensor_format(header, shape),
            description=header["descrip"].item().decode("ascii", "replace"),
        )


def write(path: Path, volume: Volume) -> None:
    """Write an image, with sidecars for what its header cannot hold."""
    data = volume.data
    header: Any = (Nifti1Header if max(data.shape) < 2**15 else Nifti2Header)(endianness="<")
    header.set_data_shape(data.shape)
    header.set_data_dtype(data.dtype)
    header.set_xyzt_units("mm")
    header.set_sform(volume.grid.affine, code="scanner")
    axes = volume.grid.axes
    sheared = np.abs(axes.T @ axes - np.eye(3)).max() > 1e-4  # a qform cannot say that
    header.set_qform(volume.grid.affine, code="unknown" if sheared else "scanner")
    if volume.table is not None:
        header.set_dim_info(slice=volume.slice_axis)
    header["descrip"] = volume.description.encode("ascii", "replace")[:79]
    if volume.tensor_format:
        header["descrip"] = _DESCRIPTIONS[volume.tensor_format]
        if volume.tensor_format in SYMMETRIC_MATRIX:
            header.set_data_shape((*data.shape[:3], 1, 6))
            header.set_intent(_SYMMETRIC_INTENT, (3,))
    with open_output(path) as stream:
        header["vox_offset"] = header.single_vox_offset
        stream.write(header.binaryblock + bytes(4))
        write_values(stream, data)
    write_sidecars(path, volume)


def _read_header(path: Path, is_pair: bool) -> Any:
    with open_input(path) as stream:
        block = stream.read(Nifti2Header.sizeof_hdr)
    kinds: Any = Nifti1Header, Nifti2Header
    for kind, (order, name) in product(kinds, (("<", "little"), (">", "big"))):
        size = kind.sizeof_hdr
        if block[:4] == size.to_bytes(4, name):
            if len(block) < size:
                raise EOFError
            is_analyze = is_pair and size == 348 and block[344:347] not in (b"ni1", b"n+1")
            return (Spm2AnalyzeHeader if is_analyze else kind)(block[:size], order, check=False)
    raise FileError(f"{path} is not a NIfTI or Analyze image." if block else f"{path} is empty.")


def _scaling(header: Any) -> tuple[float, float]:
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if not np.isfinite(slope) or slope == 0:
        return 1.0, 0.0
    return slope, intercept if np.isfinite(intercept) else 0.0


def _analyze_affine(header: Any, path: Path) -> Array:
    """Follow nibabel: SPM's matrix if there is one, else LAS about SPM's origin or the center."""
    stored = beside(path, [".mat"])
    if stored is not None:
        from scipy.io import matlab

        with reading(stored, matlab.MatReadError, NotImplementedError, TypeError):
            known = matlab.loadmat(stored, variable_names=["mat", "M"])
            note_input(stored)
            matrix = known["mat"] if "mat" in known else known["M"] * [[-1], [1], [1], [1]]
            from_zero = np.eye(4)
            from_zero[:3, 3] = 1  # MATLAB counts voxels from 1
            return np.reshape(matrix, (4, 4, -1))[..., 0] @ from_zero
    header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
    _notice_assumed_orientation(path)
    return header.get_origin_affine()


def _affine(header: Any, shape: tuple[int, ...], path: Path) -> Array:
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    sizes = np.abs(header["pixdim"][1:4])
    header["pixdim"][1:4] = np.where(sizes > 0, sizes, 1)
    if header["sform_code"] > 0:
        sform = header.get_sform()
        if header["qform_code"] > 0 and not _qform_agrees(header, sform, shape):
            notice(
                "Orientation",
                f"{path}: its qform and sform disagree. The sform is used, as MRtrix3 does.",
            )
        return sform
    if header["qform_code"] > 0:
        return header.get_qform()
    _notice_assumed_orientation(path)
    return header.get_base_affine()


def _notice_assumed_orientation(path: Path) -> None:
    notice(
        "Orientation",
        f"{path} does not record its orientation. It is taken as LAS, as nibabel and FSL do; "
        "left and right may be mirrored.",
    )


def _qform_agrees(header: Any, sform: Array, shape: tuple[int, ...]) -> bool:
    try:
        difference = header.get_qform() - sform
    except (HeaderDataError, ValueError):
        return False
    corners = list(product(*((0, n - 1) for n in shape[:3])))
    # A float32 quaternion near a 180° rotation is itself off by some tenths of a millimeter.
    return bool(np.abs(apply_affine(difference, corners)).max() < 0.5)


def _tensor_format(header: Any, shape: tuple[int, ...]) -> str | None:
    if np.prod(shape[3:]) != 6:  # other tools copy a header to the maps that they derive
        return None
    declared = [name for name, text in _DESCRIPTIONS.items() if header["descrip"].item() == text]
    return (
        declared[0]
        if declared
        else SYMMETRIC_MATRIX
        if header["intent_code"] == _SYMMETRIC_INTENT
        else None
    )
