"""The words of the report."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tractwise._runtime.papers import author_and_year
from tractwise._version import __version__
from tractwise.core.tractogram import Tractogram
from tractwise.figures.change import Change
from tractwise.figures.report import ReportText, scan_report
from tractwise.models.methods import ESTIMATORS, MODELS
from tractwise.models.tensor.fit import fit_tensors
from tractwise.prepare.correction.methods import CORRECTIONS
from tractwise.prepare.denoise.methods import DENOISERS
from tractwise.quality.summary import LEVELS, Finding, ScanCheck
from tractwise.tracking.methods import TRACKERS
from tractwise.tracking.tracker import Tracker
from tractwise.workflows._fit import Fitted
from tractwise.workflows._folder import Folder
from tractwise.workflows.check import check_fitted

if TYPE_CHECKING:
    from tractwise.workflows._named_bundles import NamedBundles

_BUNDLES = (
    " For the named bundles, an atlas was registered to the FA map, and streamlines seeded densely "
    "around its bundles were labeled by a random forest (Mayer et al., 2008)."
)
_SCANNER = ("Manufacturer", "ManufacturersModelName")


def write_report(
    folder: Folder,
    fitted: Fitted,
    tracker: Tracker,
    sample: Tractogram,
    named: "NamedBundles | None" = None,
) -> ScanCheck:
    """Make the remaining checks, and write ``report.html``."""
    check = check_fitted(fitted)
    findings, change = [*check.findings, _tract_finding(tracker, sample)], None
    if fitted.correction is not None and fitted.raw is not None:
        failed = ", ".join(map(str, np.flatnonzero(fitted.correction.failed)))
        said = str(fitted.correction) + f" Volume {failed} could not be registered." * bool(failed)
        findings.append(Finding("Corrections", LEVELS[bool(failed)], said))
        before = fit_tensors(
            fitted.raw, mask=fitted.correction.mask, max_b=folder.parameters["max_b"]
        )
        change = Change(fitted.correction, fitted.raw, before)
    rows = [] if named is None else named.table.to_dict("records")
    if rows:
        missing = [row["bundle"] for row in rows if row["status"] == "missing"]
        said = f"{len(rows) - len(missing)} of {len(rows)} are found."
        said += f" Missing: {', '.join(missing)}." * bool(missing)
        findings.append(Finding("Named bundles", LEVELS[bool(missing)], said))
    text = ReportText(
        sorted(findings, key=lambda finding: -LEVELS.index(finding.level)),
        [line for line in folder.notices if line != str(check.gradients)],
        _facts(fitted, tracker),
        _methods(fitted, folder.parameters, tracker) + _BUNDLES * bool(rows),
        [paper for paper in dict.fromkeys(folder.papers) if paper],
        rows,
    )
    page = scan_report(
        fitted.scan, fitted.tensors, sample, check, text, change, named.pictures if named else None
    )
    (folder.stage / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return check


def _tract_finding(tracker: Tracker, sample: Tractogram) -> Finding:
    record = tracker.record
    text = f"{record.streamlines:,} streamlines from {record.seeds:,} seeds"
    if not len(sample):
        return Finding("Tracts", "problem", f"{text}. Try a lower --min-fa or --min-length.")
    return Finding(
        "Tracts", "good", f"{text}, of median length {np.median(sample.lengths):.0f} mm."
    )


def _facts(fitted: Fitted, tracker: Tracker) -> dict[str, str]:
    scan, tensors, record = fitted.scan, fitted.tensors, tracker.record
    inside = tensors.mask.data
    shape = " × ".join(map(str, scan.shape))
    scanner = " ".join(str(scan.metadata[key]) for key in _SCANNER if key in scan.metadata)
    return {
        **({"Scanner": scanner} if scanner else {}),
        "Image": f"{shape}, voxels of {_voxel(fitted)}, {scan.grid.orientation}",
        "Volumes": str(scan.gradients),
        "Mask": f"{inside.sum() * scan.grid.voxel_volume / 1000:,.0f} mL",
        "Median FA": f"{np.median(tensors.fa.data[inside]):.2f}",
        "Median MD": f"{1000 * np.median(tensors.md.data[inside]):.2f} × 10⁻³ mm²/s",
        "Streamline ends": _counts(record.stops),
        "Seeds discarded": _counts(record.discarded),
    }


def _methods(fitted: Fitted, parameters: dict[str, Any], tracker: Tracker) -> str:
    gradients, tracking = fitted.scan.gradients, tracker.parameters
    assert fitted.tensors.fit is not None
    rejected = fitted.tensors.fit.rejected
    estimator, method = parameters["estimator"], tracking["method"]
    mask = (
        "computed from the mean b0 and weighted images"
        if parameters["mask"] == "automatic"
        else "supplied"
    )
    shells = (
        ""
        if parameters["max_b"] is None
        else f" to the shells up to b={parameters['max_b']:g} s/mm²"
    )
    seeding = "at random" if tracking["count"] else f"at {tracking['seeds_per_voxel']} per voxel"
    where = tracking[
        "seeds"
    ] or f"voxels with FA ≥ {tracking['min_fa']:g}" + " and a clear peak" * (
        "min_amplitude" in tracking
    )
    own = ", ".join(
        f"{name.replace('_', ' ')} {tracking[name]}{' mm' * (name == 'step')}"
        for name in TRACKERS.defaults(method)
        if isinstance(tracking[name], str | int | float)
    )
    share = tracking.get("min_amplitude")
    weak = "" if share is None else f"an amplitude under {share:.0%} of the highest, "
    sentences = [
        f"Diffusion-weighted images ({len(gradients)} volumes: {gradients} s/mm²; voxels of "
        f"{_voxel(fitted)}) were processed with Tractwise {__version__}.",
        f"The gradient table's axes were changed to {fitted.fix}." * (fitted.fix is not None),
        f"The mask was {mask}.",
        _denoising(fitted),
        _corrections(fitted),
        f"{rejected.sum()} of {rejected.size} slice images were excluded as corrupt."
        * int(rejected.any()),
        f"Diffusion tensors ({author_and_year(MODELS.paper('tensor'))}) were fitted{shells} by "
        f"{estimator} "
        f"least squares on the log signal ({author_and_year(ESTIMATORS.paper(estimator))}).",
        _crossing(fitted),
        f"Streamlines were seeded {seeding} in {where} and followed in both directions with the "
        f"“{method}” method "
        f"({'; '.join(filter(None, [author_and_year(TRACKERS.paper(method)), own]))}).",
        f"They ended at {weak}FA < {tracking['min_fa']:g}, a turn over "
        f"{tracking['max_angle']:g}°, the mask's edge or a length of "
        f"{tracking['max_length']:g} mm; those under "
        f"{tracking['min_length']:g} mm were discarded, leaving {tracker.record.streamlines:,}.",
    ]
    return " ".join(filter(None, sentences))


def _denoising(fitted: Fitted) -> str:
    settings = fitted.scan.metadata.get("Denoising")
    if not isinstance(settings, dict) or settings.get("method") not in list(DENOISERS):
        return ""
    own = ", ".join(
        f"{name.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in settings.items()
        if name != "method"
    )
    details = "; ".join(filter(None, [author_and_year(DENOISERS.paper(settings["method"])), own]))
    return f"The images were denoised with the “{settings['method']}” method ({details})."


def _crossing(fitted: Fitted) -> str:
    if fitted.odfs is None:
        return ""
    settings = fitted.odfs.settings
    shell = f" to the shell at b={settings['shell']:.0f} s/mm²" if "shell" in settings else ""
    return (
        f"The “{settings['model']}” model ({author_and_year(MODELS.paper(settings['model']))}) was "
        f"fitted{shell}, with spherical harmonics up to order {settings['order']}."
    )


def _corrections(fitted: Fitted) -> str:
    done = fitted.scan.metadata.get("Corrections")
    steps = [step for step in CORRECTIONS if isinstance(done, list) and step in done]
    if not steps:
        return "No correction for motion, eddy currents or susceptibility was applied in it."
    named = [
        f"{CORRECTIONS[step].words} ({author_and_year(CORRECTIONS[step].paper)})" for step in steps
    ]
    return (
        f"The images were corrected for {', and for '.join(named)}, in one cubic-spline resampling "
        "with Jacobian modulation."
        + " The gradients were rotated with the head."
        * ("motion" in steps)
    )


def _voxel(fitted: Fitted) -> str:
    return " × ".join(f"{edge:.3g}" for edge in fitted.scan.voxel_size) + " mm"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in counts.items() if n) or "none"
