"""What the checks of a scan found, and what that means."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from tractwise._runtime.findings import Finding as Finding
from tractwise._runtime.findings import Findings
from tractwise._runtime.messages import listed, readable
from tractwise._runtime.types import Bools
from tractwise.core.gradients import Gradients, quadratic_terms
from tractwise.core.tensor_field import FitRecord
from tractwise.quality.gradient_check import GradientCheck

if TYPE_CHECKING:  # a fit is judged without SciPy, which motion needs
    from tractwise.quality.motion import Motion


@dataclass(frozen=True, eq=False, repr=False)
class ScanCheck:
    """Whether to trust a scan.

    Attributes
    ----------
    scheme : Gradients
        The scan's gradient table.
    gradients : GradientCheck
        The check for flipped and swapped axes in that table.
    fit : FitRecord
        The rejected slice images, and the voxels that the fit had to repair.
    motion : Motion
        Per volume.
    noise : float
        Its standard deviation, in signal units.
    snr : float
        The median b0 signal in the mask over `noise`.
    mask_voxels : int
        The size of the mask.
    voxel_size : float
        The cube root of a voxel's volume, in mm, which motion is judged by.
    is_corrected : bool
        Whether `motion` has been taken out. It is then measured from the first b0.
    """

    scheme: Gradients
    gradients: GradientCheck
    fit: FitRecord
    motion: "Motion"
    noise: float
    snr: float
    mask_voxels: int
    voxel_size: float
    is_corrected: bool = False
    _others: Sequence[Finding] = field(default=(), repr=False)

    @property
    def findings(self) -> list[Finding]:
        """A finding per check, with those of the rest of the work; the gravest first."""
        of_fit = fit_findings(self.scheme, self.gradients, self.fit, self.mask_voxels)
        return Findings(
            dict.fromkeys([*of_fit, self._motion(), self._noise(), *self._others])
        ).judged

    @property
    def verdict(self) -> str:
        """The gravest level among the findings."""
        return self.findings[0].level

    def __repr__(self) -> str:
        lines = (f"  {x.level:<8} {x.topic}: {x.text}" for x in self.findings)
        return "\n".join([f"ScanCheck: {self.verdict}", *lines])

    def _repr_html_(self) -> str:
        table = import_module("tractwise.figures.notebook").findings_html
        return str(table(f"Verdict: {self.verdict}", self.findings))

    def to_dict(self) -> dict[str, Any]:
        """Return the results as plain values, as ``check --json`` prints them."""
        gradients = self.gradients
        return {
            "verdict": self.verdict,
            "findings": [finding._asdict() for finding in self.findings],
            "gradients": {
                key: getattr(gradients, key) for key in ("ok", "confirmed", "fix", "gain")
            },
            "bad_slices": [
                {"volume": v, "slice": s} for v, s in np.argwhere(self.fit.rejected).tolist()
            ],
            "motion_mm": self.motion.displacements.tolist(),
            "noise": self.noise,
            "snr": self.snr,
            "mask_voxels": self.mask_voxels,
            "fit": {
                key: getattr(self.fit, key) for key in ("invalid_signal", "non_positive", "failed")
            },
        }

    def _motion(self) -> Finding:
        rms = self.motion.displacements
        if self.is_corrected:
            text = (
                f"Volumes lay {readable(np.median(rms))} mm from the first b0 (median), and volume "
                f"{rms.argmax()} lay {readable(rms.max())} mm from it. They were moved back."
            )
            level = _level(rms.max() / self.voxel_size, 3, np.inf)
            if level != "good":
                text += " Motion within a volume is likely with so much: look for stripes."
            return Finding("Motion", level, text)
        if np.isnan(rms).all():
            return Finding(
                "Motion", "note", "Motion is not estimated: the scan shows too little outline."
            )
        text = (
            f"Volumes lie {readable(np.nanmedian(rms))} mm from the typical position (median), and "
            f"volume {np.nanargmax(rms)} lies {readable(np.nanmax(rms))} mm from it; eddy currents "
            "count too."
        )
        level = _level(np.nanmax(rms) / self.voxel_size, 0.75, 3)
        if level != "good":
            text += " This raises FA at edges; run `correct` takes it out."
        return Finding("Motion", level, text)

    def _noise(self) -> Finding:
        if self.snr > 1e4:
            return Finding("Noise", "good", "There is no measurable noise.")
        text = f"The b0 SNR is {self.snr:.0f} (noise {self.noise:.4g} in signal units)."
        level = _level(-self.snr, -15, -5)
        if level != "good":
            text += " Noise raises FA and breaks tracts: `denoise` lowers it."
        return Finding("Noise", level, text)


def fit_findings(
    scheme: Gradients, gradients: GradientCheck, fit: FitRecord, mask_voxels: int
) -> list[Finding]:
    """Judge what a tensor fit has found anyway, at no further cost."""
    table = Finding("Gradient table", "good" if gradients.ok else "problem", str(gradients))
    return [table, _directions(scheme), _slices(fit.rejected), _fit(fit, mask_voxels)]


def _directions(scheme: Gradients) -> Finding:
    distinct = sum(not scheme.is_b0[group[0]] for group in scheme.repeats)
    condition = np.linalg.cond(quadratic_terms(scheme.directions[~scheme.is_b0]))
    text = f"{scheme}; {distinct} distinct directions, condition number {condition:.1f}."
    if distinct < 12:
        text += " With so few, FA depends on the fiber's orientation: compare only like scans."
    if condition > 5:
        text += " They are spread unevenly, which amplifies noise: check the gradient table."
    return Finding("Directions", "caution" if distinct < 12 or condition > 5 else "good", text)


def _slices(rejected: Bools) -> Finding:
    if not rejected.any():
        return Finding(
            "Bad slices", "good", f"None of the {rejected.size:,} slice images is rejected."
        )
    volumes = listed(np.flatnonzero(rejected.any(axis=1)))
    text = (
        f"{rejected.sum()} of {rejected.size:,} slice images ({rejected.mean():.1%}) are left "
        f"out of the fit, in volume {volumes} (counting from 0)."
    )
    level = _level(rejected.mean(), 0.01, 0.1)
    if level != "good":
        text += " Look at them in the viewer, and consider dropping the worst volumes."
    return Finding("Bad slices", level, text)


def _fit(fit: FitRecord, mask_voxels: int) -> Finding:
    text = (
        f"Of {mask_voxels:,} voxels, {fit.invalid_signal:,} had a zero, negative or NaN "
        f"value, {fit.non_positive:,} had an eigenvalue of zero or less, and {fit.failed:,} "
        "could not be fitted."
    )
    fraction = (fit.non_positive + fit.failed) / mask_voxels
    level = _level(fraction, 0.05, 0.3)
    if level != "good":
        text += " Check that the mask holds only tissue, and that the b0 is the brightest volume."
    return Finding("Tensor fit", level, text)


def _level(value: float, caution: float, problem: float) -> str:
    if value > problem:
        return "problem"
    return "caution" if value > caution else "good"
