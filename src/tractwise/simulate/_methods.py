"""The table of phantom presets. Each gives a `Layout`."""

from tractwise.core._methods import Method, MethodTable

_MISHRA = "Mishra et al. (2007), Magn Reson Imaging 25(3), 365-376"
_WU = "Wu et al. (2012), Magn Reson Imaging 30(4), 485-495"

PRESETS = MethodTable(
    "phantom",
    __package__,
    {
        "brain": Method("_brain:brain"),
        "straight": Method("_simple:straight"),
        "circle": Method("_simple:circle"),
        "crossing": Method("_simple:crossing"),
        "blocks": Method("_papers:blocks", _MISHRA),
        "spirals": Method("_papers:spirals", _MISHRA),
        "gap": Method("_papers:gap", _MISHRA),
        "stripes": Method(
            "_papers:stripes",
            "Aja-Fernández and Krissian (2008), MICCAI Workshop on Computational Diffusion MRI",
        ),
        "sinusoid": Method("_routes:sinusoid", _WU),
        "two-routes": Method("_routes:two_routes", _WU),
        "three-routes": Method("_routes:three_routes", _WU),
        "three-regions": Method("_routes:three_regions", _WU),
        "four-regions": Method("_routes:four_regions", _WU),
        "kissing": Method("_routes:kissing", _WU),
        "spindle": Method("_routes:spindle"),
        "phantomas": Method("_phantomas:phantomas"),
    },
)
