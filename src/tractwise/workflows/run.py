"""The whole pipeline: from a scan to maps, whole-brain tractography and a report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tractwise._runtime.findings import Finding, Findings, record
from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.types import AnyPath
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.io.images.scans import as_scan
from tractwise.io.save import write
from tractwise.models.methods import ESTIMATOR, FIX_GRADIENTS, MODEL, MODELS, REJECT_SLICES
from tractwise.quality.gradient_check import GradientCheck
from tractwise.tracking.tracker import Tracker, TrackRecord, check_options
from tractwise.workflows._fit import EDITABLE, fit_files, fit_into, fit_settings, notice_unchecked
from tractwise.workflows._folder import output_folder

if TYPE_CHECKING:
    import pandas as pd

    from tractwise.core.atlas import Atlas
    from tractwise.prepare.correction.apply import Correction
    from tractwise.quality.summary import ScanCheck

_DRAWN = 40_000  # streamlines in the report's pictures, at most


@dataclass(frozen=True, eq=False)
class RunResult:
    """What `run` made. The streamlines are in ``folder / "tracts.tck"``, not in memory.

    Attributes
    ----------
    folder : Path
        Where the files are.
    tensors : TensorField
        The fit.
    tracking : TrackRecord
        What became of the seeds.
    gradients : GradientCheck
        The check of the gradient table that was used.
    check : ScanCheck or None
        All checks, if there is a report.
    correction : Correction or None
        What was corrected, if asked.
    bundles : DataFrame or None
        The named bundles' table, if asked.
    findings : sequence of Finding
        All that was checked, assumed or changed, the gravest first.
    """

    folder: Path
    tensors: TensorField
    tracking: TrackRecord
    gradients: GradientCheck
    check: "ScanCheck | None"
    correction: "Correction | None" = None
    bundles: "pd.DataFrame | None" = None
    findings: Sequence[Finding] = ()

    @property
    def verdict(self) -> str:
        """The gravest level among the findings: good, caution or problem."""
        return Findings(self.findings).verdict


def run(
    scan: Scan | AnyPath,
    output: AnyPath,
    *,
    mask: Region | None = None,
    denoise: str | None = None,
    correct: bool | Mapping[str, Any] = False,
    model: str = MODEL.default,
    model_options: Mapping[str, Any] | None = None,
    estimator: str = ESTIMATOR.default,
    max_b: float | None = None,
    reject_slices: bool = REJECT_SLICES.default,
    fix_gradients: bool = FIX_GRADIENTS.default,
    maps: Sequence[str] = (),
    bundles: "bool | Atlas" = False,
    report: bool = True,
    force: bool = False,
    **tracking: Any,
) -> RunResult:
    """Take a scan to a folder of maps, ``tracts.tck`` and ``report.html``: all, or nothing.

    Parameters
    ----------
    scan : Scan or path
        A path goes to `load_scan`.
    output : path
        The folder.
    mask, denoise, correct, model, model_options, estimator, max_b : optional
        As for `tractwise.workflows.fit`.
    reject_slices, fix_gradients, maps, force : optional
        As for `tractwise.workflows.fit`.
    bundles : bool or Atlas, optional
        Also write the named bundles of the package's atlas, or of this one: a ``.tck`` each,
        ``bundles.csv``, ``profiles.csv`` and their pictures. They are tracked anew, more densely.
    report : bool, optional
        Also estimate motion and noise, and write the report.
    **tracking
        The options of `Tracker`, such as `method`.

    Returns
    -------
    RunResult
    """
    settings = fit_settings(locals())
    check_options(has_odfs=MODELS[model].has_odfs, **tracking)
    names = [*fit_files(settings), "tracts.tck"]
    if report:
        names.append("report.html")
    atlas, named = None, None
    if bundles:
        from tractwise.io.tracts.atlases import load_atlas
        from tractwise.workflows._named_bundles import bundle_files, write_named_bundles

        atlas = load_atlas() if bundles is True else bundles
        names += bundle_files(atlas)
    stale = ["*.tck"] if atlas else []
    with output_folder(output, names, "tractwise.run", force, stale, EDITABLE) as folder:
        fitted = fit_into(folder, as_scan(scan), mask, settings)
        tracker = Tracker(fitted.model.field, **tracking)
        sample: list[Tractogram] = []
        write(_sampled(tracker, sample) if report else tracker, folder.stage / "tracts.tck")
        folder.parameters["tracking"] = tracker.parameters
        folder.papers += tracker.papers
        record([tracker.record._finding()])
        if atlas is not None:
            named = write_named_bundles(folder, fitted.model.field, atlas, tracking)
        check = None
        if report:
            from tractwise.workflows.report._write import write_report

            check = write_report(folder, fitted, tracker, Tractogram.concatenate(sample), named)
        else:
            notice_unchecked()
    table = None if named is None else named.table
    return RunResult(
        Path(output),
        fitted.tensors,
        tracker.record,
        fitted.gradients,
        check,
        fitted.correction,
        table,
        folder.findings.gravest_first,
    )


def check_run_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check keywords of `run` ahead of any scan, and return those that are not its defaults."""
    defaults = keyword_defaults(run)
    settings = fit_settings(options)
    tracking = {key: value for key, value in options.items() if key not in defaults}
    check_options(has_odfs=MODELS[settings["model"]].has_odfs, **tracking)
    return {
        k: v for k, v in options.items() if k in tracking or (v or None) != (defaults[k] or None)
    }


def _sampled(tracker: Tracker, sample: list[Tractogram]) -> Iterator[Tractogram]:
    """Pass streamlines on, keeping every n-th in `sample`; n doubles whenever that is full."""
    stride, seen = 1, 0
    for part in tracker:
        sample.append(part[np.arange(-seen % stride, len(part), stride)])
        seen += len(part)
        if seen > stride * _DRAWN:
            sample[:] = [Tractogram.concatenate(sample)[::2]]
            stride *= 2
        yield part
