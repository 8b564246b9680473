"""The table of segmentation methods. Each gives a mask on the tensors' grid, and what it found."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

SEGMENTERS = MethodTable(
    "segmentation method",
    __package__,
    {
        "tubular": Method("_tubular:tubular", papers.NIETHAMMER_2008),
        "learned": Method("_learned:learned", papers.RODRIGUES_2008),
    },
)
