"""The table of ways to interpolate tensors. Each packs a field for `tensor_at`."""

from tractwise._runtime.method_table import Method, MethodTable

_MISHRA = "Mishra et al. (2007), Magn Reson Imaging 25(3), 365-376"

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
            "Arsigny et al. (2006), Magn Reson Med 56(2), 411-421",
        ),
        "clear": Method(
            "eigenvalues:clear",
            "Landman et al. (2008), MICCAI Workshop on Computational Diffusion MRI",
        ),
        "sigmoid": Method("sigmoid:sigmoid", _MISHRA),
        "sigmoid-printed": Method("sigmoid:printed", _MISHRA),
    },
)
