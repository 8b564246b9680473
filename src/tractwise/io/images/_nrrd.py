"""NRRD, as 3D Slicer uses it: .nrrd, and .nhdr with its data files."""

import math
import re
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from isal import igzip

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.types import Array
from tractwise.io._header_text import format_numbers, metadata_lines, read_metadata_lines
from tractwise.io._limits import MAX_VOLUMES, check_limit, named_file
from tractwise.io.files import extension, stem
from tractwise.io.images._nrrd_gradients import has_table, read_table, table_pairs
from tractwise.io.images._nrrd_header import Header
from tractwise.io.images._tensor_formats import element_matrix, mix_volumes
from tractwise.io.images._voxels import Place, check_shape, read_values, write_values
from tractwise.io.images.volume import Reading, Volume
from tractwise.io.provenance import note_input

_COMPRESSIONS = {"raw": None, "gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_ORDER = "xx xy xz yy yz zz"
_TENSOR_KINDS = {  # how many values, and where those of _ORDER are
    "3d-symmetric-matrix": (6, [0, 1, 2, 3, 4, 5]),
    "3d-masked-symmetric-matrix": (7, [1, 2, 3, 4, 5, 6]),
    "3d-matrix": (9, [0, 1, 2, 4, 5, 8]),
    "3d-masked-matrix": (10, [1, 2, 3, 5, 6, 9]),
}


def read(path: Path, options: Reading) -> Volume:
    """Read an image, with the spatial axes first wherever the file has them."""
    header = Header(path)
    shape = tuple(int(n) for n in header.text("sizes").split())
    check_shape(path, shape)
    axes, grid = header.geometry(shape)
    data = np.moveaxis(_values(header, shape, options), axes, range(3))
    volume = Volume(data, grid, metadata=read_metadata_lines(header.pairs))
    kinds = [kind for kind in header.kinds if kind in _TENSOR_KINDS]
    if kinds:
        count, elements = _TENSOR_KINDS[kinds[0]]
        data = data.reshape(*grid.shape, count)
        tensors = mix_volumes(data[..., elements], element_matrix(_ORDER, header.frame(grid)))
        if "masked" in kinds[0]:
            tensors[~(data[..., 0] >= 0.5)] = 0
        volume.data, volume.tensor_format = tensors, "mrtrix"
    elif has_table(header):
        volume.table = read_table(header, volume.volumes, header.frame(grid))
    return volume


def write(path: Path, volume: Volume) -> None:
    """Write an image in RAS space, gzipped, with its gradient table and metadata in the header."""
    data, pairs = volume.data, metadata_lines(volume.metadata)
    kinds = ["space"] * 3 + ["list"] * (data.ndim - 3)
    directions = [f"({format_numbers(direction)})" for direction in volume.grid.affine[:3, :3].T]
    directions += ["none"] * (data.ndim - 3)
    if volume.tensor_format not in (None, "mrtrix"):
        raise OutputError(f"NRRD has its own order for tensors, so {path.name} takes no other.")
    if volume.tensor_format:  # Slicer wants a tensor's elements side by side
        data, pairs = np.moveaxis(data[..., [0, 3, 4, 1, 5, 2]], 3, 0), []
        kinds, directions = ["3D-symmetric-matrix", *kinds[:3]], ["none", *directions[:3]]
    fields = {
        "type": {"float32": "float", "float64": "double"}.get(data.dtype.name, data.dtype.name),
        "dimension": data.ndim,
        "space": "right-anterior-superior",
        "sizes": format_numbers(data.shape, " "),
        "space directions": " ".join(directions),
        "kinds": " ".join(kinds),
        "endian": "little",
        "encoding": "gzip",
        "space origin": f"({format_numbers(volume.grid.affine[:3, 3])})",
        "measurement frame": "(1,0,0) (0,1,0) (0,0,1)",
    }
    body = path.with_name(f"{stem(path)}.raw.gz") if extension(path) == ".nhdr" else path
    if body != path:
        fields["data file"] = body.name
    pairs += [] if volume.table is None else table_pairs(volume.table)
    lines = [
        "NRRD0005",
        *(f"{k}: {v}" for k, v in fields.items()),
        *(f"{k}:={v}" for k, v in pairs),
    ]
    path.write_bytes("\n".join([*lines, "\n"]).encode())
    with body.open("ab") as stream, igzip.IGzipFile("", "wb", 1, stream, mtime=0) as packed:
        write_values(cast(BinaryIO, packed), data)


def _values(header: Header, shape: tuple[int, ...], options: Reading) -> Array:
    encoding, skip = header.text("encoding").lower(), int(header.text("byteskip", "0"))
    starts = [(file, _start(header, file)) for file in _data_files(header, options)]
    if encoding in ("ascii", "text", "txt"):
        text = b" ".join(file.read_bytes()[start + max(skip, 0) :] for file, start in starts)
        numbers = np.array(text.replace(b",", b" ").split(), dtype=np.float64)
        if len(numbers) < math.prod(shape):
            raise EOFError
        return numbers[: math.prod(shape)].astype(header.dtype.type).reshape(shape, order="F")
    if encoding not in _COMPRESSIONS:
        raise FileError(f"{header.path} has the encoding {encoding!r}. Save it as raw or gzip.")
    places = [Place(file, skip, _COMPRESSIONS[encoding], start) for file, start in starts]
    return read_values(places, shape, header.dtype, as_float=options.as_float)


def _data_files(header: Header, options: Reading) -> list[Path]:
    if "datafile" not in header:
        return [header.path]
    line = header.text("datafile")
    names = header.listed or [line]
    if series := re.fullmatch(r"(\S*%0?\d?d\S*)((?:\s+-?\d+){3})(\s+\d+)?", line):
        first, last, step = map(int, series[2].split())
        numbers = range(first, last + (1 if step > 0 else -1), step)
        check_limit(header.path, len(numbers), MAX_VOLUMES, "data files")
        names = [re.sub(r"%0?\d?d", lambda m, n=n: m[0] % n, series[1]) for n in numbers] or [line]
    files = [named_file(header.path, name, options.allow_outside) for name in names]
    if len({file.resolve() for file in files}) < len(files):
        raise FileError(f"{header.path} is damaged: it names a data file twice.")
    for file in files:
        note_input(file)
    return files


def _start(header: Header, file: Path) -> int:
    with file.open("rb") as stream:
        stream.seek(header.end if file == header.path else 0)
        for _ in range(int(header.text("lineskip", "0"))):
            if not stream.readline():
                raise EOFError
        return stream.tell()
