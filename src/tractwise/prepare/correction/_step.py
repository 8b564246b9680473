"""The corrections, as a step of a fit."""

from collections.abc import Mapping
from typing import Any

from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import Finding, notice, record
from tractwise._runtime.papers import ANDERSSON_2016B, author_and_year
from tractwise.core.scan import Scan, corrections_of
from tractwise.prepare.correction.methods import CORRECTIONS, REPLACED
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
        scan = correction._apply(scan, context.room_for(scan), context.options["reject_slices"])
        notice_distortion(scan)
        files = {"motion.csv": correction.table()}
        if correction.displacement is not None:
            files["displacement.nii.gz"] = correction.displacement
        cited = [CORRECTIONS[step].paper for step in correction.steps]
        if scan.metadata.get(REPLACED):
            cited.append(ANDERSSON_2016B)
        return StepResult(scan, _sentence(scan), {"correction": used}, cited, files, correction)

    return apply


def notice_distortion(scan: Scan) -> None:
    """Say so if a scan's susceptibility distortion has not been corrected."""
    if not {"fieldmap", "reverse", "anatomy"} & set(corrections_of(scan)):
        notice(
            "Distortion",
            "Susceptibility distortion was not corrected here. In a raw EPI scan it moves the "
            "frontal and temporal lobes and the brainstem by several mm: give `reverse`, "
            "`fieldmap` or `anatomy`.",
        )


def _sentence(scan: Scan) -> str:
    """Write the methods sentence from the metadata, which an earlier command may have set."""
    steps = [step for step in CORRECTIONS if step in corrections_of(scan)]
    if not steps:
        return "No correction for motion, eddy currents or susceptibility was applied."
    named = [
        f"{CORRECTIONS[step].words} ({author_and_year(CORRECTIONS[step].paper)})" for step in steps
    ]
    listed = "; and for ".join(filter(None, ["; for ".join(named[:-1]), named[-1]]))
    sentence = (
        f"The images were corrected for {listed}. They were resampled once, by cubic splines "
        "with Jacobian modulation."
    )
    if "motion" in steps:
        sentence += " The b-vectors were rotated accordingly."
    if scan.metadata.get(REPLACED):
        sentence += (
            " Slices with signal dropout were first replaced by their prediction "
            f"({author_and_year(ANDERSSON_2016B)})."
        )
    return sentence
