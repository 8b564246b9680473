"""The files of a study: one per subject by a pattern, ADC maps, and time series with events."""

import glob
import re
from pathlib import Path

import numpy as np
import pandas as pd

from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.io.bids.layout import inherited
from tractwise.io.files import beside, existing, stem
from tractwise.io.images.scans import read_scan_volume
from tractwise.io.images.sidecars import find_sidecar
from tractwise.io.images.volume import Reading
from tractwise.io.tables.load import load_table
from tractwise.io.tables.subjects import plain_name
from tractwise.io.text import read_numbers

SUBJECT = "{subject}"


def files_by_subject(pattern: str) -> dict[str, Path]:
    """Find the files of a pattern that has ``{subject}`` in place of the ID, and perhaps ``*``."""
    parts = [piece.split("*") for piece in Path(pattern).as_posix().split(SUBJECT)]
    first, *rest = ("[^/]*".join(map(re.escape, part)) for part in parts)
    rule = re.compile(f"{first}(?P<id>[^/]+?)" + "(?P=id)".join(rest))
    found: dict[str, Path] = {}
    wild = "*".join(glob.escape(piece) for part in parts for piece in part)
    for name in sorted(glob.glob(wild)):  # noqa: PTH207 - the pattern may be absolute
        if match := rule.fullmatch(Path(name).as_posix()):
            if match["id"] in found:
                raise FileError(f"{pattern} fits both {found[match['id']]} and {name}.")
            found[match["id"]] = Path(name)
    if not found:
        raise FileError(f"No file fits {pattern}.")
    return found


def load_adc(path: Path) -> Image:
    """Load an ADC map in mm²/s, or compute one from any scan, a trace scan too."""
    volume = read_scan_volume(existing(path), None, Reading(as_float=True))
    if volume.data.ndim == 3:
        positive = volume.data[volume.data > 0]
        usual = float(np.median(positive)) if positive.size else 1e-3
        scale = 1e-3 ** int(np.clip(round(np.log10(usual) / 3) + 1, 0, 2))
        if scale != 1:
            notice(
                "Units", f"ADC maps with values near {1e-3 / scale:g} are taken as {scale:g} mm²/s."
            )
        return Image(volume.data * scale, volume.grid.affine, str(path))
    if volume.table is not None:
        bvals = volume.table.bvals
    elif path.is_file() and (file := find_sidecar(path, ".bval", ".bvals")):
        bvals = read_numbers(file).ravel()
    else:
        raise FileError(f"{path} has several volumes, so it needs {stem(path)}.bval beside it.")
    if len(bvals) != volume.volumes or not np.ptp(bvals) > 100:
        raise FileError(
            f"An ADC needs one b-value per volume, some low and some high. {path} has "
            f"{volume.volumes} volumes, and {len(bvals)} b-values from {bvals.min():g} to "
            f"{bvals.max():g}."
        )
    # Over evenly spread directions, even three, the log signal falls by a third of the trace.
    spread = bvals - bvals.mean()
    logs = np.log(np.where(volume.data > 0, volume.data, np.nan))
    return Image(-logs @ (spread / (spread @ spread)), volume.grid.affine, str(path))


def events_file(series: Path) -> Path:
    """Find the BIDS events of a time series."""
    name = series.with_name(re.sub(r"_[a-zA-Z0-9]+$", "", stem(series)) + "_events.tsv")
    found = beside(name, [".tsv", ".csv"]) or next(reversed(inherited(name, ".tsv")), None)
    if found is None:
        raise FileError(f"{series} needs {name.name} beside it, or `events`.")
    return found


def load_events(path: Path, condition: str | None = None) -> Array:
    """Load rows of onset and duration, in seconds: all, or those of one trial type."""
    table = load_table(path).rename(columns=plain_name)
    if not {"onset", "duration"} <= set(table):
        raise FileError(f"{path} needs the columns onset and duration, in seconds.")
    kinds = table.get("trialtype", pd.Series("", table.index)).fillna("").astype(str)
    if condition is not None:
        table = table[kinds.str.casefold() == condition.casefold()]
        if not len(table):
            raise FileError(f"{path} has no trial_type {condition!r}, but {sorted(set(kinds))}.")
    elif kinds.str.casefold().nunique() > 1:
        raise FileError(f"{path} has the trial types {sorted(set(kinds))}. Give a `condition`.")
    cells = table[["onset", "duration"]].fillna({"duration": 0})
    numbers = cells.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all():
        raise FileError(f"{path}: {cells.to_numpy()[~np.isfinite(numbers)][0]!r} is not a time.")
    return numbers
