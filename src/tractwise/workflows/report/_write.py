"""Writing the report."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tractwise._runtime.errors import RegistrationError
from tractwise._runtime.findings import as_flags, notice
from tractwise._runtime.messages import readable
from tractwise.core.image import Image
from tractwise.core.tractogram import Tractogram
from tractwise.figures.change import Change, anatomy_pictures
from tractwise.figures.report import ReportText, scan_report
from tractwise.models.tensor.fit import fit_tensors
from tractwise.quality.summary import ScanCheck
from tractwise.tracking.tracker import Tracker
from tractwise.workflows._fit import Fitted
from tractwise.workflows._folder import Folder
from tractwise.workflows.check import check_fitted
from tractwise.workflows.report._paragraph import methods_paragraph, voxel_text

if TYPE_CHECKING:
    from tractwise.workflows._named_bundles import NamedBundles

_SCANNER = ("Manufacturer", "ManufacturersModelName")


def write_report(
    folder: Folder,
    fitted: Fitted,
    tracker: Tracker,
    sample: Tractogram,
    named: "NamedBundles | None" = None,
    anatomy: Image | None = None,
    more_pictures: Mapping[str, Any] | None = None,
) -> ScanCheck:
    """Make the remaining checks, and write ``report.html``."""
    t1 = anatomy and _aligned(anatomy, fitted)
    check = check_fitted(fitted)
    change = None
    if fitted.correction is not None:
        before = fit_tensors(
            fitted.raw, mask=fitted.correction.mask, max_b=folder.parameters["max_b"]
        )
        change = Change(fitted.correction, fitted.raw, before)
    text = ReportText(
        [finding._replace(text=as_flags(finding.text)) for finding in check.findings],
        [as_flags(finding.text) for finding in folder.findings if finding.level == "note"],
        _facts(fitted, tracker, sample),
        methods_paragraph(fitted, folder.parameters, tracker),
        [paper for paper in dict.fromkeys(folder.papers) if paper],
        [] if named is None else named.table.to_dict("records"),
        folder.parameters.get("plan", ()),
    )
    pictures = {**(named.pictures if named else {}), **(more_pictures or {})}
    if t1 is not None:
        pictures |= anatomy_pictures(t1, fitted.tensors)
    bundles = named.tracts if named else None
    page = scan_report(fitted.scan, fitted.tensors, sample, check, text, change, pictures, bundles)
    folder.write({"report.html": page})
    return check


def _aligned(anatomy: Image, fitted: Fitted) -> Image | None:
    """Move a T1 rigidly onto the scan, keeping its own voxels."""
    from tractwise.registration.align import align

    try:
        matrix = align(anatomy, fitted.scan.b0, model="rigid").matrix
    except RegistrationError:
        notice("T1", "The T1 could not be aligned to the scan, so the report does not show it.")
        return None
    return Image(anatomy.data, np.linalg.inv(matrix) @ anatomy.affine, anatomy.name)


def _facts(fitted: Fitted, tracker: Tracker, sample: Tractogram) -> dict[str, str]:
    scan, tensors, record = fitted.scan, fitted.tensors, tracker.record
    inside = tensors.mask.data
    shape = " × ".join(map(str, scan.shape))
    scanner = " ".join(str(scan.metadata[key]) for key in _SCANNER if key in scan.metadata)
    return {
        **({"Scanner": scanner} if scanner else {}),
        "Image": f"{shape}, voxels of {voxel_text(scan)}, {scan.grid.orientation}",
        "Volumes": str(scan.gradients),
        "Mask": f"{readable(inside.sum() * scan.grid.voxel_volume / 1000, 0)} mL",
        "Median FA": f"{np.median(tensors.fa.data[inside]):.2f}",
        "Median MD": f"{1000 * np.median(tensors.md.data[inside]):.2f} × 10⁻³ mm²/s",
        **(
            {"Median length": f"{readable(np.median(sample.lengths), 0)} mm"} if len(sample) else {}
        ),
        "Streamline ends": _counts(record.stops),
        "Seeds discarded": _counts(record.discarded),
    }


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in counts.items() if n) or "none"
