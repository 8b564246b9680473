"""The table of ways to join two regions. Each takes a `Pair` and gives what it `Found`."""

from tractwise._runtime.method_table import Method, MethodTable

_GTRACT = "Cheng et al. (2006), NeuroImage 31(3), 1075-1085"
_WORKSHOP = "(2008), MICCAI Workshop on Computational Diffusion MRI"

CONNECTORS = MethodTable(
    "connection method",
    __package__,
    {
        "global": Method(
            "_global:global_tracking", "Wu et al. (2012), Magn Reson Imaging 30(4), 485-495"
        ),
        "graph-search": Method("_graph_search:graph_search", _GTRACT),
        "gtract": Method("_graph_search:gtract", _GTRACT),
        "fast-marching": Method(
            "_marching:fast_marching", "Parker et al. (2002), IEEE Trans Med Imaging 21(5), 505-512"
        ),
        "volumetric": Method(
            "_marching:volumetric",
            "Fletcher et al. (2007), Information Processing in Medical Imaging, 346-358",
        ),
        "prior": Method("_prior:prior", f"Yendiki et al. {_WORKSHOP}"),
        "strands": Method("_strands:strands", f"Levin et al. {_WORKSHOP}"),
    },
)

# The percentages of joined and of unjoined pairs with a route, from docs/benchmarks.md: on tensors,
# and for the default method on ODFs. `gtract` and `volumetric` report the routes of another.
RATES = {
    "global": (98, 4),
    "graph-search": (95, 1),
    "gtract": (95, 1),
    "fast-marching": (86, 1),
    "volumetric": (86, 1),
    "prior": (86, 0),
}
RATES_ON_ODFS = 98, 7


def error_rates(method: str) -> str:
    """Say how often a method was right in real scans; nothing if that was not measured."""
    if method not in RATES:
        return ""
    joined, unjoined = RATES[method]
    words = (
        f"In test brains, {method} found a route for {joined}% of the pairs that anatomy joins, "
        f"and for {unjoined}% of those that it does not, on tensors."
    )
    if method == "global":
        joined, unjoined = RATES_ON_ODFS
        words += (
            f" On ODFs it was {joined}% and {unjoined}%; and in the FiberCup phantom, 7 of 7 "
            "bundles and 2 of 59 other pairs."
        )
    return words
