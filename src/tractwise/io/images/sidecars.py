"""The files beside an image: its JSON sidecar, gradient table and rejected slices."""

from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import Bools
from tractwise.io.bids.layout import inherited
from tractwise.io.files import beside, stem
from tractwise.io.gradients._files import write_fsl
from tractwise.io.images.volume import Volume
from tractwise.io.text import (
    content_lines,
    is_heading,
    parse_numbers,
    read_json,
    read_text,
    write_json,
)

REJECTED_ENDING = ".rejected.csv"


def find_sidecar(path: Path, *endings: str) -> Path | None:
    """Find the file with one of `endings` that belongs to an image."""
    adjacent = beside(path, endings)
    if adjacent is None and stem(path) == "data":  # FSL's and the Human Connectome Project's layout
        named = (path.with_name(end[1:]) for end in endings if end in (".bvals", ".bvecs"))
        adjacent = next(filter(Path.is_file, named), None)
    return adjacent or next(reversed(inherited(path, endings[0])), None)


def read_metadata(path: Path) -> dict[str, Any]:
    """Read the JSON sidecars of an image. Of those that it inherits, the nearest wins."""
    adjacent = beside(path, [".json"])
    files = [
        file for file in inherited(path, ".json") if not (adjacent and file.samefile(adjacent))
    ]
    return {
        key: value for file in (*files, adjacent) if file for key, value in read_json(file).items()
    }


def write_sidecars(path: Path, volume: Volume) -> None:
    """Write an image's gradient table and metadata beside it."""
    name = stem(path)
    if volume.table is not None:
        write_fsl(
            path.with_name(f"{name}.bval"),
            path.with_name(f"{name}.bvec"),
            volume.table,
            volume.grid,
        )
    if volume.metadata:
        write_json(path.with_name(f"{name}.json"), dict(volume.metadata))


def read_rejected(path: Path) -> list[tuple[int, int]]:
    """Read rows of volume and slice."""
    lines = content_lines(read_text(path))
    headings = [line.text.lower() for line in lines if is_heading(line)]
    if len(headings) == len(lines):
        return []
    rows = parse_numbers(lines, path)
    if rows.shape[1] != 2 or not np.isfinite(rows).all() or (rows != np.rint(rows)).any():
        raise FileError(f"{path} must have two whole numbers a line: volume and slice, from 0.")
    if headings and 0 <= headings[-1].find("slice") < headings[-1].find("volume"):
        rows = rows[:, ::-1]
    return [(int(volume), int(index)) for volume, index in rows]


def write_rejected(path: Path, rejected: Bools) -> None:
    """Write rows of volume and slice."""
    rows = "".join(f"{volume},{index}\n" for volume, index in np.argwhere(rejected))
    path.write_text(f"volume,slice\n{rows}", encoding="utf-8")
