"""The corrections, as a methods paragraph names them."""

from typing import NamedTuple


class Step(NamedTuple):
    """What a step of `correct` corrects, as a methods paragraph puts it, and the paper to cite."""

    words: str
    paper: str


CORRECTIONS = {
    "motion": Step(
        "head motion, by registration to a prediction from the other volumes",
        "Andersson and Sotiropoulos (2016), NeuroImage 125, 1063-1078",
    ),
    "eddy": Step("linear eddy currents", "Rohde et al. (2004), Magn Reson Med 51(1), 103-114"),
    "fieldmap": Step(
        "susceptibility distortion, from a field map",
        "Jezzard and Balaban (1995), Magn Reson Med 34(1), 65-73",
    ),
    "reverse": Step(
        "susceptibility distortion, from a b0 of reversed phase encoding",
        "Andersson et al. (2003), NeuroImage 20(2), 870-888",
    ),
    "anatomy": Step(
        "susceptibility distortion, by B-spline registration to an anatomical image",
        "Wu et al. (2008), MICCAI Workshop on Computational Diffusion MRI",
    ),
}
