"""The tables of phantom presets, Monte Carlo geometries and pore shapes."""

from tractwise._runtime import papers
from tractwise._runtime.method_table import Method, MethodTable

PRESETS = MethodTable(
    "phantom",
    __package__,
    {
        "brain": Method("phantoms._brain:brain"),
        "straight": Method("phantoms._simple:straight"),
        "circle": Method("phantoms._simple:circle"),
        "crossing": Method("phantoms._simple:crossing"),
        "blocks": Method("phantoms._papers:blocks", papers.MISHRA_2007),
        "spirals": Method("phantoms._papers:spirals", papers.MISHRA_2007),
        "gap": Method("phantoms._papers:gap", papers.MISHRA_2007),
        "stripes": Method(
            "phantoms._papers:stripes",
            papers.AJA_FERNANDEZ_2008,
        ),
        "sinusoid": Method("phantoms._routes:sinusoid", papers.WU_2012),
        "two-routes": Method("phantoms._routes:two_routes", papers.WU_2012),
        "three-routes": Method("phantoms._routes:three_routes", papers.WU_2012),
        "three-regions": Method("phantoms._routes:three_regions", papers.WU_2012),
        "four-regions": Method("phantoms._routes:four_regions", papers.WU_2012),
        "kissing": Method("phantoms._routes:kissing", papers.WU_2012),
        "spindle": Method("phantoms._routes:spindle"),
        "phantomas": Method("phantoms._phantomas:phantomas"),
    },
)


GEOMETRIES = MethodTable(
    "geometry.kind",
    __package__,
    {
        "free": Method("monte_carlo._bodies:free", papers.BALLS_2008),
        "hexagonal": Method("monte_carlo._cylinders:hexagonal", papers.BALLS_2008),
        "random": Method("monte_carlo._cylinders:scattered", papers.BALLS_2008),
        "swelling": Method("monte_carlo._cylinders:swelling", papers.HALL_2008),
        "crossing": Method("monte_carlo._bundles:crossing", papers.BALLS_2008),
        "curved": Method("monte_carlo._bundles:curved", papers.BALLS_2008),
        "cells": Method("monte_carlo._bundles:cells", papers.BALLS_2008),
        "mesh": Method("monte_carlo._meshes:mesh", papers.BALLS_2008),
        "box": Method("monte_carlo._bodies:box", papers.BALLS_2008),
        "disk": Method("monte_carlo._bodies:cylinder", papers.BALLS_2008),
        "cylinder": Method("monte_carlo._bodies:cylinder", papers.BALLS_2008),
        "sphere": Method("monte_carlo._bodies:sphere", papers.BALLS_2008),
        "ellipse": Method("monte_carlo._bodies:ellipse", papers.BALLS_2008),
        "mask": Method("monte_carlo._bodies:mask", papers.BALLS_2008),
    },
)

PORES = MethodTable(
    "geometry.kind",
    __package__,
    {
        "box": Method("pores._exact_modes:box", papers.BATCHELOR_2008),
        "disk": Method("pores._exact_modes:disk", papers.BATCHELOR_2008),
        "cylinder": Method("pores._exact_modes:disk", papers.BATCHELOR_2008),
        "sphere": Method("pores._exact_modes:sphere", papers.BATCHELOR_2008),
        "ellipse": Method("pores._grid_modes:ellipse", papers.BATCHELOR_2008),
        "mask": Method("pores._grid_modes:mask", papers.BATCHELOR_2008),
    },
)
