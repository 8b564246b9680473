"""Studies, from their files to a folder of tables, maps and figures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image as Picture

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, TractwiseError
from tractwise._runtime.messages import report_progress
from tractwise._runtime.types import AnyPath
from tractwise.core.scan import Scan
from tractwise.figures.profiles import comparison_plot, heritability_plot
from tractwise.figures.studies import curves_plot, maps_plot, protocol_plot, roc_plot
from tractwise.io.images.load import load_image
from tractwise.io.tables.study_files import events_file, load_events
from tractwise.io.text import write_json
from tractwise.io.tracts.labeled import file_names
from tractwise.stats.analysis import Analysis
from tractwise.stats.observations import Data
from tractwise.workflows._folder import Folder, output_folder
from tractwise.workflows._study_data import (
    patient_rows,
    repetition_time,
    sequences_of,
    study_inputs,
    tumor_adc,
)

_FILES = ("summary.json", "results.csv")
Pictures = Mapping[str, Picture.Image]


def write_comparison(
    data: Data | AnyPath,
    subjects: pd.DataFrame | AnyPath,
    output: AnyPath,
    *,
    where: Mapping[str, str] | None = None,
    force: bool = False,
    **options: Any,
) -> Analysis:
    """Write what `tractwise.stats.compare` finds: tables, any maps, and a figure per measure."""
    from tractwise.stats import compare

    with output_folder(output, _FILES, "tractwise study compare", force, ["*"]) as folder:
        found = compare(*study_inputs(data, subjects, where or {}, options), **options)
        levels = list(found.summary["levels"])
        pictures = _by_measure(found, ["t"], lambda own: comparison_plot(own, levels))
        return _write(folder, found, pictures, {**options, "where": where}, papers.DUDA_2008)


def write_twins(
    data: Data | AnyPath,
    subjects: pd.DataFrame | AnyPath,
    output: AnyPath,
    *,
    where: Mapping[str, str] | None = None,
    force: bool = False,
    **options: Any,
) -> Analysis:
    """Write what `tractwise.stats.twins` finds."""
    from tractwise.stats import twins

    with output_folder(output, _FILES, "tractwise study twins", force, ["*"]) as folder:
        found = twins(*study_inputs(data, subjects, where or {}, options), **options)
        pictures = _by_measure(found, ["a2", "c2", "e2"], heritability_plot)
        return _write(
            folder,
            found,
            pictures,
            {**options, "where": where},
            papers.LEE_2008,
            papers.CHIANG_2008,
        )


def write_response(
    patients: AnyPath, output: AnyPath, *, seed: int = 0, force: bool = False
) -> Analysis:
    """Write what `tractwise.stats.response` finds in tumors scanned before and after treatment."""
    from tractwise.stats.treatment_response import outcomes_of, response, response_features

    with output_folder(output, _FILES, "tractwise study response", force, ["*"]) as folder:
        rows, features = patient_rows(Path(patients)), {}
        responded = {who: row["response"] for who, row in rows.items()}
        outcomes_of(responded)
        for who, row in rows.items():
            try:
                features[who] = response_features(tumor_adc(row, "before"), tumor_adc(row, "after"))
            except TractwiseError as error:
                raise DataError(f"Patient {who}: {error}") from error
            report_progress("Reading tumors", len(features) / len(rows))
        found = response(features, responded, seed=seed)
        picture = roc_plot(found.details["roc"], found.details["performance"])
        return _write(folder, found, {"roc": picture}, {"seed": seed}, papers.HUO_2008)


def write_activation(
    series: Sequence[AnyPath],
    output: AnyPath,
    *,
    events: Sequence[AnyPath] = (),
    condition: str | None = None,
    tr: float | None = None,
    sequences: Sequence[str] = (),
    force: bool = False,
    **options: Any,
) -> Analysis:
    """Write what `tractwise.stats.activation` finds in one subject's time series."""
    from tractwise.stats import activation

    paths = [Path(path) for path in series]
    if len({path.resolve() for path in paths}) < len(paths):
        raise OptionError("A series is given twice, which would overstate the evidence.")
    with output_folder(output, _FILES, "tractwise study activation", force, ["*"]) as folder:
        images = [load_image(path) for path in paths]
        tables = [*events] * (len(paths) if len(events) == 1 else 1) or map(events_file, paths)
        times = [load_events(Path(table), condition) for table in tables]
        trs = [repetition_time(path) if tr is None else tr for path in paths]
        options |= {"sequences": list(sequences) or sequences_of(paths)}
        found = activation(images, times, trs, **options)
        maps = {name: image for name, image in found.maps.items() if name.endswith("statistic")}
        marks = {name: found.maps[name.removesuffix("statistic") + "significant"] for name in maps}
        pictures = {"curves": curves_plot(found.details["curves"]), "maps": maps_plot(maps, marks)}
        return _write(
            folder,
            found,
            pictures,
            options | {"tr": trs, "condition": condition},
            papers.RISSER_2008,
        )


def write_protocol(
    scan: Scan | AnyPath, output: AnyPath, *, force: bool = False, **options: Any
) -> Analysis:
    """Write what `tractwise.stats.protocol` finds."""
    from tractwise.io.images.scans import as_scan
    from tractwise.stats import protocol

    with output_folder(output, _FILES, "tractwise study protocol", force, ["*"]) as folder:
        found = protocol(as_scan(scan), **options)
        return _write(
            folder, found, {"protocol": protocol_plot(found.table)}, options, papers.ZHAN_2008
        )


def _by_measure(
    found: Analysis, maps: Sequence[str], plot: Callable[[pd.DataFrame], Picture.Image]
) -> Pictures:
    if found.maps:
        marks = dict.fromkeys(maps, found.maps["significant"])
        return {"maps": maps_plot({name: found.maps[name] for name in maps}, marks)}
    return {str(name): plot(own) for name, own in found.table.groupby("measure", sort=False)}


def _write(
    folder: Folder, found: Analysis, pictures: Pictures, options: Mapping[str, Any], *cited: str
) -> Analysis:
    contents = {
        f"{name}.csv": table for name, table in {"results": found.table, **found.details}.items()
    }
    contents |= {file: found.maps[name] for name, file in file_names(found.maps, ".nii.gz").items()}
    folder.write(contents)
    for name, file in file_names(pictures, ".png").items():
        pictures[name].save(folder.stage / file)
    write_json(folder.stage / "summary.json", found.summary)
    folder.parameters |= {key: getattr(value, "name", value) for key, value in options.items()}
    folder.papers += cited
    return found
