"""The table of clustering methods. Each gives any whole number per streamline, as its group."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

CLUSTERERS = MethodTable(
    "clustering method",
    __package__,
    {
        "similar": Method("_similar:similar", papers.MISHRA_2007),
        "cosine": Method("_leaders:cosine", papers.CHUNG_2008),
    },
)
