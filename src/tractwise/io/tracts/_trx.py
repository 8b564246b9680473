"""TRX: a zip or folder of raw arrays, read through zipfile so that any zip tool's files open."""

import json
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.findings import notice
from tractwise._runtime.threads import blocks
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.tractogram import Tractogram
from tractwise.io._limits import MAX_HEADER, MAX_POINTS, MAX_STREAMLINES, check_limit
from tractwise.io.files import open_output, reading
from tractwise.io.images.volume import Reading
from tractwise.io.tracts._spool import Spool

KEEPS = ("point_data", "streamline_data", "groups", "group_data")
_ARRAY = re.compile(
    r"^((?:.*/)?)([^/]+?)(?:\.(\d+))?\.(bit|bool|u?int(?:8|16|32|64)|float(?:16|32|64))$"
)
_HEADER_ROOM = 600  # bytes; 16 numbers of an affine take at most 420
_NO_GRID = Grid((1, 1, 1), np.eye(4))  # TRX wants one, though its points are in world mm


def read(path: Path, options: Reading) -> Tractogram:
    """Read streamlines with their groups and data."""
    arrays: dict[str, dict[str, Array]] = {}
    with (
        reading(path, zipfile.BadZipFile, RuntimeError, TypeError, lzma.LZMAError),
        _members(path) as members,
    ):
        if "header.json" not in members:
            raise FileError(f"{path} is not a TRX file: it has no header.json.")
        check_limit(path, members["header.json"].size, MAX_HEADER, "bytes of header")
        with members["header.json"].open() as stream:
            header = json.load(stream)
        grid = Grid(tuple(header["DIMENSIONS"]), header["VOXEL_TO_RASMM"])
        count, vertices = int(header["NB_STREAMLINES"]), int(header["NB_VERTICES"])
        check_limit(path, count, MAX_STREAMLINES, "streamlines")
        check_limit(path, vertices, MAX_POINTS, "points")
        stored = [
            _Stored.parse(name, member) for name, member in members.items() if _is_array(name)
        ]
        _check_rows(
            path, {(array.folder, array.name): array.rows for array in stored}, count, vertices
        )
        for array in stored:
            arrays.setdefault(array.folder, {})[array.name] = array.read()
    points = arrays.get("", {}).get("positions", np.zeros((0, 3)))
    offsets = arrays.get("", {}).get("offsets", np.zeros(0)).astype(np.int64)
    if len(offsets) > count and offsets[-1] < vertices:  # an early writer's, without the end
        notice(
            "Format",
            f"{path} holds {count + 1} streamlines, though its header says {count}. All are read.",
        )
        count += 1
    return Tractogram(
        points,
        np.append(offsets[:count], vertices),
        grid=None if grid.matches(_NO_GRID) else grid,
        point_data=arrays.get("dpv", {}),
        streamline_data=arrays.get("dps", {}),
        groups=arrays.get("groups", {}),
        group_data={
            folder[4:]: {name: values.ravel() for name, values in data.items()}
            for folder, data in arrays.items()
            if folder.startswith("dpg/")
        },
    )


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write streamlines, holding one part at a time."""
    count = vertices = 0
    # A zip takes one member at a time, so all but the points wait.
    with open_output(path) as stream, zipfile.ZipFile(stream, "w") as archive, Spool(path) as spool:
        # The header goes first, so that a file that is cut short can still say what is missing.
        entry = zipfile.ZipInfo("header.json")
        archive.writestr(entry, bytes(_HEADER_ROOM))

        def append(name: str, values: Array) -> None:
            spool.append(_member_name(name, values), values)

        append("offsets", np.zeros(1, dtype=np.uint64))
        with archive.open("positions.3.float32", "w", force_zip64=True) as positions:
            for part in parts:
                positions.write(part.points.astype("<f4", copy=False).tobytes())
                append("offsets", (part.offsets[1:] + vertices).astype(np.uint64))
                for folder, data in (("dpv", part.point_data), ("dps", part.streamline_data)):
                    for name, values in data.items():
                        append(f"{folder}/{_safe(name)}", values)
                for name, members in part.groups.items():
                    append(f"groups/{_safe(name)}", (members + count).astype(np.uint32))
                count, vertices = count + len(part), vertices + len(part.points)
        for group, data in first.group_data.items():
            for name, values in data.items():
                append(f"dpg/{_safe(group)}/{_safe(name)}", np.reshape(values, (1, -1)))
        for member in spool.files:
            with archive.open(member, "w", force_zip64=True) as target:
                shutil.copyfileobj(spool.rewound(member), target)
        grid = first.grid or _NO_GRID
        header = {
            "DIMENSIONS": grid.shape,
            "VOXEL_TO_RASMM": grid.affine.tolist(),
            "NB_VERTICES": vertices,
            "NB_STREAMLINES": count,
        }
        content, end = json.dumps(header).encode().ljust(_HEADER_ROOM), stream.tell()
        entry.CRC = zlib.crc32(content)
        stream.seek(0)
        stream.write(entry.FileHeader() + content)
        stream.seek(end)


class _Member(NamedTuple):
    size: int
    open: Callable[[], Any]


@contextmanager
def _members(path: Path) -> Iterator[dict[str, _Member]]:
    if path.is_dir():
        files = filter(Path.is_file, sorted(path.rglob("*")))
        yield {
            f.relative_to(path).as_posix(): _Member(f.stat().st_size, partial(f.open, "rb"))
            for f in files
            if not f.name.startswith("._")  # macOS's notes on a file
        }
        return
    if not zipfile.is_zipfile(path):
        raise FileError(_why_no_zip(path))
    with zipfile.ZipFile(path) as archive:
        entries = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
        for entry in entries.values():
            ratio = 1 if entry.compress_type == zipfile.ZIP_STORED else 1032  # deflate's best
            if entry.file_size > ratio * path.stat().st_size:
                raise FileError(
                    f"{path} is damaged: {entry.filename} claims more than the file can hold."
                )
        # Some tools zip the folder, not its content.
        roots = [
            name.removesuffix("header.json") for name in entries if Path(name).name == "header.json"
        ]
        root = min(roots, key=len, default="")
        yield {
            name.removeprefix(root): _Member(entry.file_size, partial(archive.open, entry))
            for name, entry in entries.items()
            if name.startswith(root) and not Path(name).name.startswith("._")
        }


class _Stored(NamedTuple):
    folder: str
    name: str
    width: int
    kind: np.dtype
    member: _Member

    @classmethod
    def parse(cls, file: str, member: _Member) -> "_Stored":
        folder, name, width, kind = _ARRAY.findall(file)[0]
        little = np.dtype(kind.replace("bit", "bool")).newbyteorder("<")
        return cls(folder.rstrip("/"), name, int(width or 1), little, member)

    @property
    def rows(self) -> int:
        return self.member.size // self.kind.itemsize // self.width

    def read(self) -> Array:
        values = np.empty(self.rows * self.width, dtype=self.kind)
        with self.member.open() as stream:
            for block in blocks(values.nbytes, 1 << 20):
                if stream.readinto(values.view(np.uint8)[block]) < block.stop - block.start:
                    raise EOFError
        return values.reshape(-1, self.width) if self.width > 1 else values


def _is_array(name: str) -> bool:
    return bool(_ARRAY.match(name)) and "/._" not in f"/{name}"  # macOS adds those


def _check_rows(path: Path, rows: dict[tuple[str, str], int], count: int, vertices: int) -> None:
    """Compare the members' sizes with the header, before any of them is read."""
    offsets, points = rows.get(("", "offsets"), 0), rows.get(("", "positions"), 0)
    if points != vertices or offsets not in (count, count + 1):
        raise FileError(
            f"{path} is truncated or damaged: its header promises {count} streamlines and "
            f"{vertices} points, but it has {max(offsets - 1, 0)} and {points}."
        )
    for (folder, name), row_count in rows.items():
        if row_count > max(count + 1, vertices, 1000):
            raise FileError(
                f"{path} is damaged: {folder}/{name} has more rows than there are points."
            )


def _why_no_zip(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(4096)
    if not start.startswith(b"PK"):
        return f"{path} is not a TRX file: it is not a zip archive."
    promised = re.search(rb'"NB_STREAMLINES": *(\d+)', start)
    expected = f" Its header promises {int(promised[1])} streamlines;" if promised else ""
    return (
        f"{path} is truncated: it ends after {path.stat().st_size} bytes, before its list of "
        f"contents.{expected} 0 streamlines can be read. Copy it again."
    )


def _member_name(name: str, values: Array) -> str:
    if values.dtype.kind not in "biuf" or values.ndim > 2:
        raise OutputError(f"TRX holds only columns of numbers, which {name!r} is not.")
    columns = f".{values.shape[1]}" if values.ndim > 1 and values.shape[1] > 1 else ""
    return f"{name}{columns}.{values.dtype.name}"


def _safe(name: str) -> str:
    if not name or re.search(r"[./\\\0]", name):
        raise OutputError(f"TRX cannot hold the name {name!r}: it allows no dot or slash.")
    return name
