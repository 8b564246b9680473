"""The table of tensor interpolation methods. Each builds an interpolator for `tensor_at`."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable
from tractwise._runtime.options import Option

SHARPNESS = Option("sharpness", 10.0, "A", "the greatest steepness of sigmoid interpolation.")

INTERPOLATORS = MethodTable(
    "interpolation",
    __package__,
    {
        "linear": Method("tensors:linear"),
        "nearest": Method("tensors:nearest"),
        "cubic": Method("cubic:cubic"),
        "spline": Method("cubic:spline"),
        "log-euclidean": Method(
            "eigenvalues:log_euclidean",
            papers.ARSIGNY_2006,
        ),
        "clear": Method(
            "eigenvalues:clear",
            papers.LANDMAN_2008,
        ),
        "sigmoid": Method("sigmoid:sigmoid", papers.MISHRA_2007, [SHARPNESS]),
        "sigmoid-printed": Method("sigmoid:printed", papers.MISHRA_2007, [SHARPNESS]),
    },
)

INTERPOLATION = Option(
    "interpolation", "linear", "NAME", f"of tensors between voxels. One of: {INTERPOLATORS}."
)
