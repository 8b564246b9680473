"""The table of connection methods. Each takes a `Pair` and returns a `ConnectorResult`."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable
from tractwise._runtime.options import SEED, AdultLength, Option
from tractwise.tracking.methods import GUIDE_ANGLE

FIBER_WEIGHT = Option(
    "fiber_weight", 2.0, "X", "the weight of following fibers against smoothness, 0.1 to 10."
)
_GLOBAL = (
    FIBER_WEIGHT,
    Option("alpha", 0.05, "P", "the level of significance."),
    Option("nulls", 5, "N", "how many random fields the test searches."),
)
_BRANCHING = (
    Option("branch_fa", 0.35, "X", "branch below this FA."),
    Option("branch_angle", 30.0, "DEG", "branch where v1 turns by more than this."),
)
_FRONT = (
    Option("across", 8.0, "X", "the cost of a mm across the fibers."),
    Option("fa_weight", 0.8, "W", "the weight of FA in the front's speed."),
)
_EXTRA_COST = Option(
    "extra_cost", 0.3, "X", "take paths that cost this fraction more than the best."
)
_PRIOR = (
    Option(
        "training",
        (),
        "TRACTS",
        "one subject's paths, in this scan's space.",
        load="load_tractogram",
    ),
    Option("scan", None, "SCAN", "the measured signal.", "what the tensors predict", "load_scan"),
    Option("prior_weight", 1.0, "W", "the weight of the training paths."),
)
_STRANDS = (
    Option("stiffness", 0.5, "W", "the weight of straightness."),
    Option("alignment", 1.0, "W", "the weight of following fibers."),
    Option("repulsion", 0.3, "W", "the weight of repulsion between strands."),
)

CONNECTORS = MethodTable(
    "connection method",
    __package__,
    {
        "global": Method("_global:global_tracking", papers.WU_2012, _GLOBAL),
        "graph-search": Method("_graph_search:graph_search", papers.CHENG_2006, _BRANCHING),
        "gtract": Method("_graph_search:gtract", papers.CHENG_2006, [*_BRANCHING, GUIDE_ANGLE]),
        "fast-marching": Method("_marching:fast_marching", papers.PARKER_2002, _FRONT),
        "volumetric": Method("_marching:volumetric", papers.FLETCHER_2007, [_EXTRA_COST, *_FRONT]),
        "prior": Method("_prior:prior", papers.YENDIKI_2008, _PRIOR),
        "strands": Method("_strands:strands", papers.LEVIN_2008, _STRANDS),
    },
)

METHOD = Option("method", "global", "NAME", f"One of: {CONNECTORS}.")
COUNT = Option("count", 100, "N", "The most streamlines of a bundle.")
MIN_FA = Option("min_fa", 0.2, "X", "Below this FA, a direction does not count.")
MAX_GAP = Option("max_gap", AdultLength(18), "MM", "The longest stretch without fibers to bridge.")
CHECK_SUPPORT = Option("check_support", True, "", "Reject routes that fail the test of support.")
CONNECTING = METHOD, COUNT, MIN_FA, MAX_GAP, CHECK_SUPPORT, SEED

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
RATES_ON_ODFS = 98, 5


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
