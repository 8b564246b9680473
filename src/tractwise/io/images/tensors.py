"""Loading tensor fields, and preparing them for writing."""

from pathlib import Path

import numpy as np

from tractwise._numerics.symmetric import outer
from tractwise._runtime.errors import FileError, check_choice
from tractwise._runtime.findings import collect_findings, notice
from tractwise._runtime.types import AnyPath, Array
from tractwise.core.grid import bvec_frame
from tractwise.core.tensor_field import TensorField
from tractwise.io.files import existing, extension, reading, stem
from tractwise.io.formats import IMAGE_FORMATS
from tractwise.io.images._tensor_formats import SYMMETRIC_MATRIX, TENSOR_FORMATS, mix_volumes
from tractwise.io.images.load import load_image, read_volume
from tractwise.io.images.volume import Reading, Volume
from tractwise.io.provenance import PROVENANCE, check_provenance


@collect_findings()  # so that each of a folder's files does not repeat its warnings
def load_tensors(
    path: AnyPath, *, tensor_format: str | None = None, allow_outside: bool = False
) -> TensorField:
    """Load diffusion tensors.

    Parameters
    ----------
    path : path
        A folder written by ``fit`` or ``run``, one with the L1 to V3 maps of FSL's dtifit, or one
        tensor image.
    tensor_format : {"mrtrix", "fsl", "dipy", "ants"}, optional
        The tool whose component order and frame the file has. Needed unless the file records them,
        as Tractwise's and NRRD do.
    allow_outside : bool, optional
        Let a header name a data file outside its own folder.

    Returns
    -------
    TensorField
        In world axes, in mm²/s.
    """
    file = existing(path)
    options = Reading(as_float=True, allow_outside=allow_outside)
    if not file.is_dir():
        volume = read_volume(file, options)
        return TensorField(world_tensors(volume, tensor_format, file), volume.grid.affine)
    tensors, mask, s0 = (file / f"{name}.nii.gz" for name in ("tensor", "mask", "s0"))
    if not tensors.exists():
        return _from_dtifit(file)
    check_provenance(file / PROVENANCE)
    volume = read_volume(tensors, options)
    return TensorField(
        world_tensors(volume, tensor_format, tensors),
        volume.grid.affine,
        mask=load_image(mask) if mask.exists() else None,  # type: ignore[arg-type]
        s0=load_image(s0) if s0.exists() else None,
    )


def is_field_folder(path: Path) -> bool:
    """Tell whether a path is a folder of tensors."""
    return (path / "tensor.nii.gz").exists() or (path.is_dir() and any(path.glob("[!.]*_V3.nii*")))


def world_tensors(volume: Volume, tensor_format: str | None, path: Path) -> Array:
    """Return a file's tensors as xx, yy, zz, xy, xz, yz in world axes."""
    if tensor_format is not None:
        check_choice("tensor format", tensor_format, TENSOR_FORMATS)
    if volume.data.shape[3:] != (6,) or volume.is_scan:
        raise FileError(
            f"{path} has the shape {volume.data.shape}, but a tensor image has 6 volumes. To fit "
            "tensors to a scan: tractwise fit SCAN -o DIR"
        )
    name = _format_name(volume, tensor_format, path)
    if name == "mrtrix":
        return volume.data
    return mix_volumes(volume.data, TENSOR_FORMATS[name].matrix(volume.on_disk or volume.grid))


def tensor_volume(field: TensorField, tensor_format: str = "mrtrix") -> Volume:
    """Prepare a field for writing."""
    check_choice("tensor format", tensor_format, TENSOR_FORMATS)
    stored = TENSOR_FORMATS[tensor_format]
    metadata = {
        "Model": "tensor",
        "Convention": tensor_format,
        "Order": stored.order.split(),
        "Frame": stored.frame,
        "Units": "mm^2/s",
    }
    data = field.data
    if tensor_format != "mrtrix":
        data = mix_volumes(data, np.linalg.inv(stored.matrix(field.grid)))
    return Volume(data, field.grid, metadata=metadata, tensor_format=tensor_format)


def _format_name(volume: Volume, given: str | None, path: Path) -> str:
    declared = volume.tensor_format
    if declared in TENSOR_FORMATS:
        if given not in (None, declared):
            notice(
                "Format", f"{path} says how its tensors are stored, so `tensor_format` is not used."
            )
        return str(declared)
    if given is not None:
        return given
    if declared == SYMMETRIC_MATRIX and np.linalg.det(volume.grid.affine) < 0:
        return "dipy"  # in this storage order, both frames are the same
    if IMAGE_FORMATS.get(extension(path)) == "mif":
        notice("Format", f"{path} is taken as MRtrix3's tensors: xx yy zz xy xz yz, in world axes.")
        return "mrtrix"
    choices = "".join(f"\n  {key}: {f.order}, in {f.frame}" for key, f in TENSOR_FORMATS.items())
    unknown = f"frame ({declared})" if declared else "order and frame"
    raise FileError(
        f"{path} does not say in which {unknown} its tensors are. Name the tool that wrote it "
        f"with `tensor_format`:{choices}"
    )


def _from_dtifit(folder: Path) -> TensorField:
    v3_files = sorted(folder.glob("[!.]*_V3.nii*"))
    if len(v3_files) != 1:
        raise FileError(
            f"{folder} has no tensor.nii.gz, nor one set of dtifit's maps. Write tensors with: "
            "tractwise fit SCAN -o DIR"
        )
    prefix, ending = stem(v3_files[0]).removesuffix("V3"), extension(v3_files[0])
    maps = {
        name: load_image(folder / f"{prefix}{name}{ending}")
        for name in ("L1", "L2", "L3", "V1", "V2", "V3")
    }
    with reading(folder), np.errstate(invalid="ignore", over="ignore"):
        eigenvectors = [maps[f"V{n}"].data @ bvec_frame(maps["V1"].grid).T for n in "123"]
        terms = (
            maps[f"L{n}"].data[..., None] * outer(v)
            for n, v in zip("123", eigenvectors, strict=True)
        )
        return TensorField(np.sum(list(terms), axis=0), maps["V1"].affine)
