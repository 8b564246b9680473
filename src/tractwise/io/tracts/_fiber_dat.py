"""DtiStudio's fiber .dat, whose points are in voxels from the image's corner."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import caution, notice
from tractwise.core.grid import Grid, reorder
from tractwise.core.tractogram import Tractogram, offsets_from
from tractwise.io._limits import check_streamline_count
from tractwise.io.files import open_output
from tractwise.io.images.volume import Reading, centered_grid
from tractwise.io.tracts._records import Records, moved_points, required_grid

KEEPS = ("color", "selected")
_HEADER = struct.Struct("<8s2if3i3f2i60x16s")
_MARK = b"Tractwise "  # at the header's unused end, followed by the orientation of all three axes
# By slice orientation: as a scanner shows such slices, and with their sequence flipped.
_ORIENTATIONS = ("LIP", "LIA"), ("LPS", "LPI"), ("PIL", "PIR")
_RECORDS = Records(3, before=3)  # a selection byte with the color, and the selected stretch
_RED = (255, 0, 0)


def read(path: Path, options: Reading) -> Tractogram:
    """Read fibers; the reference image places them."""
    with path.open("rb") as stream:
        head = stream.read(_HEADER.size)
        if head[:8].lower() != b"fiberdat":
            raise FileError(
                f"{path} is not a DtiStudio fiber file: it does not start with FiberDat."
            )
        if len(head) < _HEADER.size:
            raise EOFError
        _, promised, _, _, *shape, _, _, _, plane, sequence, mark = _HEADER.unpack(head)
        promised = 0 if promised == -1 else promised
        check_streamline_count(path, promised, path.stat().st_size, 16)
        grid = options.reference
        if grid is None:
            raise FileError(
                f"{path} records no affine, so its place in the world is unknown. Name the image "
                "that it was tracked on with `reference`."
            )
        grid = _as_stored(grid, tuple(shape), plane, sequence, mark, path)
        if min(shape) > 0 and tuple(shape) != grid.shape:
            raise FileError(
                f"{path} was tracked on {tuple(shape)} voxels, but the reference has {grid.shape}."
            )
        words = np.fromfile(stream, "<i4")
    counts = _RECORDS.counts(words, promised, path)
    points, _, floats = _RECORDS.unpack(words.view("<f4"), counts, _from_corner(grid))
    properties = floats.view("<i4")
    marks = np.ascontiguousarray(properties[:, :1]).view(np.uint8)
    data: dict[str, np.ndarray] = {"color": marks[:, 1:]}
    selected = np.column_stack([marks[:, 0], properties[:, 1:]]).astype(np.int32)
    if (selected != np.column_stack([np.ones_like(counts), 0 * counts, counts - 1])).any():
        data["selected"] = selected
    return Tractogram(points, offsets_from(counts), grid=grid, streamline_data=data)


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write fibers, holding one part at a time."""
    grid = required_grid(first, path)
    count = points = longest = 0
    with open_output(path) as stream:
        stream.write(bytes(_HEADER.size))
        for part in parts:
            counts = part.point_counts
            marks = np.ones((len(part), 4), dtype=np.uint8)
            marks[:, 1:] = _colors(part)
            stretch = np.column_stack([0 * counts, counts - 1])
            selected = part.streamline_data.get("selected", np.zeros(0))
            if selected.shape == (len(part), 3) and (selected[:, 2] < counts).all():
                marks[:, 0], stretch = selected[:, 0], selected[:, 1:]
            properties = np.column_stack([marks.view("<i4"), stretch]).astype(np.int32)
            rows = moved_points(part.points, np.linalg.inv(_from_corner(grid)))
            stream.write(_RECORDS.join(rows, properties, counts).astype("<i4", copy=False).data)
            count, points = count + len(part), points + len(rows)
            longest = max(longest, counts.max(initial=0))
        stream.seek(0)
        sizes = (*grid.shape, *grid.voxel_size)
        order = (*_slicing(grid.orientation), _MARK + grid.orientation.encode())
        stream.write(
            _HEADER.pack(b"FiberDat", count, longest, points / max(count, 1), *sizes, *order)
        )


def _slicing(orientation: str) -> tuple[int, int]:
    """Return the header's slice orientation and sequence."""
    return divmod("PASILR".index(orientation[2]), 2)


def _as_stored(
    reference: Grid, shape: tuple[int, ...], plane: int, sequence: int, mark: bytes, path: Path
) -> Grid:
    """Return the reference with its axes in the order that the file's points follow."""
    if plane > 255:  # some programs write the two fields as bytes
        plane, sequence = plane & 255, plane >> 8 & 255
    ours, given = mark.rstrip(b"\0").decode("latin1")[len(_MARK) :], reference.orientation
    if mark.startswith(_MARK) and _slicing(ours) == (plane, sequence):
        return _reordered(reference, ours)
    stored, doubt = given, None
    if plane in (0, 1, 2) and sequence in (0, 1) and (plane, sequence) != _slicing(given):
        stated = _ORIENTATIONS[plane][sequence]
        if plane == _slicing(given)[0] and sequence:
            stored = given[:2] + stated[2]
        elif shape != reference.shape:
            stored = stated
        elif plane == _slicing(given)[0] or _reordered(reference, stated).shape == shape:
            doubt = stated  # a field of 0 may be one that its writer never set, as we once did not
    text = f"{path} does not record all its axes. They are taken as {stored}"
    if doubt:
        caution(
            "Orientation",
            f"{text}, like the reference's, though its header says that slices run to {doubt[2]}. "
            f"If the fibers lie wrongly, give a `reference` that is stored as {doubt}.",
        )
    else:
        notice("Orientation", f"{text}, by its header and the reference.")
    return _reordered(reference, stored)


def _reordered(grid: Grid, orientation: str) -> Grid:
    like = centered_grid(grid.shape, (1, 1, 1), orientation)
    return reorder(np.broadcast_to(0, grid.shape), grid, like)[1]


def _from_corner(grid: Grid) -> np.ndarray:
    affine = grid.affine.copy()
    affine[:3, 3] = grid.to_world([-0.5] * 3)
    return affine


def _colors(tracts: Tractogram) -> np.ndarray:
    stored = tracts.streamline_data.get("color", np.zeros(0))
    if stored.shape == (len(tracts), 3):
        return np.clip(np.nan_to_num(stored), 0, 255)
    colors = np.tile(_RED, (len(tracts), 1))
    for name, members in tracts.groups.items():
        color = tracts.group_data.get(name, {}).get("color", _RED)
        colors[members] = color if len(color) == 3 else _RED
    return colors
