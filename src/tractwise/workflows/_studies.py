"""Studies, from their files to a folder of tables, maps and figures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image as Picture

from tractwise.core._errors import DataError, OptionError, TractwiseError
from tractwise.core._messages import report_progress
from tractwise.core._scan import Scan
from tractwise.core._types import AnyPath
from tractwise.figures._profiles import comparison_plot, heritability_plot
from tractwise.figures._studies import curves_plot, maps_plot, protocol_plot, roc_plot
from tractwise.io._images import load_image
from tractwise.io._labeled import file_names
from tractwise.io._study_files import events_file, load_events
from tractwise.io._text import write_json
from tractwise.stats._analysis import Analysis
from tractwise.stats._observations import Data
from tractwise.workflows._folder import Folder, output_folder
from tractwise.workflows._study_data import (
    patient_rows,
    repetition_time,
    sequences_of,
    study_inputs,
    tumor_adc,
)

_PAPER = "{} et al. (2008), MICCAI Workshop on Computational Diffusion MRI"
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
    """Write what `tractwise.stats.compare` finds: tables, any maps, and a figure per measure.

    Parameters
    ----------
    data : DataFrame, mapping or path
        A path is a table, a folder from `cohort`, or a pattern with ``{subject}`` in place of the
        ID. That names each subject's table or map; or its fit, of which `measures` picks a map,
        ``gfa`` or ``jsd``.
    subjects : DataFrame or path
        A row per subject.
    output : path
        The folder.
    where : mapping of str to str, optional
        Keep the rows of either table whose column fits a pattern, as in ``{"bundle": "arc*"}``.
    force : bool, optional
        Replace existing files.
    **options
        Those of `tractwise.stats.compare`.

    Returns
    -------
    Analysis
    """
    from tractwise.stats._compare import compare

    with output_folder(
        output, _FILES, "tractwise.workflows.write_comparison", force, "*"
    ) as folder:
        found = compare(*study_inputs(data, subjects, where or {}, options), **options)
        levels = list(found.summary["levels"])
        pictures = _by_measure(found, ["t"], lambda own: comparison_plot(own, levels))
        return _write(folder, found, pictures, {**options, "where": where}, "Duda")


def write_twins(
    data: Data | AnyPath,
    subjects: pd.DataFrame | AnyPath,
    output: AnyPath,
    *,
    where: Mapping[str, str] | None = None,
    force: bool = False,
    **options: Any,
) -> Analysis:
    """Write what `tractwise.stats.twins` finds.

    Parameters
    ----------
    data, subjects, output, where, force
        As for `write_comparison`.
    **options
        Those of `tractwise.stats.twins`.

    Returns
    -------
    Analysis
    """
    from tractwise.stats._twins import twins

    with output_folder(output, _FILES, "tractwise.workflows.write_twins", force, "*") as folder:
        found = twins(*study_inputs(data, subjects, where or {}, options), **options)
        pictures = _by_measure(found, ["a2", "c2", "e2"], heritability_plot)
        return _write(folder, found, pictures, {**options, "where": where}, "Lee", "Chiang")


def write_response(
    patients: AnyPath, output: AnyPath, *, seed: int = 0, force: bool = False
) -> Analysis:
    """Write what `tractwise.stats.response` finds in tumors scanned before and after treatment.

    Parameters
    ----------
    patients : path
        A table with the columns ``subject``, ``response``, ``before`` and ``after`` (each an ADC
        map, or a scan with b-values), and ``mask``, or ``mask_before`` and ``mask_after`` (regions,
        on any grid). Paths start from the table's folder.
    output : path
        The folder.
    seed : int, optional
        Fixes the trees.
    force : bool, optional
        Replace existing files.

    Returns
    -------
    Analysis
    """
    from tractwise.stats._response import outcomes_of, response, response_features

    with output_folder(output, _FILES, "tractwise.workflows.write_response", force, "*") as folder:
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
        return _write(folder, found, {"roc": picture}, {"seed": seed}, "Huo")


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
    """Write what `tractwise.stats.activation` finds in one subject's time series.

    Parameters
    ----------
    series : sequence of path
        A 4D image per session.
    output : path
        The folder.
    events : sequence of path, optional
        One BIDS table for all, or one each; by default the ``_events.tsv`` of each.
    condition : str, optional
        The ``trial_type``, where there are several.
    tr : float, optional
        The repetition time in seconds; by default from each JSON file.
    sequences : sequence of str, optional
        Each session's kind; by default the ``acq`` or else the suffix of its BIDS name.
    force : bool, optional
        Replace existing files.
    **options
        Those of `tractwise.stats.activation`.

    Returns
    -------
    Analysis
    """
    from tractwise.stats._activation import activation

    paths = [Path(path) for path in series]
    if len({path.resolve() for path in paths}) < len(paths):
        raise OptionError("A series is given twice, which would overstate the evidence.")
    with output_folder(
        output, _FILES, "tractwise.workflows.write_activation", force, "*"
    ) as folder:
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
            folder, found, pictures, options | {"tr": trs, "condition": condition}, "Risser"
        )


def write_protocol(
    scan: Scan | AnyPath, output: AnyPath, *, force: bool = False, **options: Any
) -> Analysis:
    """Write what `tractwise.stats.protocol` finds.

    Parameters
    ----------
    scan : Scan or path
        A path goes to `load_scan`.
    output : path
        The folder.
    force : bool, optional
        Replace existing files.
    **options
        Those of `tractwise.stats.protocol`.

    Returns
    -------
    Analysis
    """
    from tractwise.stats._protocol import protocol
    from tractwise.workflows._fitting import as_scan

    with output_folder(output, _FILES, "tractwise.workflows.write_protocol", force, "*") as folder:
        found = protocol(as_scan(scan), **options)
        return _write(folder, found, {"protocol": protocol_plot(found.table)}, options, "Zhan")


def _by_measure(
    found: Analysis, maps: Sequence[str], plot: Callable[[pd.DataFrame], Picture.Image]
) -> Pictures:
    if found.maps:
        marks = dict.fromkeys(maps, found.maps["significant"])
        return {"maps": maps_plot({name: found.maps[name] for name in maps}, marks)}
    return {str(name): plot(own) for name, own in found.table.groupby("measure", sort=False)}


def _write(
    folder: Folder, found: Analysis, pictures: Pictures, options: Mapping[str, Any], *authors: str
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
    folder.papers += map(_PAPER.format, authors)
    return found
