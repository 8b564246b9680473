"""The report's methods paragraph. Each step and model brings its own sentence."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tractwise._runtime import papers
from tractwise._runtime.papers import author_and_year
from tractwise._version import __version__
from tractwise.core.scan import Scan
from tractwise.models.methods import ESTIMATORS, MODELS
from tractwise.tracking.methods import TRACKERS
from tractwise.tracking.tracker import Tracker
from tractwise.workflows._fit import Fitted

_SETTINGS = {
    "step": "a step size of {:.3g} mm",
    "integrator": "{} integration",
    "interpolation": "{} interpolation",
    "sharpness": "a sigmoid steepness of {:g}",
    "v1_weight": "a weight of {:g} on the principal eigenvector",
    "deflection": "a weight of {:g} on the deflected direction",
    "guide_angle": "a tolerance of {:g}°",
    "guide_distance": "a guiding distance of {:g} mm",
    "cone": "a maximum angle of {:g}° per step",
    "power": "amplitudes raised to the power {:g}",
}
_VALUES = {
    "euler": "Euler",
    "rk2": "second-order Runge-Kutta",
    "rk4": "fourth-order Runge-Kutta",
    "linear": "trilinear",
    "nearest": "nearest-neighbor",
    "spline": "cubic B-spline",
    "log-euclidean": "log-Euclidean",
    "clear": "CLEAR",
    "sigmoid-printed": "sigmoid",
}


def methods_paragraph(fitted: Fitted, parameters: Mapping[str, Any], tracker: Tracker) -> str:
    """Say what was done, as a paper would."""
    gradients = fitted.scan.gradients
    sentences = [
        f"Diffusion-weighted images ({len(gradients)} volumes: {gradients} s/mm²; voxels of "
        f"{voxel_text(fitted.scan)}) were processed with Tractwise {__version__}."
    ]
    if fitted.fix is not None:
        sentences.append(f"The gradient table's axes were changed to {fitted.fix}.")
    if parameters["mask"] == "automatic":
        sentences.append(
            "A brain mask was computed from the mean b0 and diffusion-weighted images."
        )
    else:
        sentences.append("Processing was confined to a supplied mask.")
    sentences += [step.sentence for step in fitted.steps]
    sentences += [*_tensors(fitted, parameters), fitted.model.sentence, *_tracking(tracker)]
    if "sift2" in parameters:
        sentences.append(
            f"The streamlines were weighted by SIFT2 ({author_and_year(papers.SMITH_2015)})."
        )
    if network := parameters.get("connectome"):
        sentences.append(
            f"For the connectome, the {network['regions']} regions of "
            f"{Path(network['labels']).name} "
            "were warped from MNI space by registering its white matter to the FA map, and each "
            "end of a streamline was given to the nearest region within 4 mm."
        )
    if "atlas" in parameters:
        sentences.append(
            "For the named bundles, an atlas was registered to the FA map, and each was tracked "
            "between its end regions by bundle-specific tractography "
            f"({author_and_year(papers.RHEAULT_2019)})."
        )
    return " ".join(filter(None, sentences))


def voxel_text(scan: Scan) -> str:
    """Put the voxel size into words."""
    return " × ".join(f"{edge:.3g}" for edge in scan.voxel_size) + " mm"


def _tensors(fitted: Fitted, parameters: Mapping[str, Any]) -> list[str]:
    assert fitted.tensors.fit is not None
    rejected = fitted.tensors.fit.rejected
    estimator, max_b = parameters["estimator"], parameters["max_b"]
    shells = "" if max_b is None else f" to the shells up to b={max_b:g} s/mm²"
    excluded = (
        f"Corrupt slice images ({rejected.sum()} of {rejected.size:,}) were excluded from the fit."
    )
    return [
        excluded if rejected.any() else "",
        f"Diffusion tensors ({author_and_year(MODELS['tensor'].paper)}) were fitted{shells} by "
        f"{estimator} least squares on the log signal "
        f"({author_and_year(ESTIMATORS[estimator].paper)}).",
    ]


def _tracking(tracker: Tracker) -> list[str]:
    used = tracker.parameters
    method, amplitude = used["method"], used.get("min_amplitude")
    per_voxel = used["seeds_per_voxel"]
    seeding = "once per voxel" if per_voxel == 1 else f"{per_voxel} times per voxel"
    seeding = "at random" if used["count"] else seeding
    where, weak = f"where FA was at least {used['min_fa']:g}", ""
    if amplitude is not None:
        where += " and the ODF had a clear peak"
        weak = f"an ODF amplitude under {amplitude:.0%} of the brain's maximum, "
    constraints = ""
    if "act" in used:
        where = "in white matter"
        constraints = (
            f"Anatomical constraints ({author_and_year(papers.SMITH_2012)})"
            f"{', with backtracking,' if used['backtrack'] else ''} kept only streamlines whose "
            "ends entered gray matter or left the brain."
        )
    if used["seeds"]:
        where = f"in {used['seeds']}"
    words, paper = TRACKERS[method].words or f"the “{method}” method", TRACKERS[method].paper
    cited = f" ({author_and_year(paper)})" if paper else ""
    return [
        f"Streamlines were generated by {words}{cited}{_settings(used)}.",
        f"They were seeded {seeding} {where}, and followed in both directions.",
        constraints,
        f"Tracking stopped at {weak}FA below {used['min_fa']:g}, a turn of more than "
        f"{used['max_angle']:g}°, the edge of the mask or a length of {used['max_length']:g} mm. "
        f"Streamlines shorter than {used['min_length']:g} mm were discarded, leaving "
        f"{tracker.record.streamlines:,}.",
    ]


def _settings(used: Mapping[str, Any]) -> str:
    given = {name: used[name] for name in _SETTINGS if used.get(name) is not None}
    phrases = [_SETTINGS[name].format(_VALUES.get(value, value)) for name, value in given.items()]
    if len(phrases) > 1:
        phrases[-2:] = [" and ".join(phrases[-2:])]
    return f", with {', '.join(phrases)}" if phrases else ""
