"""The table of denoisers. Each takes a scan and finite float32 data, and gives a `Denoised`."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable
from tractwise._runtime.options import Option

_ITERATIONS = Option("iterations", None, "N", "iterations of smoothing.", "from the noise")
_RADIUS = Option("radius_voxels", 2, "N|X,Y,Z", "the radius of the window, in voxels.")
_NLM = (
    Option("sigma", None, "X", "the noise's SD, in signal units.", "measured"),
    Option("bias", "nlca", "NAME", "remove the Rician bias by nlca, unlm or none."),
    Option("distance", "patch", "NAME", "compare voxels by patch or smoothed."),
    _RADIUS,
)

DENOISERS = MethodTable(
    "denoising method",
    __package__,
    {
        "anisotropic": Method(
            "_anisotropic:anisotropic",
            papers.MISHRA_2007,
            [_ITERATIONS],
            words="anisotropic smoothing",
        ),
        "nlm": Method("_nlm:nlm", papers.AJA_FERNANDEZ_2008, _NLM, words="nonlocal means"),
        "median": Method(
            "_median:median", options=[_RADIUS.with_default(1)], words="a median filter"
        ),
        "mppca": Method(
            "_mppca:mppca",
            papers.VERAART_2016,
            [_RADIUS.with_default(None, "2 or more, by the volumes")],
            words="Marchenko-Pastur principal component analysis",
        ),
    },
)
METHOD = Option(
    "method", None, "NAME", f"One of: {DENOISERS}.", "mppca; under 20 volumes, anisotropic"
)
