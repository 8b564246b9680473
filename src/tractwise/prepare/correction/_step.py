"""The corrections, as a step of a fit."""

from collections.abc import Mapping
from typing import Any

from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import Finding, notice, record
from tractwise._runtime.papers import author_and_year
from tractwise.core.scan import Scan
from tractwise.prepare.correction.methods import CORRECTIONS
from tractwise.prepare.steps import CORRECTION, Apply, Context, StepResult


def check(correct: Any) -> None:
    """Refuse an option that a correction does not have."""
    if isinstance(correct, Mapping):
        from tractwise.prepare.correction.estimate import KEYWORDS

        for name in correct.keys() - KEYWORDS.keys():
            raise OptionError(
                f"A correction has no option {name!r}. It has: {', '.join(KEYWORDS)}."
            )


def set_up(context: Context) -> Apply:
    """Estimate on the raw scan, and apply to the scan that the earlier steps leave."""
    if not CORRECTION.is_asked(context.options):
        notice_distortion(context.raw)
        return lambda scan: StepResult(scan, _sentence(scan))
    from tractwise.prepare.correction.estimate import estimate_from_files

    given = context.options["correct"]
    options = {"mask": context.mask, **(given if isinstance(given, Mapping) else {})}
    correction, used = estimate_from_files(context.raw, options)
    record([Finding("Corrections", "good", str(correction))])

    def apply(scan: Scan) -> StepResult:
        scan = correction.apply(scan, reject_slices=context.options["reject_slices"])
        notice_distortion(scan)
        files = {"motion.csv": correction.table()}
        if correction.displacement is not None:
            files["displacement.nii.gz"] = correction.displacement
        cited = [CORRECTIONS[step].paper for step in correction.steps]
        return StepResult(scan, _sentence(scan), {"correction": used}, cited, files, correction)

    return apply


def notice_distortion(scan: Scan) -> None:
    """Say so if a scan's susceptibility distortion has not been corrected."""
    done = scan.metadata.get("Corrections")
    if not (isinstance(done, list) and {"fieldmap", "reverse", "anatomy"} & set(map(str, done))):
        notice(
            "Distortion",
            "Susceptibility distortion was not corrected here. In a raw EPI scan it moves the "
            "frontal and temporal lobes and the brainstem by several mm: give `reverse`, "
            "`fieldmap` or `anatomy`.",
        )


def _sentence(scan: Scan) -> str:
    """Write the methods sentence from the metadata, which an earlier command may have set."""
    done = scan.metadata.get("Corrections")
    steps = [step for step in CORRECTIONS if isinstance(done, list) and step in done]
    if not steps:
        return "No correction for motion, eddy currents or susceptibility was applied in it."
    named = [
        f"{CORRECTIONS[step].words} ({author_and_year(CORRECTIONS[step].paper)})" for step in steps
    ]
    sentence = (
        f"The images were corrected for {', and for '.join(named)}, in one cubic-spline resampling "
        "with Jacobian modulation."
    )
    if "motion" in steps:
        sentence += " The gradients were rotated with the head."
    return sentence
