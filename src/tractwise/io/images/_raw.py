"""Voxels with no header, as DtiStudio reads and writes them."""

import math
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.io.files import beside
from tractwise.io.images._voxels import Place, read_values
from tractwise.io.images.volume import (
    RawLayout,
    Reading,
    Volume,
    caution_orientation,
    centered_grid,
)
from tractwise.io.provenance import note_input

_VOLUME_AXIS = {"volume": 3, "slice": 2, "voxel": 0}


def read(path: Path, options: Reading) -> Volume:
    """Read a raw file by the given layout, or by the .par or .dpf beside it."""
    if options.raw is not None:
        return read_raw([path], options.raw, options, path)
    header = beside(path, (".par", ".dpf"))
    if header is None:
        raise FileError(
            f"{path} has no header, and no .par or .dpf lies beside it. Describe it with "
            "its layout as `raw`."
        )
    from tractwise.io.images.load import read_volume

    return read_volume(header, options)


def read_raw(files: list[Path], layout: RawLayout, options: Reading, name: Path) -> Volume:
    """Read files of one layout, one after another."""
    stored = np.dtype(layout.dtype).newbyteorder("<")
    each, axis = math.prod(layout.shape) * stored.itemsize, _VOLUME_AXIS[layout.order]
    parts = []
    for file in files:
        note_input(file)
        size = file.stat().st_size
        if size == 0 or size % each:
            raise FileError(
                f"{file} has {size:,} bytes, but a volume of {'x'.join(map(str, layout.shape))} "
                f"{layout.dtype} takes {each:,}. It is truncated, or its shape or type is another."
            )
        shape = (*layout.shape[:axis], size // each, *layout.shape[axis:])
        parts.append(
            np.moveaxis(
                read_values([Place(file)], shape, stored, as_float=options.as_float), axis, 3
            )
        )
    data = parts[0] if len(parts) == 1 else np.concatenate([part.T for part in parts]).T
    if options.reference is None:
        cure = "`reference` gives it the place of another image."
        caution_orientation(name, layout.orientation, cure)
        return Volume(data, centered_grid(layout.shape, layout.voxel_size, layout.orientation))
    if options.reference.shape != tuple(layout.shape):
        raise FileError(
            f"{name} has the shape {layout.shape}, but the reference has {options.reference.shape}."
        )
    return Volume(data, options.reference)
