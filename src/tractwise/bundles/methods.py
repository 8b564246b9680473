"""The table of clustering methods. Each gives any whole number per streamline, as its group."""

from tractwise._runtime.method_table import Method, MethodTable

CLUSTERERS = MethodTable(
    "clustering method",
    __package__,
    {
        "similar": Method(
            "_similar:similar", "Mishra et al. (2007), Magn Reson Imaging 25(3), 365-376"
        ),
        "cosine": Method(
            "_leaders:cosine", "Chung et al. (2008), MICCAI Workshop on Computational Diffusion MRI"
        ),
    },
)
