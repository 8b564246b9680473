"""MRtrix's images: .mif, .mif.gz, and .mih with its data files."""

import math
import re
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.io._header_text import format_numbers
from tractwise.io._limits import named_file
from tractwise.io._mrtrix_header import Header, format_header
from tractwise.io.files import compression, extension, open_input, open_output, stem
from tractwise.io.images._mif_metadata import key_lines, read_keys
from tractwise.io.images._tensor_formats import TENSOR_FORMATS
from tractwise.io.images._voxels import Place, check_shape, read_values, write_values
from tractwise.io.images.volume import RawTable, Reading, Volume, caution_orientation, centered_grid
from tractwise.io.provenance import note_input


def read(path: Path, options: Reading) -> Volume:
    """Read an image, with its axes as the header lists them."""
    with open_input(path) as stream:
        header = Header(stream, path, "mrtrix image")
    shape = tuple(int(n) for n in header.text("dim").split(","))
    check_shape(path, shape)
    entries = [entry.strip() for entry in header.text("layout").split(",")]
    ranks = [abs(int(entry)) for entry in entries]
    if sorted(ranks) != list(range(len(shape))):
        raise FileError(f"{path} is damaged: its layout {entries} does not fit its dim {shape}.")
    stored = _values(header, tuple(shape[axis] for axis in np.argsort(ranks)), options)
    backward = [entry.startswith("-") for entry in entries]  # read as text, since -0 is not +0
    data = stored.transpose(ranks)[tuple(slice(None, None, -1 if b else 1) for b in backward)]
    data = data.reshape(shape + (1,) * (3 - len(shape)))
    grid = _grid(header, data.shape[:3])
    volume = Volume(data, grid)
    slice_direction = "k"
    if len(shape) >= 3:
        order = np.argsort(ranks[:3])
        permutation = np.diag([*(-1 if b else 1 for b in backward[:3]), 1])[:, [*order, 3]]
        volume.on_disk = Grid(tuple(shape[axis] for axis in order), grid.affine @ permutation)
        # MRtrix3 lists the axes nearest to RAS; the layout keeps the order of acquisition.
        slice_direction = "ijk"[order[2]] + ("-" if backward[order[2]] else "")
    volume.metadata, volume.slice_axis = read_keys(header, slice_direction)
    if "dw_scheme" in header:
        rows = header.numbers("dw_scheme")
        if rows.shape[1] < 4:
            raise FileError(f"{path} is damaged: a dw_scheme line needs x, y, z and b.")
        volume.table = RawTable(rows[:, 3], rows[:, :3], str(path))
    if volume.volumes == 6 and header.text("tractwise_tensor", "") in TENSOR_FORMATS:
        volume.tensor_format = header.text("tractwise_tensor")
    return volume


def write(path: Path, volume: Volume) -> None:
    """Write an image, with its gradient table and metadata in the header."""
    data, grid = volume.data, volume.grid
    name = data.dtype.name.capitalize().replace("Uint", "UInt") + (
        "LE" if data.itemsize > 1 else ""
    )
    lines = [
        ("dim", format_numbers(data.shape)),
        ("vox", format_numbers([*grid.voxel_size, *[1] * (data.ndim - 3)])),
        ("layout", ",".join(f"+{axis}" for axis in range(data.ndim))),
        ("datatype", name),
        *(("transform", format_numbers(row)) for row in np.c_[grid.axes, grid.affine[:3, 3]]),
        *key_lines(volume),
    ]
    if volume.table is not None:
        rows = np.c_[volume.table.vectors, volume.table.bvals]
        lines += [("dw_scheme", format_numbers(row)) for row in rows]
    if volume.tensor_format:
        lines.append(("tractwise_tensor", volume.tensor_format))
    body = path.with_name(f"{stem(path)}.dat") if extension(path) == ".mih" else path
    with open_output(body) as stream:
        if body == path:
            stream.write(format_header("mrtrix image", lines))
        else:
            path.write_bytes(format_header("mrtrix image", lines, body.name))
        write_values(stream, data)


def _values(header: Header, shape: tuple[int, ...], options: Reading) -> Array:
    places = [_place(header.path, line, options) for line in header["file"]]
    if header.text("datatype").lower() == "bit":
        each = math.prod(shape) // len(places)
        packed = read_values(places, (-(-each // 8), len(places)), np.uint8)
        return np.unpackbits(packed.T, axis=1, count=each).reshape(-1).reshape(shape, order="F")
    intercept, slope = header.numbers("scaling")[-1] if "scaling" in header else (0.0, 1.0)
    return read_values(places, shape, header.dtype, (slope, intercept), as_float=options.as_float)


def _place(path: Path, line: str, options: Reading) -> Place:
    match = re.fullmatch(r"(.*?)(?:\s+(\d+))?", line)
    assert match
    if match[1] == "." and not match[2]:
        raise FileError(f"{path} is damaged: its header does not say where the voxels start.")
    file = path if match[1] == "." else named_file(path, match[1], options.allow_outside)
    note_input(file)
    return Place(file, int(match[2] or 0), compression(file))


def _grid(header: Header, shape: tuple[int, ...]) -> Grid:
    sizes = np.append(header.numbers("vox")[-1], [1, 1])[:3]
    if "transform" not in header:
        caution_orientation(header.path, "RAS, as MRtrix3 does")
        return centered_grid(shape, sizes, "RAS")
    return Grid(shape, np.vstack([header.numbers("transform")[:3] * [*sizes, 1], (0, 0, 0, 1)]))
