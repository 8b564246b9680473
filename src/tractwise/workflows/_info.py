"""Describing any file that Tractwise reads."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.public import options_of
from tractwise._runtime.types import AnyPath
from tractwise.core.atlas import Atlas
from tractwise.core.grid import Grid
from tractwise.core.image import OnGrid
from tractwise.core.odf_field import OdfField
from tractwise.core.overlap import count_outside
from tractwise.core.peaks import Peaks
from tractwise.core.scan import Scan, rejected_or_none
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.io.archives import is_archive
from tractwise.io.exam import list_series
from tractwise.io.files import existing, extension
from tractwise.io.formats import IMAGE_FORMATS, TRANSFORM_FORMATS
from tractwise.io.images.odfs import has_odfs, odfs_in_folder
from tractwise.io.images.tensors import is_field_folder
from tractwise.io.images.volume import Volume
from tractwise.io.load import load_any
from tractwise.io.tracts import classifiers as _classifiers
from tractwise.io.tracts.atlases import FACTS, load_atlas
from tractwise.io.transforms.load import load_transform


@options_of(
    "io.images.scans:load_scan", "io.images.odfs:load_field", "io.tracts.load:load_tractogram"
)
def describe(path: AnyPath, **options: Any) -> dict[str, Any]:
    """Describe a scan, image, field, tractogram, transform, classifier or atlas.

    Parameters
    ----------
    path : path
        Any file or folder that Tractwise reads.
    **options
        Those of `load_scan`, `load_field` or `load_tractogram`.

    Returns
    -------
    dict
        Plain values, as ``info --json`` prints them. ``kind`` tells which others there are.
        Directions and bounds are in world RAS+, sizes in mm and b-values in s/mm².
    """
    file, ending = existing(path), extension(Path(path))
    if ending in TRANSFORM_FORMATS and ending not in IMAGE_FORMATS:
        return _transform(file)
    if ending == _classifiers.ENDING:
        return {"kind": "classifier", "bundles": list(_classifiers.load_classifier(file).names)}
    if (file / FACTS).is_file():
        return _atlas(load_atlas(file))
    series = _series(file, options)
    try:
        content = load_any([file], **options)
    except FileError:
        if not series:
            raise
        return {"kind": "exam", "series": series}
    if series:
        return {**facts(content), "series": series}
    if isinstance(content, TensorField) and has_odfs(file):
        content = odfs_in_folder(file, content)
    return facts(content)


def facts(content: Scan | Tractogram | OnGrid | Volume) -> dict[str, Any]:
    """Describe what has been loaded."""
    if isinstance(content, Scan):
        return _scan(content)
    return _tracts(content) if isinstance(content, Tractogram) else _image(content)


def _series(path: Path, options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """List the series of an exam that has several, unless an option already chooses."""
    is_folder = path.is_dir() and not is_field_folder(path) and extension(path) != ".trx"
    if any(value is not None for value in options.values()) or not (is_folder or is_archive(path)):
        return []
    with suppress(FileError):  # loading it says what is wrong
        series = list_series(path)
        if len(series) > 1 and any(one["role"] == "diffusion" for one in series):
            return series
    return []


def _transform(file: Path) -> dict[str, Any]:
    from tractwise.registration.description import transform_facts

    return {"kind": "transform", **transform_facts(load_transform(file))}


def _atlas(atlas: Atlas) -> dict[str, Any]:
    return {
        "kind": "atlas",
        "bundles": {name: len(tracts) for name, tracts in atlas.bundles.items()},
        "reference": _grid(atlas.reference.grid, atlas.reference.shape),
        "credit": atlas.credit or None,
    }


def _grid(grid: Grid, shape: tuple[int, ...]) -> dict[str, Any]:
    return {
        "shape": list(shape),
        "voxel_size": grid.voxel_size.round(6).tolist(),
        "orientation": grid.orientation,
        "affine": grid.affine.tolist(),
    }


def _scan(scan: Scan) -> dict[str, Any]:
    gradients = scan.gradients
    return {
        "kind": "scan",
        **_grid(scan.grid, scan.shape),
        "bvals": gradients.bvals.tolist(),
        "directions": gradients.directions.tolist(),
        "shells": [round(shell.b, 2) for shell in gradients.shells],
        "shell_sizes": [len(shell.volumes) for shell in gradients.shells],
        "rejected_slices": int(rejected_or_none(scan).sum()),
        "metadata": dict(scan.metadata),
    }


def _image(volume: OnGrid | Volume) -> dict[str, Any]:
    finite = volume.data[np.isfinite(volume.data)]
    kinds: dict[type, str] = {TensorField: "tensors", OdfField: "odfs", Peaks: "peaks"}
    plain = "tensors" if getattr(volume, "tensor_format", None) else "image"
    return {
        "kind": kinds.get(type(volume), plain),
        **_grid(volume.grid, volume.data.shape),
        "dtype": volume.data.dtype.name,
        "range": [float(finite.min()), float(finite.max())] if finite.size else None,
        "nonzero": int(np.count_nonzero(finite)),
        "not_finite": volume.data.size - finite.size,
    }


def _tracts(tracts: Tractogram) -> dict[str, Any]:
    lengths: dict[str, Any] = {"min": np.min, "mean": np.mean, "median": np.median, "max": np.max}
    return {
        "kind": "tractogram",
        "count": len(tracts),
        "points": len(tracts.points),
        "length_mm": {name: float(f(tracts.lengths)) for name, f in lengths.items() if len(tracts)},
        "bounds": tracts.bounds.tolist() if len(tracts.points) else None,
        "reference": tracts.grid and _grid(tracts.grid, tracts.grid.shape),
        "leaving_reference": tracts.grid and count_outside(tracts, tracts.grid)[0],
        "point_data": list(tracts.point_data),
        "streamline_data": list(tracts.streamline_data),
        "groups": {name: len(members) for name, members in tracts.groups.items()},
    }
