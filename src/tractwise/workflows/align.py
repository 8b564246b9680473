"""Registration and warping from file to file."""

from pathlib import Path
from typing import Any

from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import caution
from tractwise._runtime.types import AnyPath
from tractwise.core.grid import Grid
from tractwise.core.image import Image, OnGrid
from tractwise.core.tensor_field import TensorField
from tractwise.core.transform import Transform
from tractwise.io.files import existing
from tractwise.io.images.tensors import is_field_folder, world_tensors
from tractwise.io.images.volume import Volume
from tractwise.io.load import is_tractogram, load_any
from tractwise.io.save import check_image_output, check_tract_output, save, save_together
from tractwise.io.transforms.load import check_transform_output, load_transform
from tractwise.registration.align import align
from tractwise.registration.warp import warp
from tractwise.workflows._info import facts


def write_alignment(
    moving: AnyPath,
    fixed: AnyPath,
    output: AnyPath,
    *,
    inverse_output: AnyPath | None = None,
    warped: AnyPath | None = None,
    tensor_format: str | None = None,
    odf_format: str | None = None,
    force: bool = False,
    **options: Any,
) -> Transform:
    """Register two files, and write the transform; or, if the registration fails, nothing."""
    for path in filter(None, (output, inverse_output)):
        check_transform_output(Path(path), options.get("model") == "deformable", force)
    if warped is not None:
        check_image_output(Path(warped), force)
    source, target = (
        _load_input(Path(path), tensor_format, odf_format) for path in (moving, fixed)
    )
    transform = align(source, target, **options)
    contents: list[tuple[Any, Path]] = [(transform, Path(output))]
    if inverse_output is not None:
        contents.append((transform.inverse, Path(inverse_output)))
    if warped is not None:
        is_deformable = transform.displacement is not None
        contents.append(
            (
                warp(getattr(source, "b0", source) if is_deformable else source, transform),
                Path(warped),
            )
        )
    save_together(contents, force)
    return transform


def write_warped(
    source: AnyPath,
    output: AnyPath,
    *,
    transform: Transform | AnyPath | None = None,
    reference: OnGrid | Grid | AnyPath | None = None,
    tensor_format: str | None = None,
    odf_format: str | None = None,
    vtk_space: str | None = None,
    force: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Warp an image, label map, scan, tensor field or tractogram, and write it."""
    path = existing(source)
    (check_tract_output if is_tractogram(path) else check_image_output)(Path(output), force)
    if transform is not None and not isinstance(transform, Transform):
        transform = load_transform(transform)
    if reference is not None and not isinstance(reference, OnGrid | Grid):
        reference = load_any([Path(reference)]).grid
        if reference is None:
            raise OptionError("`reference` must be an image.")
    content = _load(path, tensor_format=tensor_format, odf_format=odf_format, vtk_space=vtk_space)
    warped = warp(content, transform, reference=reference, **options)
    save(warped, output, force=force)
    return facts(warped)


def _load_input(path: Path, tensor_format: str | None, odf_format: str | None) -> Any:
    """Load one of two inputs. The formats may be meant for the other, as when this is a T1."""
    if (tensor_format or odf_format) and not is_field_folder(path):
        content = load_any([path])
        if not isinstance(content, Volume) or content.data.ndim == 3:
            return _load(path)
    return _load(path, tensor_format=tensor_format, odf_format=odf_format)


def _load(path: Path, **options: Any) -> Any:
    content = load_any([path], **options)
    if not isinstance(content, Volume):
        return content
    if content.data.shape[3:] == (6,):  # warped as plain numbers, tensors would not be reoriented
        return TensorField(world_tensors(content, None, path), content.grid.affine)
    if content.data.shape[3:] in ((15,), (28,), (45,)):
        caution(
            "Warping", f"{path} is warped as plain maps. If it holds harmonics, give `odf_format`."
        )
    return Image(content.data, content.grid.affine, str(path))
