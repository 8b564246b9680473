"""The table of ways to interpolate tensors. Each packs a field for `tensor_at`."""

from tractwise.core._methods import Method, MethodTable

INTERPOLATORS = MethodTable(
    "interpolation",
    __package__,
    {
        "linear": Method("_interpolation:linear"),
    },
)
