"""Studies, from their files to a folder of tables, maps and figures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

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
Plots = Mapping[str, Figure]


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
        analysis = compare(*study_inputs(data, subjects, where or {}, options), **options)
        levels = list(analysis.summary["levels"])
        plots = _by_measure(analysis, ["t"], lambda table_rows: comparison_plot(table_rows, levels))
        return _write(folder, analysis, plots, {**options, "where": where}, papers.DUDA_2008)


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
        analysis = twins(*study_inputs(data, subjects, where or {}, options), **options)
        plots = _by_measure(analysis, ["a2", "c2", "e2"], heritability_plot)
        return _write(
            folder,
            analysis,
            plots,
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
        responded = {subject: row["response"] for subject, row in rows.items()}
        outcomes_of(responded)
        for subject, row in rows.items():
            try:
                features[subject] = response_features(
                    tumor_adc(row, "before"), tumor_adc(row, "after")
                )
            except TractwiseError as error:
                raise DataError(f"Patient {subject}: {error}") from error
            report_progress("Reading tumors", len(features) / len(rows))
        analysis = response(features, responded, seed=seed)
        plot = roc_plot(analysis.details["roc"], analysis.details["performance"])
        return _write(folder, analysis, {"roc": plot}, {"seed": seed}, papers.HUO_2008)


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
        analysis = activation(images, times, trs, **options)
        maps = {name: image for name, image in analysis.maps.items() if name.endswith("statistic")}
        marks = {
            name: analysis.maps[name.removesuffix("statistic") + "significant"] for name in maps
        }
        plots = {
            "curves": curves_plot(analysis.details["curves"]),
            "maps": maps_plot(maps, marks),
        }
        return _write(
            folder,
            analysis,
            plots,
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
        analysis = protocol(as_scan(scan), **options)
        return _write(
            folder, analysis, {"protocol": protocol_plot(analysis.table)}, options, papers.ZHAN_2008
        )


def _by_measure(
    analysis: Analysis, maps: Sequence[str], plot: Callable[[pd.DataFrame], Figure]
) -> Plots:
    if analysis.maps:
        marks = dict.fromkeys(maps, analysis.maps["significant"])
        return {"maps": maps_plot({name: analysis.maps[name] for name in maps}, marks)}
    return {
        str(name): plot(table_rows)
        for name, table_rows in analysis.table.groupby("measure", sort=False)
    }


def _write(
    folder: Folder, analysis: Analysis, plots: Plots, options: Mapping[str, Any], *cited: str
) -> Analysis:
    contents = {
        f"{name}.csv": table
        for name, table in {"results": analysis.table, **analysis.details}.items()
    }
    contents |= {
        file: analysis.maps[name] for name, file in file_names(analysis.maps, ".nii.gz").items()
    }
    folder.write(contents)
    for name, file in file_names(plots, ".png").items():
        folder.plot(file, plots[name])
    write_json(folder.stage / "summary.json", analysis.summary)
    folder.parameters |= {key: getattr(value, "name", value) for key, value in options.items()}
    folder.papers += cited
    return analysis
