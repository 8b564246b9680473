"""TrackVis's .trk. nibabel gives the header's layout and frame; the points move as one array."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.orientations import OrientationError, aff2axcodes
from nibabel.streamlines import trk

from tractwise.core._errors import FileError, OutputError
from tractwise.core._grid import Grid, apply_affine
from tractwise.core._threads import blocks
from tractwise.core._tractogram import Tractogram, offsets_from
from tractwise.core._types import Array
from tractwise.io._files import open_input, reading

KEEPS = ("point_data", "streamline_data")
_HEADER_SIZE = 1000


def read(path: Path, reference: Grid | None) -> Tractogram:
    """Read streamlines; `reference` places them if the file records no affine."""
    with open_input(path) as stream:
        content = stream.read()
    header, order = _read_header(content, path)
    if header["voxel_to_rasmm"][3, 3] == 0:
        if reference is None:
            raise FileError(
                f"{path} records no affine, so its place in the world is unknown. Name the image "
                "that it was tracked on with --reference."
            )
        header["voxel_to_rasmm"] = reference.affine
    grid = Grid(tuple(np.maximum(header["dimensions"], 1)), header["voxel_to_rasmm"])
    header["voxel_order"] = header["voxel_order"].strip() or b"LPS"
    with reading(path, OrientationError, TypeError), np.errstate(all="ignore"):
        to_world = trk.get_affine_trackvis_to_rasmm(header).astype(np.float64)

    width, extra = (
        3 + int(header["nb_scalars_per_point"]),
        int(header["nb_properties_per_streamline"]),
    )
    if width < 3 or extra < 0:
        raise FileError(f"{path} is damaged: its header gives a negative number of values.")
    words = np.frombuffer(content, f"{order}i4", (len(content) - _HEADER_SIZE) // 4, _HEADER_SIZE)
    counts = _point_counts(words.astype(np.int32, copy=False), width, extra, header, path)
    is_point, properties = _layout(counts, width, extra)
    values = words.view(f"{order}f4")[: len(is_point)]
    rows = values[is_point].reshape(-1, width)
    points = np.empty((len(rows), 3), dtype=np.float32)
    with np.errstate(all="ignore"):
        for block in blocks(len(rows), 1 << 16):
            points[block] = apply_affine(to_world, rows[block, :3])
    return Tractogram(
        points,
        offsets_from(counts),
        grid=_stored_grid(grid, header, to_world),
        point_data=_named_columns(rows[:, 3:], header["scalar_name"], "scalars"),
        streamline_data=_named_columns(values[properties], header["property_name"], "properties"),
    )


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write streamlines, holding one part at a time."""
    header = _make_header(first, path)
    fields = {name: header[name][()] for name in trk.header_2_dtype.names or ()}
    from_world = np.linalg.inv(trk.get_affine_trackvis_to_rasmm(fields).astype(np.float64))
    with path.open("wb") as stream:
        stream.write(header.tobytes())
        for part in parts:
            rows = np.column_stack(
                [apply_affine(from_world, part.points), *part.point_data.values()]
            )
            extras = np.column_stack([np.zeros((len(part), 0)), *part.streamline_data.values()])
            is_point, properties = _layout(part.point_counts, rows.shape[1], extras.shape[1])
            words = np.empty(len(is_point), dtype="<f4")
            words[is_point] = rows.ravel()
            words[properties] = extras
            starts = part.offsets[:-1] * rows.shape[1] + np.arange(len(part)) * (
                1 + extras.shape[1]
            )
            words.view("<i4")[starts] = part.point_counts
            stream.write(words.data)
            header["nb_streamlines"] += len(part)
        stream.seek(0)
        stream.write(header.tobytes())


def _read_header(content: bytes, path: Path) -> tuple[dict[str, Any], str]:
    if not content.startswith(b"TRACK"):
        raise FileError(f"{path} is not a TrackVis file: it does not start with TRACK.")
    if len(content) < _HEADER_SIZE:
        raise EOFError
    for order in "<>":
        record = np.frombuffer(content, trk.header_2_dtype.newbyteorder(order), 1)[0]  # type: ignore[arg-type]
        if record["hdr_size"] == _HEADER_SIZE:
            return {name: record[name] for name in record.dtype.names}, order
    raise FileError(f"{path} is damaged: its header does not give its size as 1000.")


def _stored_grid(grid: Grid, header: dict[str, Any], to_world: Array) -> Grid:
    """Return the grid that the points are stored along, which is what the dimensions count."""
    from_voxels = np.diag([*header["voxel_sizes"], 1.0])
    from_voxels[:3, 3] = header["voxel_sizes"] / 2
    return Grid(grid.shape, to_world @ from_voxels)


def _point_counts(
    words: Array, width: int, extra: int, header: dict[str, Any], path: Path
) -> Array:
    promised = int(header["nb_streamlines"])  # 0 if unknown
    counts: list[int] = []
    at, numbers = 0, words.data
    while at < len(numbers) and (promised <= 0 or len(counts) < promised):
        count = numbers[at]
        at += 1 + count * width + extra
        if count < 0:
            raise FileError(f"{path} is damaged: streamline {len(counts)} has {count} points.")
        if at <= len(numbers):
            counts.append(count)
    if len(counts) < promised or at > len(numbers):
        raise FileError(
            f"{path} is truncated: its header promises {promised or 'more'} streamlines, but it "
            f"ends after {len(counts)}."
        )
    return np.array(counts, dtype=np.int64)


def _layout(counts: Array, width: int, extra: int) -> tuple[Array, Array]:
    """Mark the words that belong to points, and give the places of each streamline's properties."""
    starts = offsets_from(1 + counts * width + extra)
    properties = starts[1:, None] - extra + np.arange(extra)
    is_point = np.ones(starts[-1], dtype=bool)
    is_point[starts[:-1]] = is_point[properties] = False
    return is_point, properties


def _named_columns(values: Array, names: Array, rest: str) -> dict[str, Array]:
    columns, at = {}, 0
    for encoded in names:
        name, _, count = encoded.decode("latin1").partition("\0")
        width = int(count) if count.isdecimal() else 1
        if name and at < values.shape[1]:
            columns[name] = values[:, at : at + width]
            at += width
    if at < values.shape[1]:
        columns[rest] = values[:, at:]
    return {
        name: (data[:, 0] if data.shape[1] == 1 else data).astype(np.float32)
        for name, data in columns.items()
    }


def _make_header(tracts: Tractogram, path: Path) -> Array:
    if tracts.grid is None:
        raise OutputError(
            f"{path.name} needs the image that its streamlines belong to, as every .trk file does. "
            "Name it with --reference, or write .tck or .trx."
        )
    header = np.zeros((), dtype=trk.header_2_dtype.newbyteorder("<"))
    header["magic_number"], header["version"], header["hdr_size"] = b"TRACK", 2, _HEADER_SIZE
    header["dimensions"], header["voxel_sizes"] = tracts.grid.shape, tracts.grid.voxel_size
    header["voxel_to_rasmm"] = tracts.grid.affine
    header["voxel_order"] = "".join(aff2axcodes(header["voxel_to_rasmm"]))
    header["nb_scalars_per_point"] = _put_names(header["scalar_name"], tracts.point_data, path)
    header["nb_properties_per_streamline"] = _put_names(
        header["property_name"], tracts.streamline_data, path
    )
    return header


def _put_names(slots: Array, data: Mapping[str, Array], path: Path) -> int:
    widths = [int(np.prod(values.shape[1:])) for values in data.values()]
    try:
        slots[: len(data)] = list(map(trk.encode_value_in_name, widths, data))
    except ValueError:
        raise OutputError(
            f"{path.name} cannot hold the data {', '.join(data)}: .trk allows 10 names of 20 Latin "
            "letters. Write .trx."
        ) from None
    return sum(widths)
