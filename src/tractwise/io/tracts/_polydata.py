"""What VTK's two formats share: lines as indices into points, and the frame that neither fixes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError, OutputError, check_choice
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.tractogram import Tractogram
from tractwise.io.tracts._spool import Spool

_TO_RAS = np.array([-1, -1, 1], dtype=np.float32)


@dataclass
class PolyData:
    """The arrays of a file. Cells are numbered vertices first, then lines."""

    points: Array = field(default_factory=lambda: np.zeros((0, 3)))
    offsets: Array = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    connectivity: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    vertices: int = 0
    polygons: int = 0
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    vectors: set[str] = field(default_factory=set)  # the arrays that rotate with the frame

    def tractogram(self, path: Path, space: str) -> Tractogram:
        """Return the lines in world RAS+."""
        count, order = len(self.offsets) - 1, self.connectivity.astype(np.int64, copy=False)
        if self.polygons and not count:
            raise FileError(f"{path} holds a surface, not streamlines.")
        if len(order) and not 0 <= order.min() <= order.max() < len(self.points):
            raise FileError(f"{path} is damaged: its lines use points that it does not have.")
        in_order = len(order) == len(self.points) and (np.diff(order) == 1).all()
        rows = slice(None) if in_order else order
        cells = slice(self.vertices, self.vertices + count)
        return Tractogram(
            self.points[rows] * _TO_RAS if space == "lps" else self.points[rows],
            self.offsets,
            point_data={n: self._to_ras(n, a[rows], space) for n, a in self.point_data.items()},
            streamline_data={
                n: self._to_ras(n, a[cells], space) for n, a in self.cell_data.items()
            },
        )

    def _to_ras(self, name: str, values: Array, space: str) -> Array:
        values = values.astype(values.dtype.newbyteorder("="))
        if space == "lps" and is_tensor(values):
            return values * np.outer(_TO_RAS, _TO_RAS).ravel()
        if space == "lps" and name in self.vectors:
            return values * _TO_RAS
        return values[:, 0] if values.shape[1:] == (1,) else values


def is_tensor(values: Array) -> bool:
    """Tell whether rows are full 3x3 tensors, which is how Slicer stores them."""
    return values.shape[1:] == (9,) and values.dtype.kind == "f"


def full_tensors(rows: Array) -> Array:
    """Spread VTK's six elements (xx yy zz xy yz xz) to nine."""
    return rows[:, [0, 3, 5, 3, 1, 4, 5, 4, 2]] if rows.shape[1:] == (6,) else rows


def choose_space(tag: str | None, given: str | None, path: Path) -> str:
    """Return "ras" or "lps": the file's tag, else the user's choice, else RAS with a notice."""
    if given is not None:
        check_choice("VTK space", given.lower(), ("ras", "lps"))
    if tag is None and given is None:
        notice(
            "Space",
            f"{path} does not say which space it is in. It is taken as RAS, as MRtrix3's are; "
            "for LPS, give `vtk_space='lps'`.",
        )
    if tag and given and tag.lower() != given.lower():
        notice("Space", f"{path} says that it is in {tag.upper()}, so `vtk_space` is not used.")
    return (tag or given or "ras").lower()


def spool_lines(
    spool: Spool, parts: Iterable[Tractogram], order: str
) -> Iterable[tuple[Tractogram, int]]:
    """Spool points and data as "points", "point/NAME" and "cell/NAME"; yield each part's start."""
    start = 0
    for part in parts:
        spool.append("points", part.points, order)
        for kind, data in (("point", part.point_data), ("cell", part.streamline_data)):
            for name, values in data.items():
                spool.append(f"{kind}/{name}", values.astype(stored_type(name, values)), order)
        yield part, start
        start += len(part.points)


def stored_type(name: str, values: Array) -> np.dtype:
    """Return the nearest type that VTK has."""
    if values.dtype.kind not in "biuf" or values.ndim > 2:
        raise OutputError(f"VTK holds only columns of numbers, which {name!r} is not.")
    return np.dtype({"bool": "u1", "float16": "f4"}.get(values.dtype.name, values.dtype.name))


def columns(values: Array) -> int:
    """Return how many numbers each row has."""
    return values.shape[1] if values.ndim > 1 else 1
