"""The table of ways to join two regions. Each takes a `Pair` and gives what it `Found`."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

CONNECTORS = MethodTable(
    "connection method",
    __package__,
    {
        "global": Method("_global:global_tracking", papers.WU_2012),
        "graph-search": Method("_graph_search:graph_search", papers.CHENG_2006),
        "gtract": Method("_graph_search:gtract", papers.CHENG_2006),
        "fast-marching": Method("_marching:fast_marching", papers.PARKER_2002),
        "volumetric": Method(
            "_marching:volumetric",
            papers.FLETCHER_2007,
        ),
        "prior": Method("_prior:prior", papers.YENDIKI_2008),
        "strands": Method("_strands:strands", papers.LEVIN_2008),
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
