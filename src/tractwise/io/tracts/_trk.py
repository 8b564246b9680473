"""TrackVis's .trk. nibabel gives the header's layout and frame; the points move as one array."""

import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.orientations import OrientationError, aff2axcodes
from nibabel.streamlines import trk

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.findings import caution
from tractwise._runtime.threads import in_order
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.tractogram import Tractogram, offsets_from
from tractwise.io._limits import check_streamline_count
from tractwise.io.files import compression, open_input, open_output, reading
from tractwise.io.images.volume import Reading
from tractwise.io.tracts._records import Records, moved_points, required_grid

KEEPS = ("point_data", "streamline_data")
_HEADER_SIZE = 1000


def read(path: Path, options: Reading) -> Tractogram:
    """Read streamlines; the reference image places them if the file records no affine."""
    with open_input(path) as stream:
        header, order = _read_header(stream.read(_HEADER_SIZE), path)
        promised, size = int(header["nb_streamlines"]), path.stat().st_size
        check_streamline_count(path, promised, 0 if compression(path) else size, 4)
        grid, to_world = _frame(header, options.reference, path)
        records = Records(
            3 + int(header["nb_scalars_per_point"]),
            after=int(header["nb_properties_per_streamline"]),
        )
        if records.width < 3 or records.after < 0:
            raise FileError(f"{path} is damaged: its header gives a negative number of values.")
        content = (
            stream.read() if compression(path) else np.memmap(path, mode="r")[_HEADER_SIZE:].data
        )
    words = np.frombuffer(content, f"{order}i4", len(content) // 4)
    counts = records.counts(words, promised, path)
    points, scalars, properties = records.unpack(words.view(f"{order}f4"), counts, to_world)
    return Tractogram(
        points,
        offsets_from(counts),
        grid=grid,
        point_data=_named_columns(scalars, header["scalar_name"], "scalars"),
        streamline_data=_named_columns(properties, header["property_name"], "properties"),
    )


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Write streamlines, holding a few parts at a time."""
    header = _make_header(first, path)
    fields = {name: header[name][()] for name in trk.header_2_dtype.names or ()}
    from_world = np.linalg.inv(trk.get_affine_trackvis_to_rasmm(fields).astype(np.float64))

    def pack(part: Tractogram) -> tuple[Array, int]:
        rows = moved_points(part.points, from_world)
        if part.point_data:
            rows = np.column_stack([rows, *part.point_data.values()]).astype(np.float32)
        properties = np.column_stack(
            [np.zeros((len(part), 0)), *part.streamline_data.values()]
        ).astype(np.float32)
        words = Records(rows.shape[1], after=properties.shape[1]).join(
            rows, properties, part.point_counts
        )
        return words.astype("<i4", copy=False), len(part)

    # The count comes first, and gzip cannot go back to it.
    is_gzip = path.suffix.lower() == ".gz"
    with tempfile.TemporaryFile(dir=path.parent) if is_gzip else open_output(path) as stream:
        stream.write(header.tobytes())
        for words, count in in_order(pack, parts):
            stream.write(words.data)
            header["nb_streamlines"] += count
        stream.seek(0)
        stream.write(header.tobytes())
        if is_gzip:
            stream.seek(0)
            with open_output(path) as packed:
                shutil.copyfileobj(stream, packed)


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


def _frame(header: dict[str, Any], reference: Grid | None, path: Path) -> tuple[Grid, Array]:
    """Return the grid that the points are stored along, and the affine from them to the world."""
    if header["voxel_to_rasmm"][3, 3] == 0:
        if reference is None:
            raise FileError(
                f"{path} records no affine, so its place in the world is unknown. Name the image "
                "that it was tracked on with `reference`."
            )
        tracked = tuple(header["dimensions"].tolist())
        if min(tracked) > 1 and sorted(tracked) != sorted(reference.shape):
            raise FileError(
                f"{path} records no affine and was tracked on {tracked} voxels, but the reference "
                f"has {reference.shape}. Name the image that it was tracked on with `reference`."
            )
        header["voxel_to_rasmm"] = reference.affine
    stated = Grid(tuple(np.maximum(header["dimensions"], 1)), header["voxel_to_rasmm"])
    if not np.allclose(np.sort(stated.voxel_size), np.sort(header["voxel_sizes"]), rtol=0.01):
        caution(
            "Space",
            f"{path}: its voxel size and its affine disagree, so its streamlines may have the "
            "wrong size and place. View them on their image, or export them again as .tck.",
        )
    if not header["voxel_order"].strip() and stated.orientation != "LPS":
        caution(
            "Space",
            f"{path} has no voxel order. It is taken as LPS, as in TrackVis, though its image is "
            f"{stated.orientation}. View the streamlines on that image: they may be mirrored.",
        )
    header["voxel_order"] = header["voxel_order"].strip() or b"LPS"
    with reading(path, OrientationError, TypeError):
        to_world = trk.get_affine_trackvis_to_rasmm(header).astype(np.float64)
    from_voxels = np.diag([*header["voxel_sizes"], 1.0])
    from_voxels[:3, 3] = header["voxel_sizes"] / 2
    return Grid(stated.shape, to_world @ from_voxels), to_world


def _named_columns(values: Array, names: Array, rest: str) -> dict[str, Array]:
    columns, start = {}, 0
    for encoded in names:
        name, _, count = encoded.decode("latin1").partition("\0")
        width = int(count) if count.isdecimal() else 1
        if name and start < values.shape[1]:
            columns[name] = values[:, start : start + width]
            start += width
    if start < values.shape[1]:
        columns[rest] = values[:, start:]
    return {
        name: (data[:, 0] if data.shape[1] == 1 else data).astype(np.float32)
        for name, data in columns.items()
    }


def _make_header(tracts: Tractogram, path: Path) -> Array:
    grid = required_grid(tracts, path)
    header = np.zeros((), dtype=trk.header_2_dtype.newbyteorder("<"))
    header["magic_number"], header["version"], header["hdr_size"] = b"TRACK", 2, _HEADER_SIZE
    header["dimensions"], header["voxel_sizes"] = grid.shape, grid.voxel_size
    header["voxel_to_rasmm"] = grid.affine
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
