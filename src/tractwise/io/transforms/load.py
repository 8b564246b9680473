"""Loading and saving transforms, with the grids that ITK's files have no place for."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import AnyPath
from tractwise.core.grid import Grid
from tractwise.core.transform import Transform
from tractwise.io.atomic.output import check_free
from tractwise.io.files import check_version, existing, extension, reading
from tractwise.io.formats import TRANSFORM_FORMATS
from tractwise.io.provenance import checksum, note_input
from tractwise.io.text import read_json, write_json

FORMAT_VERSION = 1


def load_transform(path: AnyPath) -> Transform:
    """Load a transform that `align`, ANTs, Slicer or another ITK program wrote.

    Parameters
    ----------
    path : path
        ``.tfm``, ``.txt``, ``.mat`` or ``.h5``; or a displacement field, ``.nii`` or ``.nii.gz``.
        NiftyReg's deformation and displacement fields are read too.
        The grids come from ``<path>.json``, if `save` left that beside it.

    Returns
    -------
    Transform
    """
    file = existing(path)
    if extension(file) not in TRANSFORM_FORMATS or file.is_dir():
        endings = " ".join(TRANSFORM_FORMATS)
        raise FileError(f"{file} is not a transform: its name must end in one of {endings}")
    from tractwise.io.transforms import _itk_files as _itk_transforms

    note_input(file)
    transform = _itk_transforms.read(file)
    facts = _facts(file)
    with reading(_sidecar(file), TypeError):
        fixed, moving = (facts.get(key) and Grid(**facts[key]) for key in ("fixed", "moving"))
    if fixed is None and transform.displacement is not None:
        fixed = transform.displacement.grid
    return replace(transform, fixed=fixed, moving=moving, agreement=facts.get("agreement"))


def check_transform_output(path: Path, is_deformable: bool, force: bool) -> None:
    """Refuse, before the long work, a transform that could not be written."""
    kinds = ("hdf5", "field") if is_deformable else TRANSFORM_FORMATS.values()
    endings = [ending for ending, kind in TRANSFORM_FORMATS.items() if kind in kinds]
    if extension(path) not in endings or path.suffix != path.suffix.lower():
        what = "deformable transform" if is_deformable else "transform"
        raise OutputError(
            f"Cannot write a {what} to {path.name}: the name must end in one of {' '.join(endings)}"
        )
    check_free([path, _sidecar(path)], force)


def write_transform(path: Path, transform: Transform) -> None:
    """Write a transform and its sidecar."""
    from tractwise.io.transforms import _itk_files as _itk_transforms

    check_transform_output(path, transform.displacement is not None, force=True)
    _itk_transforms.write(path, transform)
    grids = {
        key: grid and {"shape": grid.shape, "affine": grid.affine}
        for key, grid in (("fixed", transform.fixed), ("moving", transform.moving))
    }
    facts = {"format_version": FORMAT_VERSION, "sha256": checksum(path), **grids}
    write_json(_sidecar(path), {**facts, "agreement": transform.agreement})


def _sidecar(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")  # t1.json would be the BIDS sidecar of t1.nii


def _facts(path: Path) -> dict[str, Any]:
    sidecar = _sidecar(path)
    if not sidecar.is_file():
        return {}
    facts = read_json(sidecar)
    check_version(sidecar, facts.get("format_version"), FORMAT_VERSION)
    if facts.get("sha256") != checksum(path):
        notice(
            "Format",
            f"{path} has changed since {sidecar.name} was written, so its grids are not used.",
        )
        return {}
    return facts
