"""TRX: a zip or folder of raw arrays, read through zipfile so that any zip tool's files open."""

import json
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from tractwise.core._errors import FileError, OutputError
from tractwise.core._grid import Grid
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import Array
from tractwise.io._files import reading

KEEPS = ("point_data", "streamline_data", "groups", "group_data")
_ARRAY = re.compile(r"(.+?)(?:\.(\d+))?\.(bit|bool|u?int(?:8|16|32|64)|float(?:16|32|64))")
_NO_GRID = Grid((1, 1, 1), np.eye(4))  # TRX wants one, though its points are in world mm


def read(path: Path, reference: Grid | None) -> Tractogram:
    """Read streamlines with their groups and data."""
    header: Any = None
    arrays: dict[str, dict[str, Array]] = {}
    with reading(path, zipfile.BadZipFile, RuntimeError, TypeError):
        for name, content in _members(path):
            folder, _, file = name.rpartition("/")
            if name == "header.json":
                header = json.loads(content)
            elif (match := _ARRAY.fullmatch(file)) and not file.startswith("._"):
                kind = np.dtype(match[3].replace("bit", "bool")).newbyteorder("<")
                values = np.frombuffer(content, kind, len(content) // kind.itemsize)
                columns = int(match[2] or 1)
                rows = values[: len(values) // columns * columns].reshape(-1, columns)
                arrays.setdefault(folder, {})[match[1]] = (rows if columns > 1 else values).copy()
        if header is None:
            raise FileError(f"{path} is not a TRX file: it has no header.json.")
        grid = Grid(tuple(header["DIMENSIONS"]), header["VOXEL_TO_RASMM"])
        count, vertices = int(header["NB_STREAMLINES"]), int(header["NB_VERTICES"])
    points = arrays.get("", {}).get("positions", np.zeros((0, 3)))
    offsets = arrays.get("", {}).get("offsets", np.zeros(0)).astype(np.int64)
    if len(points) != vertices or len(offsets) not in (count, count + 1):
        raise FileError(
            f"{path} is truncated or damaged: its header promises {count} streamlines and "
            f"{vertices} points, but it has {max(len(offsets) - 1, 0)} and {len(points)}."
        )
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
    with zipfile.ZipFile(path, "w") as archive, ExitStack() as cleanup:
        # A zip takes one member at a time, so all but the points wait in files.
        waiting: dict[str, IO[bytes]] = {}

        def append(name: str, values: Array) -> None:
            member = _member_name(name, values)
            if member not in waiting:
                waiting[member] = cleanup.enter_context(tempfile.TemporaryFile(dir=path.parent))
            waiting[member].write(values.astype(values.dtype.newbyteorder("<")).tobytes())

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
        for member, stream in waiting.items():
            stream.seek(0)
            with archive.open(member, "w", force_zip64=True) as target:
                shutil.copyfileobj(stream, target)
        grid = first.grid or _NO_GRID
        header = {
            "DIMENSIONS": grid.shape,
            "VOXEL_TO_RASMM": grid.affine.tolist(),
            "NB_VERTICES": vertices,
            "NB_STREAMLINES": count,
        }
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))


def _members(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.is_dir():
        for file in sorted(path.rglob("*")):
            if file.is_file():
                yield file.relative_to(path).as_posix(), file.read_bytes()
        return
    if not zipfile.is_zipfile(path):
        raise FileError(_why_no_zip(path))
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        # Some tools zip the folder, not its content.
        roots = [
            name.removesuffix("header.json") for name in names if Path(name).name == "header.json"
        ]
        root = min(roots, key=len, default="")
        for name in names:
            if name.startswith(root):
                yield name.removeprefix(root), archive.read(name)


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
