"""The table of ways to join two regions. Each takes a `Pair` and gives what it `Found`."""

from tractwise.core._methods import Method, MethodTable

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
