"""The table of ways to interpolate tensors. Each packs a field for `tensor_at`."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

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
        "sigmoid": Method("sigmoid:sigmoid", papers.MISHRA_2007),
        "sigmoid-printed": Method("sigmoid:printed", papers.MISHRA_2007),
    },
)
