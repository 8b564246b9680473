"""The whole pipeline: from a scan to maps, whole-brain tractography and a report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tractwise._runtime.errors import OptionError, check_choice
from tractwise._runtime.findings import Finding, Findings, collect_findings, record
from tractwise._runtime.messages import log
from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.public import options_of
from tractwise._runtime.types import AnyPath
from tractwise.core.exam import Exam
from tractwise.core.image import Image
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tissues import FROM_FIT, no_gray_matter
from tractwise.core.tractogram import Tractogram
from tractwise.io.atomic.output import check_free
from tractwise.io.images.scans import as_scan
from tractwise.io.provenance import PROVENANCE, recording
from tractwise.io.save import write
from tractwise.models.methods import ESTIMATOR, FIX_GRADIENTS, MODEL, MODELS, REJECT_SLICES
from tractwise.prepare.steps import SKIPPABLE
from tractwise.quality.gradient_check import GradientCheck
from tractwise.tracking.tracker import Tracker, TrackRecord, check_options
from tractwise.workflows._fit import EDITABLE, fit_files, fit_into, fit_settings, notice_unchecked
from tractwise.workflows._folder import output_folder

if TYPE_CHECKING:
    import pandas as pd

    from tractwise.core.atlas import Atlas
    from tractwise.prepare.correction.apply import Correction
    from tractwise.quality.summary import ScanCheck
    from tractwise.workflows.plan import Plan

_DRAWN = 40_000  # streamlines in the report's pictures, at most


@dataclass(frozen=True, eq=False, repr=False)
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

    def __repr__(self) -> str:
        count = self.tracking.streamlines
        return f"<RunResult in {self.folder}: {self.verdict}, {count:,} streamlines>"

    def _repr_html_(self) -> str:
        from tractwise.figures.notebook import findings_html

        return findings_html(f"{self.folder}, verdict: {self.verdict}", self.findings)


@options_of(Tracker)
def run(
    scan: Scan | Exam | AnyPath,
    output: AnyPath,
    *,
    full: bool = False,
    skip: Sequence[str] = (),
    mask: Region | None = None,
    denoise: str | None = None,
    degibbs: bool = False,
    correct: bool | Mapping[str, Any] = False,
    debias: bool = False,
    model: str = MODEL.default,
    model_options: Mapping[str, Any] | None = None,
    estimator: str = ESTIMATOR.default,
    max_b: float | None = None,
    reject_slices: bool = REJECT_SLICES.default,
    fix_gradients: bool = FIX_GRADIENTS.default,
    maps: Sequence[str] = (),
    bundles: "bool | Atlas" = False,
    parcellation: AnyPath | None = None,
    lut: AnyPath | None = None,
    report: bool = True,
    force: bool = False,
    **tracking: Any,
) -> RunResult:
    """Take a scan to a folder of maps, ``tracts.tck`` and ``report.html``: all, or nothing.

    Parameters
    ----------
    scan : Scan, Exam or path
        A path goes to `load_scan`; with `full`, a folder or an archive goes to `load_exam`.
    output : path
        The folder.
    full : bool, optional
        Take every step that the exam allows, unless another keyword says otherwise: denoising,
        Gibbs ringing, motion, eddy currents, susceptibility distortion, the bias field, CSD
        (multi-tissue with several shells) and named bundles. In `correct`, a source of the
        distortion may then name a series.
    skip : sequence of str, optional
        With `full`, any of ``denoise``, ``degibbs``, ``motion``, ``eddy``, ``distortion``,
        ``debias``, ``csd`` and ``bundles``.
    mask, denoise, correct, model, model_options, estimator, max_b : optional
        As for `tractwise.workflows.fit`.
    degibbs, debias, reject_slices, fix_gradients, maps, force : optional
        As for `tractwise.workflows.fit`.
    bundles : bool or Atlas, optional
        Also write the named bundles of the package's atlas, or of this one: a ``.tck`` and a
        mask each, ``bundles.csv``, ``profiles.csv`` and their pictures. See `track_bundles`.
    parcellation, lut : path, optional
        As for `tractwise.io.load_parcellation`, such as ``"cerebra"``. The labels are registered,
        the streamlines of FODs are weighted by `sift2`, and ``connectome.csv`` is written with its
        counts, lengths and FA. With `full`, the tracking is then made to suit a connectome.
    report : bool, optional
        Also estimate motion and noise, and write the report.
    **tracking
        The options of `Tracker`, such as `method`.

    Returns
    -------
    RunResult
    """
    keywords = {name: value for name, value in locals().items() if name in _DEFAULTS}
    skip = checked_skip(skip, full)
    if not full:
        return _run(scan.scan if isinstance(scan, Exam) else scan, output, keywords, tracking)
    from tractwise.workflows.plan import plan_for

    check_free([Path(output, PROVENANCE)], force)
    with recording(), collect_findings():
        plan = plan_for(scan, changed(keywords), skip, tracking)
        return _run(plan.scan, output, keywords | plan.options, tracking, plan)


_DEFAULTS = keyword_defaults(run)


def changed(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `run` that are not its defaults, with those of tracking."""
    return {
        name: value
        for name, value in keywords.items()
        if name not in _DEFAULTS or (value or None) != (_DEFAULTS[name] or None)
    }


def _run(
    scan: Scan | AnyPath,
    output: AnyPath,
    keywords: Mapping[str, Any],
    tracking: dict[str, Any],
    plan: "Plan | None" = None,
) -> RunResult:
    settings = fit_settings(keywords)
    mask, bundles, report, force = (keywords[k] for k in ("mask", "bundles", "report", "force"))
    check_options(has_odfs=MODELS[settings["model"]].has_odfs, **tracking)
    names = [*fit_files(settings), "tracts.tck"]
    if report:
        names.append("report.html")
    atlas, named = None, None
    stale: Sequence[str] = ()
    if bundles:
        from tractwise.io.tracts.atlases import load_atlas
        from tractwise.workflows._named_bundles import STALE, bundle_files, write_named_bundles

        atlas = load_atlas() if bundles is True else bundles
        names += bundle_files(atlas)
        stale = STALE
    if parcellation := _parcellation(keywords):
        from tractwise.workflows.connectome import FILES, Regions, network_into

        names += FILES
    with output_folder(output, names, "tractwise.run", force, stale, EDITABLE) as folder:
        folder.vector_formats = ()  # they would add seconds to each scan of a cohort
        if plan is not None:
            folder.parameters["plan"] = plan.sentences
            log.info("%s", "\n".join(plan.sentences))
        scan, whole_brain = as_scan(scan), {**(plan.tracking if plan else {}), **tracking}
        if tracking.get("act") == FROM_FIT and (
            settings["model"] != "msmt" or len(scan.gradients.shells) < 3
        ):
            raise no_gray_matter()
        fitted = fit_into(folder, scan, mask, settings)
        field, pictures = fitted.model.field, {}
        regions = Regions.placed(parcellation, fitted.tensors.fa) if parcellation else None
        tracker = Tracker(field, **whole_brain)
        sample: list[Tractogram] = []
        write(_sampled(tracker, sample) if report else tracker, folder.stage / "tracts.tck")
        folder.parameters["tracking"] = tracker.parameters
        folder.papers += tracker.papers
        record([tracker.record._finding()])
        if regions is not None:
            pictures = network_into(folder, field, regions, whole_brain.get("act"))
        if atlas is not None:
            maps = {name: fitted.model.maps[name] for name in MODELS[settings["model"]].profiled}
            named = write_named_bundles(folder, field, atlas, maps, tracker.parameters["seed"])
        check = None
        if report:
            from tractwise.workflows.report._write import write_report

            check = write_report(
                folder,
                fitted,
                tracker,
                Tractogram.concatenate(sample),
                named,
                plan and plan.anatomy,
                pictures,
            )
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


def _parcellation(keywords: Mapping[str, Any]) -> tuple[Image, dict[int, str]] | None:
    source, lut = keywords.get("parcellation"), keywords.get("lut")
    if source is None:
        if lut is not None:
            raise OptionError("`lut` goes with `parcellation`.")
        return None
    from tractwise.io.images.parcellations import load_parcellation

    return load_parcellation(source, lut=lut)


def check_run_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check keywords of `run` ahead of any scan, and return those that are not its defaults."""
    settings = fit_settings(options)
    tracking = {key: value for key, value in options.items() if key not in _DEFAULTS}
    skip = checked_skip(options.get("skip", ()), options.get("full", False))
    _parcellation(options)  # which also downloads it, for workers that have no network
    may_take_csd = options.get("full", False) and "csd" not in skip
    check_options(has_odfs=MODELS[settings["model"]].has_odfs or may_take_csd, **tracking)
    return changed(options)


def checked_skip(skip: Sequence[str], full: bool) -> list[str]:
    """Return the steps to leave out."""
    names = [skip] if isinstance(skip, str) else list(skip)
    if names and not full:
        raise OptionError("`skip` goes with `full`.")
    for name in names:
        check_choice("step", name, SKIPPABLE)
    return names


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
