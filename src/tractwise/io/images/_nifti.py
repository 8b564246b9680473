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
from tractwise._runtime.findings import caution, notice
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
from tractwise.io.images.volume import NiftiFields, Reading, Volume, caution_orientation
from tractwise.io.provenance import note_input

_SYMMETRIC_INTENT = 1005
_CHANNELS = {128: 3, 2304: 4}  # of the datatypes RGB24 and RGBA32
_SPACE_BITS, _TIME_BITS = 0o07, 0o70  # of xyzt_units
_UNITS = {1: ("meters", 1000.0), 3: ("microns", 0.001)}
_FINEST, _COARSEST = 0.005, 50  # mm: beyond the voxels of any MRI
_FSL_GUESS = "LAS, as nibabel and FSL do"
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
        data = _values(header, place, shape, options)
        if isinstance(header, Spm2AnalyzeHeader):
            return Volume(data, Grid(shape[:3], _analyze_affine(header, head)))
        slice_axis = header.get_dim_info()[2]
        return Volume(
            data,
            Grid(shape[:3], _affine(header, shape, head) * _to_mm(header, head)),
            slice_axis=2 if slice_axis is None else slice_axis,
            tensor_format=_tensor_format(header, shape),
            description=header["descrip"].item().decode("ascii", "replace"),
        )


def write(path: Path, volume: Volume) -> None:
    """Write an image, with sidecars for what its header cannot hold."""
    header = header_of(volume)
    with open_output(path) as stream:
        header["vox_offset"] = header.single_vox_offset
        stream.write(header.binaryblock + bytes(4))
        write_values(stream, volume.data)
    write_sidecars(path, volume)


def header_of(volume: Volume) -> Any:
    """Return the header to write."""
    data = volume.data
    header: Any = (Nifti1Header if max(data.shape) < 2**15 else Nifti2Header)(endianness="<")
    header.set_data_shape(data.shape)
    header.set_data_dtype(data.dtype)
    header.set_xyzt_units("mm")
    header.set_sform(volume.grid.affine, code="scanner")
    axes = volume.grid.axes
    sheared = np.abs(axes.T @ axes - np.eye(3)).max() > 1e-4  # a qform cannot say that
    header.set_qform(volume.grid.affine, code="unknown" if sheared else "scanner")
    if volume.nifti_fields is not None:
        _keep(header, volume.nifti_fields)
    if volume.table is not None:
        header.set_dim_info(slice=volume.slice_axis)
    header["descrip"] = volume.description.encode("ascii", "replace")[:79]
    if volume.tensor_format:
        header["descrip"] = _DESCRIPTIONS[volume.tensor_format]
        if volume.tensor_format in SYMMETRIC_MATRIX:
            header.set_data_shape((*data.shape[:3], 1, 6))
            header.set_intent(_SYMMETRIC_INTENT, (3,))
    return header


def count_volumes(path: Path) -> int:
    """Return the length of the fourth axis of a single file."""
    return max(int(_read_header(path, False)["dim"][4]), 1)


def read_fields(path: Path) -> NiftiFields | None:
    """Return what a copy of an image, which has been read, should keep of its header."""
    is_pair = not extension(path).startswith(".nii")
    header = _read_header(companion(path, ".hdr", ".hdr.gz") if is_pair else path, is_pair)
    if isinstance(header, Spm2AnalyzeHeader):
        return None
    sform_code, qform_code = (max(int(header[f"{x}form_code"]), 0) for x in "sq")
    qform = None
    if sform_code and qform_code:
        _mend_pixdim(header)
        try:
            qform = header.get_qform() * _to_mm(header, path)
        except (HeaderDataError, ValueError):
            qform_code = 0
    time_unit = int(header["xyzt_units"]) & _TIME_BITS
    return NiftiFields(sform_code, qform_code, qform, float(header["pixdim"][4]), time_unit)


def _keep(header: Any, fields: NiftiFields) -> None:
    if fields.qform is not None and np.isfinite(fields.qform).all():
        header.set_qform(fields.qform)
    if fields.sform_code or fields.qform_code:
        header["sform_code"], header["qform_code"] = fields.sform_code, fields.qform_code
    header["pixdim"][4] = fields.time_step
    header["xyzt_units"] |= fields.time_unit


def _values(header: Any, place: Place, shape: tuple[int, ...], options: Reading) -> Array:
    if channels := _CHANNELS.get(int(header["datatype"])):
        colors = read_values([place], (channels, *shape), np.uint8, as_float=options.as_float)
        return np.moveaxis(colors[:3], 0, -1)
    stored = header.get_data_dtype()
    return read_values([place], shape, stored, _scaling(header), as_float=options.as_float)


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
    caution_orientation(path, _FSL_GUESS)
    return header.get_origin_affine()


def _mend_pixdim(header: Any) -> None:
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    sizes = np.abs(header["pixdim"][1:4])
    header["pixdim"][1:4] = np.where(sizes > 0, sizes, 1)


def _affine(header: Any, shape: tuple[int, ...], path: Path) -> Array:
    has_sizes = (np.abs(header["pixdim"][1:4]) > 0)[np.array(shape[:3]) > 1].all()
    _mend_pixdim(header)
    if header["sform_code"] > 0:
        sform = header.get_sform()
        if header["qform_code"] > 0 and not _qform_agrees(header, sform, shape):
            _tell_disagreement(np.linalg.det(sform) * header["pixdim"][0] < 0, path)
        return sform
    if not has_sizes:
        caution(
            "Units",
            f"{path} lacks a voxel size, which is taken as 1. Lengths and volumes are wrong until "
            "you set pixdim in its header.",
        )
    if header["qform_code"] > 0:
        return header.get_qform()
    caution_orientation(path, _FSL_GUESS)
    return header.get_base_affine()


def _tell_disagreement(is_mirrored: bool, path: Path) -> None:
    text = f"{path}: its qform and sform disagree. The sform is used, as MRtrix3 does."
    if is_mirrored:
        caution(
            "Orientation",
            f"{text} One is the mirror image of the other, so left and right may be mirrored. "
            "Check a landmark of known side, and mend the header.",
        )
    else:
        notice("Orientation", text)


def _to_mm(header: Any, path: Path) -> Array:
    """Return the factors that take the rows of an affine from the header's unit to mm."""
    name, factor = _UNITS.get(int(header["xyzt_units"]) & _SPACE_BITS, ("mm", 1.0))
    stored = header.get_sform()[:3, :3] if header["sform_code"] > 0 else header["pixdim"][None, 1:4]
    size = float(np.median(np.linalg.norm(stored, axis=0)))
    said = f"{path} gives its voxel size as {size:g} {name}"
    cure = "If that is wrong, set xyzt_units in its header."
    if factor == 1:
        if size > _COARSEST:
            notice("Units", f"{said}, which may be meant as microns. It is taken as mm.")
    elif size * factor > _COARSEST >= size:
        caution("Units", f"{said}, which cannot be, so it is taken as {size:g} mm. {cure}")
        factor = 1
    elif size * factor < _FINEST:
        caution("Units", f"{said}. It is taken so, though no MRI is that fine. {cure}")
    else:
        notice("Units", f"{said}, which is {size * factor:g} mm. All lengths are taken to mm.")
    return np.array([[factor], [factor], [factor], [1]])


def _qform_agrees(header: Any, sform: Array, shape: tuple[int, ...]) -> bool:
    try:
        difference = header.get_qform() - sform
    except (HeaderDataError, ValueError):
        return False
    corners = list(product(*((0, n - 1) for n in shape[:3])))
    # A float32 quaternion near a 180° rotation is itself off by some tenths of a millimeter.
    unit = _UNITS.get(int(header["xyzt_units"]) & _SPACE_BITS, ("mm", 1.0))[1]
    return bool(np.abs(apply_affine(difference, corners)).max() * unit < 0.5)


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
