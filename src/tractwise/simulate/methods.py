"""The table of phantom presets. Each gives a `Layout`."""

from tractwise._runtime.method_table import Method, MethodTable

_MISHRA = "Mishra et al. (2007), Magn Reson Imaging 25(3), 365-376"
_WU = "Wu et al. (2012), Magn Reson Imaging 30(4), 485-495"

PRESETS = MethodTable(
    "phantom",
    __package__,
    {
        "brain": Method("phantoms._brain:brain"),
        "straight": Method("phantoms._simple:straight"),
        "circle": Method("phantoms._simple:circle"),
        "crossing": Method("phantoms._simple:crossing"),
        "blocks": Method("phantoms._papers:blocks", _MISHRA),
        "spirals": Method("phantoms._papers:spirals", _MISHRA),
        "gap": Method("phantoms._papers:gap", _MISHRA),
        "stripes": Method(
            "phantoms._papers:stripes",
            "Aja-Fernández and Krissian (2008), MICCAI Workshop on Computational Diffusion MRI",
        ),
        "sinusoid": Method("phantoms._routes:sinusoid", _WU),
        "two-routes": Method("phantoms._routes:two_routes", _WU),
        "three-routes": Method("phantoms._routes:three_routes", _WU),
        "three-regions": Method("phantoms._routes:three_regions", _WU),
        "four-regions": Method("phantoms._routes:four_regions", _WU),
        "kissing": Method("phantoms._routes:kissing", _WU),
        "spindle": Method("phantoms._routes:spindle"),
        "phantomas": Method("phantoms._phantomas:phantomas"),
    },
)

_BALLS = "Balls and Frank (2008), MICCAI Workshop on Computational Diffusion MRI"
_HALL = "Hall and Alexander (2008), MICCAI Workshop on Computational Diffusion MRI"
_BATCHELOR = "Batchelor and Alexander (2008), MICCAI Workshop on Computational Diffusion MRI"

GEOMETRIES = MethodTable(
    "geometry.kind",
    __package__,
    {
        "free": Method("monte_carlo._bodies:free", _BALLS),
        "hexagonal": Method("monte_carlo._cylinders:hexagonal", _BALLS),
        "random": Method("monte_carlo._cylinders:scattered", _BALLS),
        "swelling": Method("monte_carlo._cylinders:swelling", _HALL),
        "crossing": Method("monte_carlo._bundles:crossing", _BALLS),
        "curved": Method("monte_carlo._bundles:curved", _BALLS),
        "cells": Method("monte_carlo._bundles:cells", _BALLS),
        "mesh": Method("monte_carlo._meshes:mesh", _BALLS),
        "box": Method("monte_carlo._bodies:box", _BALLS),
        "disk": Method("monte_carlo._bodies:cylinder", _BALLS),
        "cylinder": Method("monte_carlo._bodies:cylinder", _BALLS),
        "sphere": Method("monte_carlo._bodies:sphere", _BALLS),
        "ellipse": Method("monte_carlo._bodies:ellipse", _BALLS),
        "mask": Method("monte_carlo._bodies:mask", _BALLS),
    },
)

PORES = MethodTable(
    "geometry.kind",
    __package__,
    {
        "box": Method("pores._exact_modes:box", _BATCHELOR),
        "disk": Method("pores._exact_modes:disk", _BATCHELOR),
        "cylinder": Method("pores._exact_modes:disk", _BATCHELOR),
        "sphere": Method("pores._exact_modes:sphere", _BATCHELOR),
        "ellipse": Method("pores._grid_modes:ellipse", _BATCHELOR),
        "mask": Method("pores._grid_modes:mask", _BATCHELOR),
    },
)
