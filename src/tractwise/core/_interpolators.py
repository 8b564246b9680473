"""The table of ways to interpolate tensors. Each packs a field for `tensor_at`."""

from tractwise.core._methods import Method, MethodTable

_MISHRA = "Mishra et al. (2007), Magn Reson Imaging 25(3), 365-376"

INTERPOLATORS = MethodTable(
    "interpolation",
    __package__,
    {
        "linear": Method("_interpolation:linear"),
        "nearest": Method("_interpolation:nearest"),
        "cubic": Method("_cubic:cubic"),
        "spline": Method("_cubic:spline"),
        "log-euclidean": Method(
            "_eigen_interpolation:log_euclidean",
            "Arsigny et al. (2006), Magn Reson Med 56(2), 411-421",
        ),
        "clear": Method(
            "_eigen_interpolation:clear",
            "Landman et al. (2008), MICCAI Workshop on Computational Diffusion MRI",
        ),
        "sigmoid": Method("_sigmoid:sigmoid", _MISHRA),
        "sigmoid-printed": Method("_sigmoid:printed", _MISHRA),
    },
)
