"""VTK's XML polydata: text, base64 or raw, compressed or not."""

import base64
import binascii
import lzma
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import Array
from tractwise.core.tractogram import Tractogram
from tractwise.io._limits import MAX_POINTS, MAX_STREAMLINES, check_limit
from tractwise.io.files import open_output, reading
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
from tractwise.io.tracts._spool import Spool

KEEPS = ("point_data", "streamline_data")
_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_RAS = "82 65 83 0"  # "RAS", as VTK writes a string


def read(path: Path, options: Reading) -> Tractogram:
    """Read the lines of all pieces, with their data."""
    with reading(path, ElementTree.ParseError, lzma.LZMAError):
        file = _File(path)
        space = choose_space(file.space(), options.vtk_space, path)
        pieces = file.root.findall("PolyData/Piece")
        return Tractogram.concatenate(file.piece(piece).tractogram(path, space) for piece in pieces)


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write one piece in RAS, with its arrays appended in base64, which keeps it valid XML."""
    with Spool(path) as spool, open_output(path) as stream:
        count = points = 0
        for part, start in spool_lines(spool, parts, "<"):
            count, points = count + len(part), start + len(part.points)
            spool.append("connectivity", np.arange(start, points, dtype=np.int64))
            spool.append("offsets", part.offsets[1:] + start)
        sizes = [-(-(8 + spool.size(name)) // 3) * 4 for name in spool.files]
        places = dict(zip(spool.files, np.cumsum([0, *sizes]).tolist(), strict=False))

        def array(key: str, name: str, values: Array) -> str:
            kind = stored_type(name, values).name.capitalize().replace("Uint", "UInt")
            return (
                f'<DataArray type="{kind}" Name={_quoted(name)} '
                f'NumberOfComponents="{columns(values)}" format="appended" offset="{places[key]}"/>'
            )

        tensors = [
            f" Tensors={_quoted(n)}" for n, values in first.point_data.items() if is_tensor(values)
        ]
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian"',
            ' header_type="UInt64">',
            "<PolyData><FieldData>",
            f'<Array type="String" Name="SPACE" NumberOfTuples="1" format="ascii">{_RAS}',
            "</Array>",
            f'</FieldData><Piece NumberOfPoints="{points}" NumberOfLines="{count}">',
            f"<PointData{''.join(tensors[:1])}>",
            *(array(f"point/{name}", name, values) for name, values in first.point_data.items()),
            "</PointData><CellData>",
            *(
                array(f"cell/{name}", name, values)
                for name, values in first.streamline_data.items()
            ),
            f"</CellData><Points>{array('points', 'Points', first.points)}</Points><Lines>",
            *(array(name, name, first.offsets) for name in ("connectivity", "offsets")),
            '</Lines></Piece></PolyData><AppendedData encoding="base64">_',
        ]
        stream.write("\n".join(lines).encode())
        for name in spool.files:
            piece = spool.size(name).to_bytes(8, "little") + spool.rewound(name).read(3 * 2**18 - 8)
            while piece:
                stream.write(base64.b64encode(piece))
                piece = spool.files[name].read(3 * 2**18)
        stream.write(b"\n</AppendedData></VTKFile>\n")


def _quoted(name: str) -> str:
    return quoteattr(re.sub(r"[\x00-\x1f]", "_", name))


class _File:
    def __init__(self, path: Path) -> None:
        self.path, content = path, path.read_bytes()
        start = content.find(b"<AppendedData")
        self.appended = memoryview(content)[content.index(b"_", start) + 1 if start >= 0 else 0 :]
        self.is_raw = start >= 0 and b'"raw"' in content[start : start + 60]
        text = content if start < 0 else content[:start] + b"</VTKFile>"
        if b"<!DOCTYPE" in text or b"\0" in text:
            raise FileError(f"{path} is not plain VTK XML: it has a DOCTYPE, or is not UTF-8.")
        if b"<VTKFile" in text and b"</VTKFile>" not in content[-1000:]:
            raise EOFError
        self.root = ElementTree.fromstring(text)
        if self.root.get("type") != "PolyData":
            raise FileError(f"{path} is not VTK polydata, so it holds no streamlines.")
        self.order: Any = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.word = np.dtype(
            self.order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        )
        self.compressor = self.root.get("compressor")
        if self.compressor and self.compressor not in _DECOMPRESSORS:
            raise FileError(f"{path} is compressed by {self.compressor}. Save it with zlib.")

    def space(self) -> str | None:
        element = self.root.find("PolyData/FieldData/*[@Name='SPACE']")
        text = (
            ""
            if element is None
            else self.values(element, 4, np.dtype("u1")).tobytes()[:3].decode()
        )
        return text if text.upper() in ("RAS", "LPS") else None

    def piece(self, piece: ElementTree.Element) -> PolyData:
        points, vertices, lines, strips, polygons = (
            int(piece.get(f"NumberOf{name}", "0"))
            for name in ("Points", "Verts", "Lines", "Strips", "Polys")
        )
        check_limit(self.path, points, MAX_POINTS, "points")
        check_limit(self.path, lines, MAX_STREAMLINES, "streamlines")
        content = PolyData(vertices=vertices, polygons=strips + polygons)
        if not lines:
            return content
        content.points = self.rows(piece.findall("Points/DataArray")[0], points)
        cells = {element.get("Name"): element for element in piece.findall("Lines/DataArray")}
        content.offsets = np.append(0, self.rows(cells["offsets"], lines).astype(np.int64))
        content.connectivity = self.rows(cells["connectivity"], int(content.offsets[-1]))[:, 0]
        for tag, data, count in (
            ("PointData", content.point_data, points),
            ("CellData", content.cell_data, vertices + lines + strips + polygons),
        ):
            for group in piece.findall(tag):
                content.vectors |= {group.get("Vectors", ""), group.get("Normals", "")}
                for element in group.findall("DataArray"):
                    name, values = element.get("Name", "data"), self.rows(element, count)
                    data[name] = full_tensors(values) if name == group.get("Tensors") else values
        return content

    def rows(self, element: ElementTree.Element, count: int) -> Array:
        name, width = element.get("type", ""), int(element.get("NumberOfComponents", "1"))
        if not _TYPE.fullmatch(name):
            raise FileError(f"{self.path} has values of the type {name!r}; only numbers are read.")
        for claimed in (count, width, count * width):
            check_limit(self.path, claimed, 9 * MAX_POINTS, "values")
        values = self.values(
            element, count * width, np.dtype(name.lower()).newbyteorder(self.order)
        )
        if len(values) < count * width:
            raise FileError(
                f"{self.path} is truncated or damaged: it promises {count * width:,} values of "
                f"{element.get('Name')}, but has {len(values):,}."
            )
        return values.reshape(count, width)

    def values(self, element: ElementTree.Element, most: int, kind: np.dtype) -> Array:
        """Return at most `most` values of an array."""
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if element.get("format") == "ascii":
            return np.array(text.split()[:most], dtype=np.float64).astype(kind)
        if element.get("format") == "appended":
            content = self._bytes(
                self.appended[int(element.get("offset", "0")) :], self.is_raw, most * kind.itemsize
            )
        else:
            content = self._bytes(
                memoryview("".join(text.split()).encode()), False, most * kind.itemsize
            )
        return np.frombuffer(content, kind, min(most, len(content) // kind.itemsize))

    def _bytes(self, source: memoryview, is_raw: bool, most: int) -> bytes:
        def take(count: int) -> bytes:
            return (
                bytes(source[:count])
                if is_raw
                else _decoded(source[: -(-count // 3) * 4 + 4], count)
            )

        def words(count: int) -> list[int]:
            return np.frombuffer(take(count * self.word.itemsize), self.word, count).tolist()

        if not self.compressor:
            return take(self.word.itemsize + min(words(1)[0], most))[self.word.itemsize :]
        head = words(3 + words(1)[0])
        size = len(head) * self.word.itemsize
        source = source[size if is_raw else -(-size // 3) * 4 :]
        if most > 4 and most > (head[0] - 1) * head[1] + (head[2] or head[1]):
            return b""
        packed, start, blocks = take(sum(head[3:])), 0, []
        for length in head[3:]:
            if most > 0:
                blocks.append(
                    _DECOMPRESSORS[self.compressor]().decompress(
                        packed[start : start + length], most
                    )
                )
                start, most = start + length, most - len(blocks[-1])
        return b"".join(blocks)


def _decoded(text: memoryview, count: int) -> bytes:
    """Decode base64 whose length word may have been padded on its own."""
    cut = bytes(text[:12]).rfind(b"=") + 1
    head = binascii.a2b_base64(text[:cut])
    return (head + binascii.a2b_base64(text[cut : cut + -(-max(count - len(head), 0) // 3) * 4]))[
        :count
    ]
