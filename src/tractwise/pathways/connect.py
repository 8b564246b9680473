"""Routes between regions, by any method."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_count, check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.options import SEED
from tractwise._runtime.public import options_of
from tractwise._runtime.types import Bools
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, as_tensors
from tractwise.core.passage import pack_region, passes_through
from tractwise.core.regions import Region, as_list, rasterize_some
from tractwise.core.scale import anatomy_scale, at_adult_size, notice_scale, rescaled
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._axes import pack_axes
from tractwise.pathways._curves import as_curves, costs_of
from tractwise.pathways._fibers import pack_fibers
from tractwise.pathways._pair import Bundle, Pair
from tractwise.pathways.methods import (
    CHECK_SUPPORT,
    CONNECTORS,
    COUNT,
    FIBER_WEIGHT,
    MAX_GAP,
    METHOD,
    MIN_FA,
)

# The methods whose source is the first region.
_ONE_WAY = ("graph-search", "gtract", "fast-marching", "strands")


@dataclass(frozen=True, eq=False)
class Route:
    """One bundle between two regions.

    Attributes
    ----------
    tracts : Tractogram
        Its streamlines, which run from the first of `regions` to the second.
    regions : tuple of 2 int
        Their indices in the list that was given, counting from 0.
    cost : float
        Wu's cost of its best curve; lower is better.
    p_value : float
        The chance of so low a cost in a field of random directions; NaN but for ``"global"``.
        A patchwork of real bundles has a low one too.
    support : float
        The fraction of test streamlines that get through its weakest 40 mm. It must reach 0.004.
        `support`, `weakest` and `bridged` are NaN for ``"strands"``.
    weakest : tuple of 3 float
        The place where it is weakest, or where it fails, in world mm.
    bridged : float
        How many mm of it have no fibers, as in a lesion. There its course is a guess.
    reason : str
        Why it fails, such as ``"crosses CSF"``; empty if it passes.
    """

    tracts: Tractogram
    regions: tuple[int, int]
    cost: float
    p_value: float
    support: float = np.nan
    weakest: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    bridged: float = np.nan
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Connections:
    """What joins some regions.

    Attributes
    ----------
    routes : list of Route
        Best first. It is empty if nothing connects them.
    images : mapping of str to Image
        ``cost``, ``pathway`` or ``posterior``, from the methods that make them. With more than two
        regions, each name ends in the pair's numbers, counting from 1: ``cost_1_3``.
    rejected : list of Route
        Up to three of the routes that fail for each pair, the best supported first.
    """

    routes: list[Route]
    images: Mapping[str, Image]
    rejected: list[Route] = dataclasses.field(default_factory=list)


@options_of(CONNECTORS)
@papers.cites(*CONNECTORS.papers)
def connect(
    field: Field,
    regions: Sequence[Region],
    *,
    method: str = METHOD.default,
    mask: Region | None = None,
    count: int = COUNT.default,
    min_fa: float = MIN_FA.default,
    max_gap: float = MAX_GAP.default,
    check_support: bool = CHECK_SUPPORT.default,
    seed: int = SEED.default,
    **options: Any,
) -> Connections:
    """Find the bundles that join each pair of some regions.

    Parameters
    ----------
    field : TensorField, OdfField or Peaks
        What to follow. Where fibers cross, a route is judged by the nearest peak.
    regions : sequence of Image or Sphere
        Two or more that do not overlap. A bundle that passes through a third is reported as its
        parts. ``"prior"`` can take its regions from its training paths instead.
    method : str, optional
        ``"global"`` finds every distinct bundle, each with a p-value [1]_. The others are
        ``"graph-search"``, ``"gtract"``, ``"fast-marching"``, ``"volumetric"``, ``"prior"`` and
        ``"strands"``. All but ``"strands"`` put their routes to the same test of support.
    mask : Image or Sphere, optional
        Keep to this, such as one muscle, within the field's own mask.
    count : int, optional
        The most streamlines of a bundle.
    min_fa : float, optional
        Around this anisotropy, a voxel's direction ceases to count.
    max_gap : float, optional
        The longest stretch without fibers that a route may bridge, in mm. The default, like
        every length within the methods, follows the size of the anatomy.
    check_support : bool, optional
        Reject routes that cross a longer gap or CSF, or that change from one bundle to another.
        If false, they are among the routes, with their `reason`.
    seed : int, optional
        Fixes the random numbers. The result is the same for any number of threads.
    **options
        The method's own. ``"global"``: `fiber_weight` (Wu's α, the weight of the fibers against
        smoothness, 0.1 to 10), `alpha` (the level of significance) and `nulls` (how many random
        fields). ``"graph-search"``: `branch_fa` and `branch_angle` (degrees); ``"gtract"``: also
        `guide_angle`. ``"fast-marching"``: `across` (the cost of a mm across the fibers) and
        `fa_weight`; ``"volumetric"``: also `extra_cost`, a fraction of the least. ``"prior"``:
        `training` (a tractogram per subject, in this world), `scan` (in place of the signal that
        the tensors predict) and `prior_weight`. ``"strands"``: the weights `stiffness`, `alignment`
        and `repulsion`.

    Returns
    -------
    Connections
    """
    CONNECTORS.get(method, **options)
    check_count("count", count)
    check_range("min_fa", min_fa, 0, 1, above=True)
    check_range("max_gap", max_gap, 0)
    check_count("seed", seed, 0)
    rois, scale = as_list(regions), anatomy_scale(field.mask)
    notice_scale(scale)
    if "training" in options:
        from tractwise.pathways._prior import check_training, regions_from

        options["training"] = check_training(options["training"], field.grid)
        rois = rois or [*rescaled(regions_from(rescaled(options["training"], 1 / scale)), scale)]
    inside = field.mask.data if mask is None else field.mask.data & rasterize_some(mask, field.grid)
    voxels = _region_voxels(rois, field, inside)
    # The methods and the test of support are written in the mm of an adult brain.
    own_grid, max_gap = field.grid, at_adult_size(max_gap, scale)
    field, rois, options = rescaled((field, rois, options), 1 / scale)
    connector = CONNECTORS.get(method, **options)
    axes, grid = pack_axes(field, inside, min_fa)
    fibers = pack_fibers(field, inside, min_fa)
    tensors = as_tensors(field)
    centers = [
        field.grid.to_world(np.argwhere(roi_voxels)).mean(axis=0).round(3).tolist()
        for roi_voxels in voxels
    ]
    routes: list[Route] = []
    rejected: list[Route] = []
    images: dict[str, Image] = {}
    for i, j in combinations(range(len(rois)), 2):
        # Order the regions by world position, so that swapping them changes nothing.
        is_swapped = centers[j] < centers[i] and method not in _ONE_WAY
        start, end = (rois[j], rois[i]) if is_swapped else (rois[i], rois[j])
        pair = Pair(
            tensors, start, end, axes, fibers, grid, count, min_fa, max_gap, check_support, seed
        )
        found = connector(pair)
        suffix = f"_{i + 1}_{j + 1}" if len(rois) > 2 else ""
        images |= {name + suffix: replace(image, name=name) for name, image in found.images.items()}
        other_rois = [pack_region(region) for n, region in enumerate(rois) if n not in (i, j)]
        for kept, bundles in (routes, found.bundles), (rejected, found.rejected):
            kept += [
                _as_route(pair, bundle, (i, j), is_swapped)
                for bundle in bundles
                if not any(passes_through(bundle.tracts, roi).mean() > 0.5 for roi in other_rois)
            ]
    if not routes and isinstance(field, TensorField):
        _notice_low_fa(field, voxels, min_fa)
    connections = Connections(sorted(routes, key=lambda route: route.cost), images, rejected)
    return connections if scale == 1 else _at_own_size(connections, scale, own_grid)


def describe(route: Route) -> str:
    """Say in a few words what the test of support found."""
    words = [f"support {route.support:.2g}"]
    if route.reason:
        words.append(route.reason)
    elif route.bridged:
        words.append(f"bridged over {route.bridged:.3g} mm")
    return ", ".join(words)


def _as_route(pair: Pair, bundle: Bundle, regions: tuple[int, int], is_swapped: bool) -> Route:
    tracts, support, cost, p_value = bundle
    if cost is None:
        cost = costs_of(pair.axes, FIBER_WEIGHT.default, as_curves(tracts)).min()
    lines = (line[::-1] if is_swapped else line for line in tracts)
    tracts = Tractogram.from_streamlines(lines, grid=pair.field.grid)
    return Route(tracts, regions, float(cost), p_value, *support)


def _at_own_size(connections: Connections, scale: float, grid: Grid) -> Connections:
    """Rescale what was found at adult size. An image of ``cost`` is in mm along fibers."""

    def route_at_size(route: Route) -> Route:
        x, y, z = (scale * mm for mm in route.weakest)
        return replace(
            route,
            tracts=replace(rescaled(route.tracts, scale), grid=grid),
            weakest=(x, y, z),
            bridged=scale * route.bridged,
            reason=re.sub(r"\d+(?= mm)", lambda mm: f"{scale * int(mm[0]):.3g}", route.reason),
        )

    images = {
        name: Image(
            image.data * scale if image.name == "cost" else image.data, grid.affine, image.name
        )
        for name, image in connections.images.items()
    }
    routes, rejected = (
        list(map(route_at_size, x)) for x in (connections.routes, connections.rejected)
    )
    return Connections(routes, images, rejected)


def _notice_low_fa(field: TensorField, regions: list[Bools], min_fa: float) -> None:
    for number, voxels in enumerate(regions, 1):
        if (field.fa.data[voxels] >= min_fa).mean() < 0.1:
            notice(
                "Routes",
                f"Hardly any of region {number} has an FA of {min_fa:g} or more. Let it reach into "
                "the fibers, or lower `min_fa` if these are less anisotropic than white matter.",
            )


def _region_voxels(regions: list[Region], field: Field, inside: Bools) -> list[Bools]:
    """Return each region's voxels in the mask, or say which region is wrong."""
    if len(regions) < 2:
        raise OptionError(f"Connecting needs two regions or more, not {len(regions)}.")
    names = [
        f"region {n} ({region.name})" if region.name else f"region {n}"
        for n, region in enumerate(regions, 1)
    ]
    voxels = []
    for name, region in zip(names, regions, strict=True):
        try:
            voxels.append(rasterize_some(region, field.grid) & inside)
        except DataError as error:
            raise DataError(f"Cannot use {name}: {error}") from None
        if not voxels[-1].any():
            raise DataError(
                f"Cannot use {name}: all of it lies outside the mask, so it has no tensors."
            )
    for i, j in combinations(range(len(regions)), 2):
        if shared := int((voxels[i] & voxels[j]).sum()):
            raise DataError(
                f"Regions must not overlap, but {names[i]} and {names[j]} share {shared} voxels."
            )
    return voxels
