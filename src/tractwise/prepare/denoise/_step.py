"""Denoising, as a step of a fit."""

from dataclasses import replace

import numpy as np

from tractwise._runtime.errors import check_choice
from tractwise._runtime.papers import author_and_year
from tractwise.core.scan import Scan
from tractwise.prepare.denoise.denoise import denoise
from tractwise.prepare.denoise.methods import DENOISERS
from tractwise.prepare.steps import CORRECTION, Apply, Context, StepResult
from tractwise.quality.slices import find_bad_slices


def check(method: str | None) -> None:
    """Refuse an unknown method."""
    if method is not None:
        check_choice(DENOISERS.family, method, tuple(DENOISERS))


def set_up(context: Context) -> Apply:
    """Denoise by the method that the option `denoise` names, at its defaults."""
    method = context.options["denoise"]
    # Denoising would spread a bad slice. But before a correction, motion passes for bad slices.
    finds_slices = context.options["reject_slices"] and not CORRECTION.is_asked(context.options)

    def apply(scan: Scan) -> StepResult:
        if method is None:
            return StepResult(scan, _sentence(scan))
        if finds_slices and scan.rejected is None:
            scan = replace(scan, rejected=find_bad_slices(scan, mask=context.mask))
        scan = denoise(scan, method=method)
        record = {"denoising": scan.metadata["Denoising"]}
        return StepResult(scan, _sentence(scan), record, [DENOISERS[method].paper])

    return apply


def _sentence(scan: Scan) -> str:
    """Write the methods sentence from the metadata, which an earlier command may have set."""
    settings = scan.metadata.get("Denoising")
    if not isinstance(settings, dict) or settings.get("method") not in list(DENOISERS):
        return ""
    method, details = DENOISERS[settings["method"]], ""
    if (radius := settings.get("radius_voxels")) is not None:
        edges = 2 * np.broadcast_to(radius, 3) + 1
        details += f" in windows of {' × '.join(map(str, edges))} voxels"
    if iterations := settings.get("iterations"):
        details += f" in {iterations} iterations"
    if settings.get("bias", "none") != "none":
        details += ", with removal of the Rician bias"
    cited = f" ({author_and_year(method.paper)})" if method.paper else ""
    words = method.words or f"the “{settings['method']}” method"
    return f"The images were denoised by {words}{cited}{details}."
