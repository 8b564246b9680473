"""VTK's legacy polydata, as text or binary, up to version 5.1."""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, unquote

import numpy as np

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.types import Array
from tractwise.core.tractogram import Tractogram, offsets_from
from tractwise.io._limits import MAX_POINTS, check_limit
from tractwise.io.files import open_output
from tractwise.io.images.volume import Reading
from tractwise.io.tracts._polydata import (
    PolyData,
    choose_space,
    columns,
    full_tensors,
    is_tensor,
    spool_lines,
    stored_type,
)
from tractwise.io.tracts._records import Records
from tractwise.io.tracts._spool import Spool

KEEPS = ("point_data", "streamline_data")
_TYPES = {
    "float": "f4",
    "double": "f8",
    "int": "i4",
    "unsigned_int": "u4",
    "short": "i2",
    "unsigned_short": "u2",
    "char": "i1",
    "unsigned_char": "u1",
    "vtktypeint64": "i8",
    "vtktypeuint64": "u8",
}
_OTHER_NAMES = {
    "long": "i8",
    "unsigned_long": "u8",
    "vtkidtype": "i4",
    "vtktypeint32": "i4",
    "signed_char": "i1",
}
_WIDTHS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
}
_CELLS = Records(1)


def read(path: Path, options: Reading) -> Tractogram:
    """Read lines with their data."""
    with path.open("rb") as stream:
        reader = _Reader(stream, path)
        content = reader.read()
    return content.tractogram(path, choose_space(reader.space, options.vtk_space, path))


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write binary version 4.2 in RAS, which MRtrix3 and every Slicer read."""
    with Spool(path) as spool, open_output(path) as stream:

        def section(head: str, name: str) -> None:
            stream.write(f"{head}\n".encode())
            shutil.copyfileobj(spool.rewound(name), stream)
            stream.write(b"\n")

        count = points = 0
        for part, start in spool_lines(spool, parts, ">"):
            count, points = count + len(part), start + len(part.points)
            if count + points >= 2**31:
                raise OutputError(f"{path.name} cannot hold so many points. Write .vtp or .trx.")
            indices = np.arange(start, points, dtype=np.int32)
            spool.append(
                "lines",
                _CELLS.join(indices, np.zeros((len(part), 0), np.int32), part.point_counts),
                ">",
            )
        stream.write(b"# vtk DataFile Version 4.2\nTractwise SPACE=RAS\nBINARY\nDATASET POLYDATA\n")
        section(f"POINTS {points} float", "points")
        section(f"LINES {count} {count + points}", "lines")
        names = {np.dtype(code): name for name, code in _TYPES.items()}
        for kind, data, rows in (
            ("cell", first.streamline_data, count),
            ("point", first.point_data, points),
        ):
            # Only one array can be the tensors; readers drop a second one under that heading.
            tensor = next((name for name, values in data.items() if is_tensor(values)), None)
            others = [name for name in data if name != tensor]
            if data and rows:
                stream.write(f"{kind.upper()}_DATA {rows}\n".encode())
                if tensor is not None:
                    section(
                        f"TENSORS {quote(tensor)} {names[stored_type(tensor, data[tensor])]}",
                        f"{kind}/{tensor}",
                    )
                if others:
                    stream.write(f"FIELD FieldData {len(others)}\n".encode())
                for name in others:
                    type_name = names[stored_type(name, data[name])]
                    section(
                        f"{quote(name)} {columns(data[name])} {rows} {type_name}", f"{kind}/{name}"
                    )


class _Reader:
    def __init__(self, stream: BinaryIO, path: Path) -> None:
        self.stream, self.path, self.size = stream, path, path.stat().st_size
        version = re.match(
            rb"(?:\xef\xbb\xbf)?# vtk DataFile Version (\d+)", stream.readline(200), re.I
        )
        if version is None:
            raise FileError(f"{path} is not a VTK file: it does not start with '# vtk DataFile'.")
        self.has_offsets = int(version[1]) >= 5
        tag = re.search(rb"SPACE\s*=\s*(RAS|LPS)", stream.readline(1000), re.I)
        self.space = tag[1].decode() if tag else None
        self.is_binary = self.words()[0].upper() == "BINARY"
        if [word.upper() for word in self.words()] != ["DATASET", "POLYDATA"]:
            raise FileError(f"{path} is not VTK polydata, so it holds no streamlines.")

    def read(self) -> PolyData:
        content, seen = PolyData(), set()
        data: dict[str, Array] = {}
        rows = 0
        while words := self.words(may_end=True):
            key = words[0].upper()
            seen.add(key)
            if key == "POINTS":
                content.points = self.values(int(words[1]), 3, words[2])
            elif key == "LINES":
                content.offsets, content.connectivity = self.cells(words)
            elif key == "VERTICES":
                content.vertices = len(self.cells(words)[0]) - 1
            elif key in ("POLYGONS", "TRIANGLE_STRIPS"):
                content.polygons += len(self.cells(words)[0]) - 1
            elif key in ("POINT_DATA", "CELL_DATA"):
                data, rows = (
                    content.point_data if key[0] == "P" else content.cell_data,
                    int(words[1]),
                )
            elif key == "FIELD":
                for _ in range(int(words[2])):
                    self.field_array(data)
            elif key == "LOOKUP_TABLE":
                self.values(int(words[2]), 4, "unsigned_char" if self.is_binary else "float")
            else:
                data[unquote(words[1])] = self.attribute(key, words, rows)
                content.vectors |= {unquote(words[1])} if key in ("VECTORS", "NORMALS") else set()
        if "POINTS" not in seen or (len(content.points) and len(seen) == 1):
            raise EOFError
        return content

    def words(self, may_end: bool = False) -> list[str]:
        """Return the next line that has any, passing over blocks of METADATA."""
        in_metadata = False
        while line := self.stream.readline(10_000):
            words = line.decode("latin1").split()
            if words and not in_metadata and words != ["METADATA"]:
                return words
            in_metadata = bool(words)
        if may_end:
            return []
        raise EOFError

    def values(self, rows: int, width: int, type_name: str) -> Array:
        code = _TYPES.get(type_name.lower()) or _OTHER_NAMES.get(type_name.lower())
        if code is None:
            raise FileError(
                f"{self.path} has values of the type {type_name!r}; only numbers are read."
            )
        for claimed in (rows, width, rows * width):
            check_limit(self.path, claimed, 9 * MAX_POINTS, "values")
        count, kind = rows * width, np.dtype(">" + code)
        room = (self.size - self.stream.tell() + 1) // (kind.itemsize if self.is_binary else 2)
        if count > room:
            raise FileError(
                f"{self.path} is truncated: a section promises {count:,} values, but at most "
                f"{room:,} follow."
            )
        if self.is_binary:
            return np.fromfile(self.stream, kind, count).reshape(rows, width)
        pieces, found = [], 0
        while found < count:
            line = self.stream.readline()
            if not line:
                raise EOFError
            pieces.append(line)
            found += len(line.split())
        return (
            np.array(b" ".join(pieces).split(), dtype=np.float64).astype(code).reshape(rows, width)
        )

    def cells(self, words: list[str]) -> tuple[Array, Array]:
        count, size = int(words[1]), int(words[2])
        if self.has_offsets:
            offsets, indices = (self.values(n, 1, self.words()[1])[:, 0] for n in (count, size))
            return offsets.astype(np.int64) if count else np.zeros(1, dtype=np.int64), indices
        check_limit(self.path, count, MAX_POINTS, "lines")
        stored = self.values(size, 1, "int")[:, 0].astype(np.int32)
        counts = _CELLS.counts(stored, count, self.path)
        return offsets_from(counts), _CELLS.split(stored, counts)[0][:, 0]

    def attribute(self, key: str, words: list[str], rows: int) -> Array:
        if key == "SCALARS":
            self.words()  # names its lookup table
            return self.values(rows, int(words[3]) if len(words) > 3 else 1, words[2])
        if key == "COLOR_SCALARS":
            colors = self.values(
                rows, int(words[2]), "unsigned_char" if self.is_binary else "float"
            )
            return colors if self.is_binary else np.rint(255 * colors).astype(np.uint8)
        if key == "TEXTURE_COORDINATES":
            return self.values(rows, int(words[2]), words[3])
        if key not in _WIDTHS:
            raise FileError(
                f"{self.path} is damaged: {key[:30]!r} is not a section of VTK polydata."
            )
        return full_tensors(self.values(rows, _WIDTHS[key], words[2]))

    def field_array(self, data: dict[str, Array]) -> None:
        words = self.words()
        if words == ["NULL_ARRAY"]:
            return
        name, width, rows, type_name = unquote(words[0]), int(words[1]), int(words[2]), words[3]
        if type_name.lower() != "string":
            data[name] = self.values(rows, width, type_name)
            return
        for _ in range(rows * width):
            text = self.string()
            if name == "SPACE" and text.upper() in ("RAS", "LPS"):
                self.space = text

    def string(self) -> str:
        line = self.stream.read(1) if self.is_binary else self.stream.readline()
        if not line:
            raise EOFError
        if not self.is_binary:
            return line.decode("latin1").strip()
        # The top two bits tell whether the length takes 8, 4, 2 or 1 bytes.
        length = int.from_bytes(bytes([line[0] & 63]) + self.stream.read((8 >> (line[0] >> 6)) - 1))
        return self.stream.read(min(length, self.size)).decode("latin1")
