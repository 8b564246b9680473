"""ITK's transform files and displacement fields, as ANTs, Slicer and SimpleITK use them."""

from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.transform import Transform
from tractwise.io.atomic.output import temporary_folder, writing
from tractwise.io.files import extension, reading
from tractwise.io.formats import TRANSFORM_FORMATS
from tractwise.io.images.load import read_volume
from tractwise.io.text import read_text
from tractwise.io.transforms import itk as _itk
from tractwise.io.transforms._other_tools import foreign_field, refuse_matrix

_OTHERS = "FSL's and MRtrix3's transforms are not read."


def read(path: Path) -> Transform:
    """Read any transform of three dimensions."""
    kind = TRANSFORM_FORMATS[extension(path)]
    try:
        with reading(path):
            if kind == "field":
                return Transform(np.eye(4), displacement=_field(path))
            refuse_matrix(path)
            composite = _text(path) if kind == "text" else sitk.ReadTransform(str(path))
            if composite.GetDimension() != 3:
                raise FileError(
                    f"{path} is a transform of {composite.GetDimension()} dimensions, not 3."
                )
            return _converted(composite.Downcast())
    except (RuntimeError, TypeError) as error:
        raise FileError(f"{path} is damaged, or not a transform of ITK's. {_OTHERS}") from error


def write(path: Path, transform: Transform) -> None:
    """Write a transform, which the format must be able to hold."""
    try:
        if TRANSFORM_FORMATS[extension(path)] == "field":
            field = _itk.to_itk(_whole_displacement(transform))
            sitk.WriteImage(sitk.Cast(field, sitk.sitkVectorFloat32), str(path))
            return
        composite = _itk.to_itk_affine(transform.matrix)
        if transform.displacement is not None:
            field = sitk.DisplacementFieldTransform(_itk.to_itk(transform.displacement))
            composite = sitk.CompositeTransform([composite, field])  # the last one acts first
        sitk.WriteTransform(composite, str(path))
        read(path)  # ITK does not notice a full disk
    except (RuntimeError, FileError) as error:
        raise OutputError(f"Cannot write {path.name}. Is the disk full?") from error


def _text(path: Path) -> Any:
    lines = [line.strip() for line in read_text(path).splitlines() if line.strip()]
    if not any(line.startswith("Transform:") for line in lines):
        raise FileError(f"{path} is not a transform of ITK's. {_OTHERS}")
    with temporary_folder() as folder, writing(folder.parent):
        plain = folder / "plain.tfm"  # ITK reads plain ASCII only
        plain.write_text("\n".join(lines) + "\n", encoding="ascii", errors="replace")
        composite = sitk.ReadTransform(str(plain))
    # ITK stops at the first word that is no number, and fills up with whatever was there.
    for key in "Parameters", "FixedParameters":
        words = [w for line in lines if line.startswith(f"{key}:") for w in line.split()[1:]]
        taken = [x for part in _parts(composite.Downcast()) for x in getattr(part, f"Get{key}")()]
        if len([float(word) for word in words]) != len(taken):
            raise FileError(f"{path} is damaged: it has {len(words)} {key}, not {len(taken)}.")
    return composite


def _field(path: Path) -> Image:
    volume = read_volume(path)  # our reader also notices a truncated file
    if volume.data.shape[3:] != (3,):
        raise FileError(f"{path} is an image, but not a displacement field of ITK's.")
    if (foreign := foreign_field(path, Image(volume.data, volume.grid.affine))) is not None:
        return foreign
    field = sitk.ReadImage(str(path))
    if field.GetDimension() != 3 or field.GetNumberOfComponentsPerPixel() != 3:
        raise FileError(f"{path} is not a displacement field of ITK's. {_OTHERS}")
    return _itk.from_itk(field)


def _parts(composite: Any) -> list[Any]:
    if not isinstance(composite, sitk.CompositeTransform):
        return [composite]
    composite.FlattenTransform()
    return [
        composite.GetNthTransform(n).Downcast() for n in range(composite.GetNumberOfTransforms())
    ]


def _converted(composite: Any) -> Transform:
    parts = _parts(composite)
    nonlinear = [n for n, part in enumerate(parts) if not part.IsLinear()]
    if not nonlinear:
        return Transform(_product(parts))
    first, matrix = parts[nonlinear[-1]], _product(parts)
    if nonlinear == [len(parts) - 1] and isinstance(first, sitk.DisplacementFieldTransform):
        return Transform(matrix, displacement=_itk.from_itk(first.GetDisplacementField()))
    domain = _domain(first)
    grid = Grid(domain.shape, np.linalg.inv(_product(parts[nonlinear[-1] :])) @ domain.affine)
    field = sitk.TransformToDisplacementField(
        composite, sitk.sitkVectorFloat32, grid.shape, *_itk.placement(grid)
    )
    points = grid.centers()
    displacements = apply_affine(np.linalg.inv(matrix), points + _itk.from_itk(field).data) - points
    return Transform(matrix, displacement=Image(displacements, grid.affine))


def _product(parts: list[Any]) -> Array:
    matrices = (_itk.from_itk_affine(part) for part in parts if part.IsLinear())
    return reduce(np.matmul, matrices, np.eye(4))


def _domain(part: Any) -> Grid:
    if isinstance(part, sitk.DisplacementFieldTransform):
        return _itk.from_itk(part.GetDisplacementField()).grid
    if not isinstance(part, sitk.BSplineTransform):
        raise TypeError(part.GetName())
    shape = np.clip(16 * np.array(part.GetTransformDomainMeshSize()), 32, 160)
    spacing = part.GetTransformDomainPhysicalDimensions() / shape
    corner = _itk.affine_of(
        part.GetTransformDomainOrigin(), spacing, part.GetTransformDomainDirection()
    )
    corner[:3, 3] += corner[:3, :3].sum(axis=1) / 2
    return Grid(tuple(shape), corner)


def _whole_displacement(transform: Transform) -> Image:
    grid = transform.fixed or (transform.displacement and transform.displacement.grid)
    if not grid:
        raise OutputError("This transform has no grid to be a field on. Write it as .tfm or .h5.")
    left, _, right = np.linalg.svd(grid.axes)  # ITK's NIfTI has right angles only
    affine = grid.affine.copy()
    affine[:3, :3] = left @ right * grid.voxel_size
    points = Grid(grid.shape, affine).centers()
    for plane in points:
        plane[:] = transform.to_moving(plane) - plane
    return Image(points, affine)
