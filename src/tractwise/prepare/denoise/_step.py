"""Denoising, as a step of a fit."""

from dataclasses import replace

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
    described = ", ".join(
        f"{name.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in settings.items()
        if name != "method"
    )
    details = "; ".join(
        filter(None, [author_and_year(DENOISERS[settings["method"]].paper), described])
    )
    return f"The images were denoised with the “{settings['method']}” method ({details})."
