"""Philips PAR/REC. nibabel parses the text and gives the affine; the rows are sorted here."""

import io
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from nibabel import parrec
from nibabel.spatialimages import HeaderDataError

from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.io.files import companion, reading
from tractwise.io.images._voxels import Place, read_values
from tractwise.io.images.volume import RawTable, Reading, Volume
from tractwise.io.provenance import note_input
from tractwise.io.text import read_text

_COMPONENTS = {1: "REAL", 2: "IMAGINARY", 3: "PHASE"}
_VOLUME_KEYS = (
    "dynamic scan number",
    "echo number",
    "cardiac phase number",
    "diffusion b value number",
    "gradient orientation number",
    "diffusion_b_factor",
)


def read(path: Path, options: Reading) -> Volume:
    """Read the magnitude images, in Philips's quantitative (floating point) scale."""
    body = companion(path, ".rec")
    note_input(body)
    with (
        reading(path, parrec.PARRECError, HeaderDataError, TypeError, AttributeError),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # nibabel's are of truncation, which is checked below
        info, rows = parrec.parse_PAR_header(io.StringIO(read_text(path), newline=None))
        if not len(rows):
            raise FileError(f"{path} is truncated or damaged: it lists no images.")
        stored = int(rows["index in REC file"].max()) + 1
        table = _sorted(_magnitudes(rows, path), int(info["max_slices"]), path)
        header = parrec.PARRECHeader(info, table[:, 0], permit_truncated=True)
        width, height = header.get_data_shape()[:2]
        grid = Grid((width, height, len(table)), header.get_affine())
        images = read_values(
            [Place(body)], (int(width), int(height), stored), header.get_data_dtype()
        )
    data = images.T[table["index in REC file"].T].T.astype(np.float32)
    slope, scale = table["rescale slope"], table["scale slope"]
    if not (slope.all() and scale.all()):
        raise FileError(f"{path} is damaged: it scales some images by 0. Export it again.")
    data += (table["rescale intercept"] / slope).astype(np.float32)
    data /= scale.astype(np.float32)
    metadata = {"Manufacturer": "Philips", "ProtocolName": info.get("protocol_name", "")}
    if name := _COMPONENTS.get(int(table["image_type_mr"][0, 0])):
        metadata["ImageType"] = [name]
    gradients = _gradients(table[0], path)
    if gradients is not None and np.ptp(table["echo_time"]) > 1:
        caution(
            "Volumes",
            f"{path} has volumes of several echo times, whose T2 decay a fit takes for diffusion. "
            "Export one echo.",
        )
    return Volume(data, grid, gradients, metadata)


def _magnitudes(rows: Array, path: Path) -> Array:
    kept = rows["image_type_mr"] == 0
    if not kept.any() and len(set(rows["image_type_mr"].tolist()) & _COMPONENTS.keys()) > 1:
        raise FileError(f"{path} holds parts of complex images only. Export the magnitude.")
    if kept.all() or not kept.any():
        return rows
    notice(
        "Volumes",
        f"{path}: left out {(~kept).sum()} slice images that are not magnitudes, such as ADC.",
    )
    return rows[kept]


def _sorted(rows: Array, slices: int, path: Path) -> Array:
    """Return the rows as a table of slices and volumes."""
    rows = rows[np.argsort(rows["index in REC file"], kind="stable")]
    names = [name for name in _VOLUME_KEYS if name in (rows.dtype.names or ())]
    seen: Counter[tuple[float, ...]] = Counter()
    volumes: dict[tuple[float, ...], dict[int, int]] = {}
    for n, (key, number) in enumerate(
        zip(rows[names].tolist(), rows["slice number"].tolist(), strict=True)
    ):
        seen[*key, number] += 1  # old versions have no key that tells directions apart
        volumes.setdefault((*key, seen[*key, number]), {})[number] = n
    for members in volumes.values():
        if len(members) != slices or sorted(members) != list(range(1, slices + 1)):
            raise FileError(
                f"{path} is truncated or damaged: it promises {slices} slices, but one of its "
                f"volumes has {len(members)}."
            )
    order = [[members[n + 1] for n in range(slices)] for _, members in sorted(volumes.items())]
    return rows[np.array(order).T]


def _gradients(rows: Array, path: Path) -> RawTable | None:
    if "diffusion" not in (rows.dtype.names or ()) or not rows["diffusion_b_factor"].any():
        return None
    ap, fh, rl = rows["diffusion"].T  # patient axes, with no slice angulation to undo
    return RawTable(rows["diffusion_b_factor"], np.column_stack([-rl, -ap, fh]), str(path))
