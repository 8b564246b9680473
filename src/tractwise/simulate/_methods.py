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

_BALLS = "Balls and Frank (2008), MICCAI Workshop on Computational Diffusion MRI"
_HALL = "Hall and Alexander (2008), MICCAI Workshop on Computational Diffusion MRI"
_BATCHELOR = "Batchelor and Alexander (2008), MICCAI Workshop on Computational Diffusion MRI"

GEOMETRIES = MethodTable(
    "geometry.kind",
    __package__,
    {
        "free": Method("_bodies:free", _BALLS),
        "hexagonal": Method("_cylinders:hexagonal", _BALLS),
        "random": Method("_cylinders:scattered", _BALLS),
        "swelling": Method("_cylinders:swelling", _HALL),
        "crossing": Method("_bundles:crossing", _BALLS),
        "curved": Method("_bundles:curved", _BALLS),
        "cells": Method("_bundles:cells", _BALLS),
        "mesh": Method("_meshes:mesh", _BALLS),
        "box": Method("_bodies:box", _BALLS),
        "disk": Method("_bodies:cylinder", _BALLS),
        "cylinder": Method("_bodies:cylinder", _BALLS),
        "sphere": Method("_bodies:sphere", _BALLS),
        "ellipse": Method("_bodies:ellipse", _BALLS),
        "mask": Method("_bodies:mask", _BALLS),
    },
)

PORES = MethodTable(
    "geometry.kind",
    __package__,
    {
        "box": Method("_exact_modes:box", _BATCHELOR),
        "disk": Method("_exact_modes:disk", _BATCHELOR),
        "cylinder": Method("_exact_modes:disk", _BATCHELOR),
        "sphere": Method("_exact_modes:sphere", _BATCHELOR),
        "ellipse": Method("_grid_modes:ellipse", _BATCHELOR),
        "mask": Method("_grid_modes:mask", _BATCHELOR),
    },
)
