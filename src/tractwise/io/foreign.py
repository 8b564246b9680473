"""Paths, and nibabel's and DIPY's objects, as ours; and ours as nibabel's. DIPY is not imported."""

from collections.abc import Mapping
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime.errors import DataError, GradientError, OptionError
from tractwise._runtime.types import AnyPath
from tractwise.core.gradients import as_gradients
from tractwise.core.grid import Grid
from tractwise.core.image import Image, OnGrid
from tractwise.core.odf_field import OdfField
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.io.atomic.output import temporary_folder
from tractwise.io.files import existing, stem
from tractwise.io.gradients.sources import has_gradient_files
from tractwise.io.images.load import load_image, load_region, reference_grid
from tractwise.io.images.odfs import load_field
from tractwise.io.images.scans import load_scan
from tractwise.io.images.tensors import is_field_folder, load_tensors
from tractwise.io.load import is_tractogram, load_any
from tractwise.io.save import as_volume, write
from tractwise.io.tracts.load import load_tractogram

_LOADERS = {
    "Atlas": "load_atlas",
    "Transform": "load_transform",
    "FieldMap": "load_fieldmap",
    "DataFrame": "load_table",
}
_MILLIMETERS = {"meter": 1000.0, "micron": 0.001}


def loaded(path: AnyPath, wanted: tuple[type, ...], name: str) -> Any:
    """Open a path as one of some classes."""
    names, file = {kind.__name__ for kind in wanted}, Path(path)
    if name == "act":
        return import_module("tractwise.io").load_tissues(path)
    for kind in names & _LOADERS.keys():
        return getattr(import_module("tractwise"), _LOADERS[kind])(path)
    if "Classifier" in names:
        return import_module("tractwise.io").load_classifier(path)
    if "Tractogram" in names and (is_tractogram(file) or not names & {"Image", "Sphere"}):
        return load_tractogram(path)
    if "Sphere" in names:
        return load_region(path)
    if "Grid" in names:
        return reference_grid(path)
    if not names & {"Image", "OnGrid", "Scan", "TensorField", "OdfField"}:
        raise OptionError(f"`{name}` takes {' or '.join(sorted(names))}, not a path.")
    return _on_grid(existing(file), names)


def _on_grid(file: Path, names: set[str]) -> OnGrid:
    takes_image, takes_field = (
        bool(names & {"Image", "OnGrid"}),
        bool(names & {"TensorField", "OdfField"}),
    )
    is_scan = not is_field_folder(file) if file.is_dir() else has_gradient_files(file)
    if "Scan" in names and (is_scan or not (takes_image or takes_field)):
        return load_scan(file)
    if takes_field and (file.is_dir() or not takes_image):
        return load_field(file) if "OdfField" in names else load_tensors(file)
    if takes_field and isinstance(field := load_any([file]), TensorField | OdfField):
        return field
    return load_image(file)


def converted(value: Any, wanted: tuple[type, ...], name: str, scratch: ExitStack | None) -> Any:
    """Turn a foreign object into one of some classes; or into a file, which `scratch` removes."""
    names = {kind.__name__ for kind in wanted}
    if scratch is not None and name in ("path", "paths", "region", "source"):
        return as_file(value, scratch.enter_context(temporary_folder()))
    if isinstance(value, tuple) and len(value) == 2 and "Scan" in names:
        image = load_image(value[0]) if isinstance(value[0], str | Path) else _image(value[0])
        return Scan(image.data, image.affine, value[1], name=image.name or "The scan")
    if hasattr(value, "bvecs") and ("Gradients" in names or not (wanted or scratch)):
        return as_gradients(value)
    if _has_streamlines(value) and ("Tractogram" in names or not (wanted or scratch)):
        return _tractogram(value)
    if hasattr(value, "dataobj") and not scratch:
        return _from_image(value, names, name)
    kinds = " or ".join(sorted(names)) or "a path"
    hint = (
        " Give it with its image, as in Scan(array, affine, table)."
        if hasattr(value, "bvecs")
        else ""
    )
    raise OptionError(f"`{name}` takes {kinds}, not {type(value).__name__}.{hint}")


def with_fsl_files(
    given: tuple[Any, ...], keywords: Mapping[str, Any], scratch: ExitStack
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Give a loader DIPY's table, or arrays, as the FSL files that they were read from."""
    named, table = dict(keywords), None
    if given and hasattr(given[-1], "bvecs") and not isinstance(given[-1], Scan):
        given, table = given[:-1], given[-1]
    elif hasattr(named.get("grad"), "bvecs"):
        table = named.pop("grad")
    if table is not None:
        named |= {"bval": table.bvals, "bvec": table.bvecs}
    folder = scratch.enter_context(temporary_folder())
    for name in "bval", "bvec":
        if isinstance(named.get(name), np.ndarray):
            np.savetxt(folder / name, np.atleast_2d(named[name].T))
            named[name] = folder / name
    return given, named


def _from_image(image: Any, names: set[str], name: str) -> Any:
    file = _unchanged_file(image)
    takes_image = not names or bool(names & {"Image", "OnGrid"})
    if "Scan" in names and file and has_gradient_files(file):
        return load_scan(file)
    if names & {"TensorField", "OdfField"} and not (takes_image and len(image.shape) < 4):
        with temporary_folder() as folder:
            return _on_grid(as_file(image, folder), names - {"Scan"})
    if takes_image:
        return _image(image)
    if "Grid" in names:
        return _image(image).grid
    if "Scan" in names:
        raise GradientError(
            f"`{name}` is an image with no gradient files beside it. Give (image, table), with "
            "DIPY's gradient table or Gradients."
        )
    raise OptionError(f"`{name}` takes {' or '.join(sorted(names))}, not {type(image).__name__}.")


def as_file(value: Any, folder: Path, name: str = "") -> Path:
    """Return the file that holds an object, written into a folder unless it has one."""
    if hasattr(value, "dataobj"):
        if file := _unchanged_file(value):
            return file
        if hasattr(value.header, "get_intent"):  # NIfTI, whose header may say what it holds
            from nibabel.nifti1 import Nifti1Image

            file, data = folder / f"{name or 'image'}.nii", np.asarray(value.dataobj)
            copy = Nifti1Image(data, value.affine, value.header, dtype=data.dtype)
            copy.to_filename(file)
            return file
        value = _image(value)
    elif _has_streamlines(value):
        value = _tractogram(value)
    if not isinstance(value, OnGrid | Tractogram):
        raise OptionError(f"A path is needed, not {type(value).__name__}.")
    file = folder / (
        f"{name or 'streamlines'}.trx"
        if isinstance(value, Tractogram)
        else f"{name or 'image'}.nii"
    )
    write(value, file)
    return file


def _unchanged_file(image: Any) -> Path | None:
    """Return the file of an image that has only been loaded."""
    import nibabel

    name = image.get_filename()
    if not (name and nibabel.is_proxy(image.dataobj) and Path(name).is_file()):
        return None
    return Path(name) if np.array_equal(nibabel.load(name).affine, image.affine) else None  # type: ignore[attr-defined]


def _image(image: Any) -> Image:
    if getattr(image, "affine", None) is None:
        raise DataError(f"This {type(image).__name__} has no affine, so it has no place.")
    data = np.asarray(image.dataobj)
    if data.dtype.names:  # RGB
        data = np.stack([data[channel] for channel in data.dtype.names[:3]], axis=-1)
    shape = (*data.shape, 1, 1)[:3] + tuple(n for n in data.shape[3:] if n > 1)
    unit = image.header.get_xyzt_units()[0] if hasattr(image.header, "get_xyzt_units") else "mm"
    affine = np.diag([*[_MILLIMETERS.get(unit, 1.0)] * 3, 1]) @ image.affine
    data = data.astype(data.dtype.newbyteorder("="), copy=False).reshape(shape)
    return Image(data, affine, stem(Path(image.get_filename() or "")))


def _has_streamlines(value: Any) -> bool:
    return hasattr(value, "streamlines") or type(value).__name__ == "ArraySequence"


def _tractogram(value: Any) -> Tractogram:
    grid = None
    if hasattr(value, "to_rasmm"):  # DIPY's, which may be in voxels or from their corners
        value = deepcopy(value)
        value.to_rasmm()
        value.to_center()
        grid = Grid(tuple(value.dimensions), value.affine)
    elif hasattr(value, "tractogram"):  # a file of nibabel's, which is in world mm
        if "dimensions" in value.header:
            grid = Grid(tuple(value.header["dimensions"]), value.header["voxel_to_rasmm"])
        value = value.tractogram
    elif hasattr(value, "streamlines") and value.affine_to_rasmm is None:
        raise DataError("This tractogram's space is unknown. Set its affine_to_rasmm.")
    tracts = Tractogram.from_streamlines(getattr(value, "streamlines", value), grid=grid)
    points = tracts.points
    if (to_world := getattr(value, "affine_to_rasmm", None)) is not None:
        points = points @ to_world[:3, :3].T + to_world[:3, 3]

    def columns(rows: Any) -> Any:
        return rows[:, 0] if rows.shape[1:] == (1,) else rows

    per_point, per_line = (getattr(value, f"data_per_{x}", {}) for x in ("point", "streamline"))
    return replace(
        tracts,
        points=points,
        point_data={key: columns(np.concatenate(list(x))) for key, x in per_point.items()},
        streamline_data={key: columns(np.array(list(x))) for key, x in per_line.items()},
    )


def nibabel_image(content: OnGrid) -> Any:
    """Return the NIfTI image that `save` would write."""
    from nibabel.nifti1 import Nifti1Image

    from tractwise.io.images._nifti import header_of

    volume = as_volume(content)
    header = header_of(volume)
    return Nifti1Image(volume.data.reshape(header.get_data_shape()), volume.grid.affine, header)
