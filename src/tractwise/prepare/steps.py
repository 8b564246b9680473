"""The preprocessing steps of `fit` and `run`, in their order.

A step is a function from a `Context` to a `Scan -> StepResult`. All are set up before the first
is applied, so that one can check its inputs, or measure on the raw scan, ahead of long work. A
step that is not asked for leaves the scan as it is, and may still have a sentence or a finding.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from tractwise._runtime.options import Option
from tractwise.prepare.denoise.methods import DENOISERS

if TYPE_CHECKING:
    from tractwise._runtime.types import Array
    from tractwise.core.image import Image
    from tractwise.core.scan import Scan
    from tractwise.prepare.correction.apply import Correction


class Context(NamedTuple):
    """The scan as it came, its mask, and the options of the fit by their names."""

    raw: "Scan"
    mask: "Image"
    options: Mapping[str, Any]

    def room_for(self, scan: "Scan") -> "Array":
        """Return an array for a step's result: that of its input, unless that is the raw scan's.

        All steps together thus hold one copy of the scan.
        """
        import numpy as np

        is_raw = np.may_share_memory(scan.data, self.raw.data)
        return np.empty_like(scan.data) if is_raw else scan.data


@dataclass(frozen=True)
class StepResult:
    """A scan after a step, and what the step has to tell.

    Attributes
    ----------
    scan : Scan
        What the next step takes, and may overwrite.
    sentence : str
        For the methods paragraph.
    record : mapping
        For the parameters of the provenance.
    papers : sequence of str
        What to cite.
    files : mapping
        What to write, by file name.
    correction : Correction or None
        Set if the step moved the voxels, so that the mask is found anew.
    """

    scan: "Scan"
    sentence: str = ""
    record: Mapping[str, Any] = field(default_factory=dict)
    papers: Sequence[str] = ()
    files: Mapping[str, Any] = field(default_factory=dict)
    correction: "Correction | None" = None


Apply = Callable[["Scan"], StepResult]


class Step(NamedTuple):
    """A module, the option that asks for the step, and the files that it then always writes.

    The module has ``set_up(context)``, and may have ``check(value)``, which refuses a bad option.
    """

    module: str
    option: Option
    files: Sequence[str] = ()

    def load(self) -> Any:
        """Import the module."""
        return import_module(f"{__package__}.{self.module}")

    def is_asked(self, options: Mapping[str, Any]) -> bool:
        """Tell whether the options ask for it. An empty mapping does: it means the defaults."""
        return isinstance(options[self.option.name], Mapping) or bool(options[self.option.name])


DENOISE = Option("denoise", None, "NAME", f"Denoise first, by one of: {DENOISERS}.")
CORRECT = Option(
    "correct",
    False,
    "",
    "Correct motion and eddy currents first. An option on distortion implies it.",
)
CORRECTION = Step(
    "correction._step",
    CORRECT,
    ["corrected.nii.gz", "corrected.bval", "corrected.bvec", "motion.csv"],
)

DEGIBBS = Option("degibbs", False, "", "Remove Gibbs ringing, after any denoising.")
DEBIAS = Option("debias", False, "", "Divide by the bias field of the b0s, after any correction.")

SKIPPABLE = ("denoise", "degibbs", "motion", "eddy", "distortion", "debias", "csd", "bundles")
STEPS = (
    Step("denoise._step", DENOISE),
    Step("gibbs._step", DEGIBBS),
    CORRECTION,
    Step("_bias", DEBIAS, ["bias.nii.gz"]),
)


def preprocess(context: Context) -> list[StepResult]:
    """Apply the steps in turn. The last result has the scan to fit."""
    results, scan = [], context.raw
    for apply in [step.load().set_up(context) for step in STEPS]:
        results.append(apply(scan))
        scan = results[-1].scan
    return results
