"""The table of phantom presets. Each gives a `Layout`."""

from tractwise.core._methods import Method, MethodTable

PRESETS = MethodTable(
    "phantom",
    __package__,
    {
        "brain": Method("_brain:brain"),
        "straight": Method("_simple:straight"),
        "circle": Method("_simple:circle"),
        "crossing": Method("_simple:crossing"),
    },
)
