"""From the paths that a study is given to its tables, maps and series."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tractwise._runtime.errors import DataError, FileError, OptionError
from tractwise._runtime.messages import listed
from tractwise._runtime.types import AnyPath, Array
from tractwise.core.image import Image
from tractwise.core.odf_field import OdfField, as_tensors
from tractwise.core.regions import rasterize_some
from tractwise.io.bids.layout import name_parts
from tractwise.io.files import extension, stem
from tractwise.io.images.load import load_image, load_region, read_volume
from tractwise.io.images.odfs import load_field
from tractwise.io.images.sidecars import read_metadata
from tractwise.io.tables.load import load_table
from tractwise.io.tables.study_files import SUBJECT, files_by_subject, load_adc
from tractwise.io.tables.subjects import as_label, plain_name, role_of
from tractwise.stats.divergence import odf_divergence
from tractwise.stats.observations import Data, rows_where
from tractwise.stats.roster import column, keys_of

_TABLES = (".csv", ".tsv", ".txt")


def study_inputs(
    data: Data | AnyPath,
    subjects: pd.DataFrame | AnyPath,
    where: Mapping[str, str],
    options: dict[str, Any],
) -> tuple[Data, pd.DataFrame]:
    """Load the data and the subjects, and keep the rows of either that `where` asks for."""
    subject_table = subjects if isinstance(subjects, pd.DataFrame) else load_table(subjects)
    loaded = data if isinstance(data, pd.DataFrame | Mapping) else _load(str(data), options)
    for name, pattern in where.items():
        if isinstance(loaded, pd.DataFrame) and _has(loaded, name):
            loaded = rows_where(loaded, {name: pattern}, "The data")
        else:
            subject_table = rows_where(subject_table, {name: pattern}, "The table of subjects")
    return loaded, subject_table


def _has(table: pd.DataFrame, name: str) -> bool:
    return (role_of(name) or plain_name(name)) in {
        role_of(heading) or plain_name(heading) for heading in table
    }


def _load(source: str, options: dict[str, Any]) -> Data:
    if SUBJECT not in source:
        if extension(Path(source)).startswith((".nii", ".mif", ".nrrd", ".mg")):
            raise OptionError(
                f"Name every subject's map at once, as in 'maps/{SUBJECT}_fa.nii.gz'."
            )
        return load_table(Path(source, "profiles.csv") if Path(source).is_dir() else source)
    files = files_by_subject(source)
    if extension(Path(source)).startswith(_TABLES):
        tables = (load_table(file).assign(subject=subject) for subject, file in files.items())
        return pd.concat(tables, ignore_index=True)
    measure = next(iter(options.get("measures", ())), None)
    images = {subject: _map(file, measure) for subject, file in files.items()}
    if measure is None:
        name = next(iter(images.values())).name
        options["measures"] = [stem(Path(source)).replace(SUBJECT, "").strip("_-. ") or name]
        if not next(iter(files.values())).is_file() or name == "fa":
            options["measures"] = [name]
    return images


def _map(path: Path, measure: str | None) -> Image:
    """Load a map, or compute one from a fit's folder, tensors or ODFs."""
    if path.is_file() and (image := load_image(path)).data.ndim == 3:
        return image
    field, name = load_field(path), (measure or "fa").lower()
    if name not in ("gfa", "jsd"):
        return as_tensors(field).map(name)
    if not isinstance(field, OdfField):
        raise DataError(f"{name} needs ODFs, but {path} has none. Fit it with `model='qball'`.")
    return field.gfa if name == "gfa" else odf_divergence(field)


def patient_rows(path: Path) -> dict[str, dict[str, Any]]:
    """Read each patient's outcome and four files, which lie relative to the table."""
    table, owner = load_table(path), str(path)
    names = {key: column(table, key, owner) for key in ("subject", "response", "before", "after")}
    for key in "mask_before", "mask_after":
        names[key] = column(table, key if _has(table, key) else "mask", owner)
    table = table[list(names.values())].set_axis(list(names), axis=1).map(as_label)
    table = table[(table.drop(columns="subject") != "").any(axis=1)]  # notes under the table
    if len(keys_of(table["subject"], owner)) < len(table):
        twice = table["subject"][table["subject"].duplicated()]
        raise FileError(f"{path} needs one ID per row. It lacks one, or repeats: {listed(twice)}.")
    rows = table.set_index("subject").to_dict("index")
    for subject, row in rows.items():
        for key in list(names)[2:]:
            if not row[key]:
                raise FileError(f"{path} names no file for {subject} in the column {names[key]!r}.")
            if not row[key].lower().startswith("sphere:"):
                row[key] = path.parent / row[key].replace("\\", "/")
    return rows


def tumor_adc(row: Mapping[str, Any], when: str) -> Array:
    """Return the ADC of a tumor's voxels, ``"before"`` or ``"after"``."""
    adc = load_adc(Path(row[when]))
    values = adc.data[rasterize_some(load_region(row[f"mask_{when}"]), adc.grid)]
    return values[values != 0]  # a map is 0 where it was not computed


def repetition_time(path: Path) -> float:
    """Read a series' repetition time, in seconds, from its JSON sidecar."""
    seconds = read_metadata(path).get("RepetitionTime") or read_volume(path).metadata.get(
        "RepetitionTime"
    )
    if not isinstance(seconds, int | float):
        raise FileError(f"{path} has no JSON file with its RepetitionTime. Give `tr`.")
    return float(seconds)


def sequences_of(paths: Sequence[Path]) -> list[str]:
    """Name each series' sequence by what differs among their BIDS names: ``acq`` and the suffix."""
    parts = [name_parts(path) for path in paths]
    for key in "sub", "task":
        if len(values := {entities[key] for _, entities in parts if key in entities}) > 1:
            raise OptionError(f"The series must be of one {key}, not of {listed(sorted(values))}.")
    return [keys.get("acq", suffix) if "sub" in keys else "all" for suffix, keys in parts]
