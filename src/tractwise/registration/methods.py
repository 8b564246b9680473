"""The choices of `align` and `warp`."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

ALIGN_MODELS = ("rigid", "scaled", "affine", "deformable")
METRICS = ("correlation", "mi", "kl")


REORIENTATIONS = MethodTable(
    "reorientation",
    __package__,
    {
        "principal-direction": Method(
            "_reorientation:by_principal_direction", papers.ALEXANDER_2001
        ),
        "finite-strain": Method("_reorientation:by_finite_strain", papers.ALEXANDER_2001),
    },
)
