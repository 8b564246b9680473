"""From any format to another."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._numerics.symmetric import to_matrices
from tractwise._runtime.errors import OptionError
from tractwise._runtime.public import options_of
from tractwise._runtime.types import AnyPath
from tractwise.core.image import Image
from tractwise.core.odf_field import OdfField
from tractwise.core.overlap import check_overlap, notice_outside
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.io.files import existing, extension
from tractwise.io.formats import IMAGE_FORMATS
from tractwise.io.images.load import nifti_fields
from tractwise.io.images.odfs import load_field
from tractwise.io.images.tensors import load_tensors, world_tensors
from tractwise.io.images.volume import Volume
from tractwise.io.load import is_tractogram, load_any
from tractwise.io.save import (
    Copy,
    check_image_output,
    check_tract_output,
    in_convention,
    save,
    save_tracts,
)
from tractwise.workflows._info import facts


@options_of(
    "io.images.scans:load_scan", "io.images.odfs:load_field", "io.tracts.load:load_tractogram"
)
def convert(
    source: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    output_tensor_format: str | None = None,
    output_odf_format: str | None = None,
    tensors: TensorField | AnyPath | None = None,
    force: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Write a scan, image, tensor field or tractogram in the format of another extension.

    Parameters
    ----------
    source : path or sequence of paths
        Several scans, or several tractograms, are joined.
    output : path
        A scan gets its gradient table, in the header or beside it. A NIfTI copy of a NIfTI
        file keeps its sform and qform codes and its time step.
    output_tensor_format : {"mrtrix", "fsl", "dipy", "ants"}, optional
        The tool whose order and frame tensors are written in; by default MRtrix3's.
    output_odf_format : {"mrtrix", "dipy"}, optional
        The tool whose spherical harmonic basis ODFs are written in; by default MRtrix3's.
    tensors : TensorField or path, optional
        Give each point of a tractogram its tensor, which Slicer colors and measures by.
    force : bool, optional
        Replace existing files.
    **options
        Those of `load_scan`, `load_tensors` or `load_tractogram`, such as `reference`.

    Returns
    -------
    dict
        The facts about what was converted, as `describe` gives them.
    """
    paths = [Path(path) for path in ([source] if isinstance(source, str | PathLike) else source)]
    if not paths:
        raise OptionError("Give a file to convert.")
    target = Path(output)
    is_tract = is_tractogram(existing(paths[0])) and not options.get("raw")
    (check_tract_output if is_tract else check_image_output)(target, force)
    if tensors is not None and not is_tract:
        raise OptionError(f"`tensors` is for streamlines, but {paths[0]} is not a tractogram.")
    content: Any = load_any(paths, **options)
    if output_odf_format and not isinstance(content, OdfField):
        content = load_field(paths[0])
        if not isinstance(content, OdfField):
            raise OptionError(f"`output_odf_format` is for harmonics, but {paths[0]} holds none.")
    is_dicom_image = isinstance(content, Volume) and extension(paths[0]) not in IMAGE_FORMATS
    metadata = content.metadata if is_dicom_image else {}
    if isinstance(content, Volume):
        content = _image_or_tensors(content, paths[0], target, output_tensor_format)
    if output_tensor_format and not isinstance(content, TensorField):
        raise OptionError(f"`output_tensor_format` is for tensors, but {paths[0]} holds none.")
    if tensors is not None:
        field = tensors if isinstance(tensors, TensorField) else load_tensors(tensors)
        check_overlap(content, field.grid, str(paths[0]), "the tensors")
        content = with_tensors(content, field)
    elif is_tract and not options.get("reference"):
        notice_outside(content, str(paths[0]))
    stored = in_convention(content, output_tensor_format or "mrtrix", output_odf_format or "mrtrix")
    if is_tract:
        save_tracts(stored, target, force)
    else:
        fields = None if options.get("raw") else nifti_fields(paths[0])
        save(Copy(stored, fields, metadata), target, force=force)
    return facts(content)


def with_tensors(tracts: Tractogram, field: TensorField) -> Tractogram:
    """Add each point's tensor as nine numbers, in world axes."""
    rows = Image(field.data, field.affine).sample(tracts.points, outside=0).astype(np.float32)
    return replace(
        tracts, point_data={"tensors": to_matrices(rows).reshape(-1, 9), **tracts.point_data}
    )


def _image_or_tensors(
    volume: Volume, path: Path, target: Path, output_format: str | None
) -> Image | TensorField:
    """Six volumes may be tensors, whose meaning a plain copy to NRRD or from MIF would lose."""
    formats = IMAGE_FORMATS.get(extension(path)), IMAGE_FORMATS[extension(target)]
    is_six = volume.data.shape[3:] == (6,)
    if (
        output_format
        or volume.tensor_format
        or (is_six and (formats[0] == "mif" or formats[1] == "nrrd"))
    ):
        return TensorField(world_tensors(volume, None, path), volume.grid.affine)
    return Image(volume.data, volume.grid.affine)
