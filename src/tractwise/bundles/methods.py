"""The table of clustering methods. Each returns an integer cluster label per streamline."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable
from tractwise._runtime.options import AdultLength, Option

_WITHIN = Option(
    "within",
    AdultLength(25),
    "MM",
    "how near a bundle's streamlines must be to their mean, as a root mean square.",
)
_SIMILAR = (
    _WITHIN,
    Option("neighbors", 12, "K", "links per fiber."),
    Option("threshold", 0.16, "T", "the least similarity of linked fibers, 0 to 1."),
    Option("scale", AdultLength(10), "MM", "the distance over which similarity falls off."),
    Option("mutual", True, "", "link only fibers that choose each other.", "mutual"),
)

CLUSTERERS = MethodTable(
    "clustering method",
    __package__,
    {
        "similar": Method("_similar:similar", papers.MISHRA_2007, _SIMILAR),
        "cosine": Method(
            "_leaders:cosine", papers.CHUNG_2008, [_WITHIN.with_default(AdultLength(15))]
        ),
    },
)
METHOD = Option(
    "method",
    "similar",
    "NAME",
    f"One of: {CLUSTERERS}. With similar, groups are natural; with cosine, of one width.",
)
MIN_SIZE = Option(
    "min_size", None, "N", "The fewest streamlines of a bundle.", "0.1% of all, and at least 3"
)
