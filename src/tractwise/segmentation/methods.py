"""The table of segmentation methods. Each gives a mask on the tensors' grid, and what it found."""

from tractwise._runtime.method_table import Method, MethodTable

_WORKSHOP = "(2008), MICCAI Workshop on Computational Diffusion MRI"

SEGMENTERS = MethodTable(
    "segmentation method",
    __package__,
    {
        "tubular": Method("_tubular:tubular", f"Niethammer et al. {_WORKSHOP}"),
        "learned": Method("_learned:learned", f"Rodrigues et al. {_WORKSHOP}"),
    },
)
