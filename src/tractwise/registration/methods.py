"""The choices of `align` and `warp`."""

from tractwise._runtime.method_table import Method, MethodTable

ALIGN_MODELS = ("rigid", "scaled", "affine", "deformable")
METRICS = ("correlation", "mi", "kl")

_ALEXANDER = "Alexander et al. (2001), IEEE Trans Med Imaging 20(11), 1131-1139"

REORIENTATIONS = MethodTable(
    "reorientation",
    __package__,
    {
        "principal-direction": Method("_reorientation:by_principal_direction", _ALEXANDER),
        "finite-strain": Method("_reorientation:by_finite_strain", _ALEXANDER),
    },
)
