"""The corrections, as a methods paragraph names them."""

from typing import NamedTuple

from tractwise._runtime import papers


class Step(NamedTuple):
    """What a step of `correct` corrects, as a methods paragraph puts it, and the paper to cite."""

    words: str
    paper: str


CORRECTIONS = {
    "motion": Step(
        "head motion, by registration to a prediction from the other volumes",
        papers.ANDERSSON_2016,
    ),
    "eddy": Step("linear eddy currents", papers.ROHDE_2004),
    "fieldmap": Step(
        "susceptibility distortion, from a field map",
        papers.JEZZARD_1995,
    ),
    "reverse": Step(
        "susceptibility distortion, from a b0 of reversed phase encoding",
        papers.ANDERSSON_2003,
    ),
    "anatomy": Step(
        "susceptibility distortion, by B-spline registration to an anatomical image",
        papers.WU_2008,
    ),
}
