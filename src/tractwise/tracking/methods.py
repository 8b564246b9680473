"""The tracking methods, and the options of tracking. Each method builds a direction getter."""

from dataclasses import dataclass
from typing import Literal

from tractwise._numerics.interpolation.methods import INTERPOLATION, SHARPNESS
from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable
from tractwise._runtime.options import SEED, AdultLength, Option


@dataclass(frozen=True, kw_only=True)
class TrackingMethod(Method):
    """A tracking method: what it `follows` of a field, and whether it is probabilistic.

    One that `takes_cutoff` is given the threshold of strength after the field.
    """

    follows: Literal["tensors", "peaks", "odfs"] = "tensors"
    is_probabilistic: bool = False
    takes_cutoff: bool = False


_STEP = Option("step", None, "MM", "the step size.", "half a voxel")
_INTEGRATOR = Option("integrator", "rk2", "NAME", "euler, rk2 or rk4.")
_ON_TENSORS = _STEP, INTERPOLATION, SHARPNESS.with_default(None, SHARPNESS.default_text)
_TEND = (
    Option("v1_weight", 0.3, "F", "the weight of the principal eigenvector in a step."),
    Option("deflection", 1.0, "G", "the weight of the deflected direction in the rest."),
)
GUIDE_ANGLE = Option(
    "guide_angle", 25.0, "DEG", "how far the principal eigenvector may stray from the guide."
)
_GUIDED = (
    Option("guide", None, "TRACTS", "the streamlines to keep to.", load="load_tractogram"),
    GUIDE_ANGLE,
    Option("guide_distance", AdultLength(12), "MM", "how far the guide reaches."),
)
_CONE = Option("cone", 25.0, "DEG", "draw each step within this angle of the last.")
_POWER = Option("power", 1, "N", "raise the arcs' weights to this power; more is less spread.")

TRACKERS = MethodTable(
    "tracking method",
    __package__,
    {
        "streamline": TrackingMethod(
            "directions._streamline:streamline",
            papers.BASSER_2000,
            [*_ON_TENSORS, _INTEGRATOR],
            words="deterministic tractography along the tensor's principal eigenvector",
        ),
        "fact": TrackingMethod(
            "directions._fact:fact",
            papers.MORI_1999,
            words="fiber assignment by continuous tracking",
        ),
        "bayesian": TrackingMethod(
            "directions._bayesian:bayesian",
            papers.MISHRA_2007,
            [*_ON_TENSORS, _INTEGRATOR.with_default("euler")],
            words="deterministic tractography with Bayesian regularization of the tensors",
        ),
        "tend": TrackingMethod(
            "directions._tend:tend",
            papers.LAZAR_2003,
            [*_ON_TENSORS, *_TEND],
            words="tensor deflection",
        ),
        "guided": TrackingMethod(
            "directions._guided:guided",
            papers.CHENG_2006,
            [*_ON_TENSORS, _INTEGRATOR, *_GUIDED],
            words="deterministic tractography guided by a reference bundle",
        ),
        "peaks": TrackingMethod(
            "directions._peaks:peaks",
            papers.LANDMAN_2008,
            [_STEP],
            follows="peaks",
            words="deterministic tractography along the nearest fiber peak",
        ),
        "odf": TrackingMethod(
            "directions._odf:odf",
            papers.TOURNIER_2012,
            [_STEP, _INTEGRATOR],
            follows="odfs",
            words="deterministic tractography along the nearest maximum of the ODF",
        ),
        "probabilistic": TrackingMethod(
            "directions._odf:probabilistic",
            papers.TOURNIER_2012,
            [_STEP, _CONE],
            follows="odfs",
            is_probabilistic=True,
            words="first-order probabilistic tractography",
        ),
        "ifod2": TrackingMethod(
            "directions._ifod2:ifod2",
            papers.TOURNIER_2010,
            [_STEP, _CONE.with_default(45.0), _POWER],
            follows="odfs",
            is_probabilistic=True,
            takes_cutoff=True,
            words="second-order probabilistic tractography with iFOD2",
        ),
    },
)
CROSSING_TRACKERS = [name for name in TRACKERS if TRACKERS[name].follows != "tensors"]

TENSOR_MIN_FA, LOW_MIN_FA = 0.2, 0.1
USUAL_MIN_AMPLITUDE, ACT_MIN_AMPLITUDE = 0.1, 0.05

METHOD = Option(
    "method",
    None,
    "NAME",
    f"One of: {TRACKERS}. Of these, {', '.join(CROSSING_TRACKERS)} need ODFs or peaks.",
    "streamline; on ODFs, odf",
)
SEEDS = Option(
    "seeds", None, "REGION", "Where to start.", "every voxel over --min-fa", "load_region"
)
SEEDS_PER_VOXEL = Option("seeds_per_voxel", 1, "N", "One is the voxel's center; more are random.")
COUNT = Option("count", None, "N", "Seed at random until N streamlines are kept.")
TARGET = Option(
    "target", (), "REGION", "Keep only streamlines that pass through it.", load="load_region"
)
MAX_ANGLE = Option("max_angle", 45.0, "DEG", "Stop at a sharper turn between steps.")
MIN_FA = Option(
    "min_fa",
    None,
    "X",
    "Stop below this FA.",
    f"{TENSOR_MIN_FA}; {LOW_MIN_FA} in a newborn or muscle; on ODFs, an eighth of the highest; "
    f"with --act, {LOW_MIN_FA} and 0",
)
MIN_AMPLITUDE = Option(
    "min_amplitude",
    None,
    "X",
    "On ODFs, stop at a peak under this fraction of the highest.",
    f"{USUAL_MIN_AMPLITUDE}; with --act, {ACT_MIN_AMPLITUDE}",
)
MIN_LENGTH = Option("min_length", AdultLength(10), "MM", "Drop shorter streamlines.")
MAX_LENGTH = Option("max_length", AdultLength(300), "MM", "Stop at this length.")
ACT = Option(
    "act",
    None,
    "TISSUES",
    "Constrain by anatomy (ACT): a 5TT image, the folder of tissues, or fit for the tissues of "
    "--model msmt.",
    load="io.load_tissues",
    words=("fit",),
)
BACKTRACK = Option("backtrack", True, "", "With --act, a probabilistic method retries a bad end.")
SEED_INTERFACE = Option(
    "seed_interface", False, "", "With --act, seed where white matter meets gray, near any --seeds."
)
REGULARIZATION = Option(
    "regularization", 0.1, "X", "How strongly neighbors' weights are kept alike."
)
TRACKING = (
    METHOD,
    SEEDS,
    SEEDS_PER_VOXEL,
    COUNT,
    TARGET,
    MAX_ANGLE,
    MIN_FA,
    MIN_AMPLITUDE,
    MIN_LENGTH,
    MAX_LENGTH,
    ACT,
    BACKTRACK,
    SEED_INTERFACE,
    SEED,
)
