"""The facts about any file."""

from pathlib import Path
from typing import Any

import numpy as np

from tractwise.core._grid import Grid
from tractwise.core._image import OnGrid
from tractwise.core._odf_field import OdfField
from tractwise.core._overlap import count_outside
from tractwise.core._peaks import Peaks
from tractwise.core._scan import Scan, rejected_or_none
from tractwise.core._tensor_field import TensorField
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import AnyPath
from tractwise.io._anything import load_any
from tractwise.io._volume import Volume


def describe(path: AnyPath, **options: Any) -> dict[str, Any]:
    """Give the facts about a scan, an image, a tensor field or a tractogram.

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
    return facts(load_any([Path(path)], **options))


def facts(content: Scan | Tractogram | OnGrid | Volume) -> dict[str, Any]:
    """Describe what has been loaded."""
    if isinstance(content, Scan):
        return _scan(content)
    return _tracts(content) if isinstance(content, Tractogram) else _image(content)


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
