"""tractwise connect."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import tractwise as tw
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import (
    Field,
    FieldOptions,
    Mask,
    OutputFolder,
    Seed,
    option,
    region,
)
from tractwise.pathways.methods import CONNECTORS, error_rates

if TYPE_CHECKING:
    import pandas as pd

Number = float | None
_NOTHING = "Nothing connects these regions."
_NOT_OF_REJECTED = ["cost", "p_value", "count", "bridged_mm"]


@dataclass
class ConnectOptions:
    """How to connect."""

    method: Annotated[str, option("NAME", f"One of: {CONNECTORS}.")] = "global"
    count: Annotated[int, option("N", "The most streamlines of a bundle.")] = 100
    min_fa: Annotated[float, option("X", "Below this FA, a direction does not count.")] = 0.2
    max_gap: Annotated[float, option("MM", "The longest stretch without fibers to bridge.")] = 18.0
    check_support: Annotated[bool, Option(help="Reject routes that fail the test of support.")] = (
        True
    )
    fiber_weight: Annotated[
        Number,
        option(
            "X",
            "global: the weight of following fibers against smoothness, 0.1 to 10.  [default: 2]",
        ),
    ] = None
    alpha: Annotated[Number, option("P", "global: the level of significance.  [default: 0.05]")] = (
        None
    )
    nulls: Annotated[
        int | None, option("N", "global: how many random fields the test searches.  [default: 5]")
    ] = None
    branch_fa: Annotated[
        Number, option("X", "graph-search, gtract: branch below this FA.  [default: 0.35]")
    ] = None
    branch_angle: Annotated[
        Number, option("DEG", "graph-search, gtract: or at this turn.  [default: 30]")
    ] = None
    guide_angle: Annotated[
        Number,
        option("DEG", "gtract: how far the tensor's axis may stray from the guide.  [default: 25]"),
    ] = None
    across: Annotated[
        Number,
        option("X", "fast-marching, volumetric: the cost of a mm across the fibers.  [default: 8]"),
    ] = None
    fa_weight: Annotated[
        Number, option("W", "fast-marching, volumetric: FA's share in the speed.  [default: 0.8]")
    ] = None
    extra_cost: Annotated[
        Number,
        option(
            "X", "volumetric: take paths that cost this share more than the best.  [default: 0.3]"
        ),
    ] = None
    training: Annotated[
        list[Path] | None,
        option("TRACTS", "prior: one subject's paths, in this scan's space. Repeatable."),
    ] = None
    scan: Annotated[
        Path | None,
        option("SCAN", "prior: the measured signal.  [default: what the tensors predict]"),
    ] = None
    prior_weight: Annotated[
        Number, option("W", "prior: the weight of the training paths.  [default: 1]")
    ] = None
    stiffness: Annotated[
        Number, option("W", "strands: the weight of straightness.  [default: 0.5]")
    ] = None
    alignment: Annotated[
        Number, option("W", "strands: the weight of following fibers.  [default: 1]")
    ] = None
    repulsion: Annotated[
        Number, option("W", "strands: the weight of keeping apart.  [default: 0.3]")
    ] = None
    seed: Seed = 0


def connect(
    field: Field,
    output: OutputFolder,
    options: ConnectOptions,
    source: FieldOptions,
    shared: Shared,
    regions: Annotated[
        list[str] | None, Argument(metavar="REGION", help="Two or more that do not overlap.")
    ] = None,
    mask: Mask = None,
) -> Outcome:
    """Find every bundle between regions, and test each.

    It writes bundle_01.tck and so on, best first, bundles.csv and bundles.png. A route's support is
    the share of test streamlines that get through its weakest 40 mm, and the picture rings that
    place. Routes that fail are in rejected.csv with the reason, rejected.trx and rejected.png.

    Judge a route by its support. The p-value of the method global says only that fibers run along
    it, which holds for a patchwork of bundles too.

    For example:

        tractwise connect out sphere:20,-20,0,6 sphere:25,-20,55,8 -o routes
    """
    from tractwise.workflows.connect import write_connections

    places, settings = [tw.load_region(text) for text in regions or ()], given(options)
    if options.training:
        settings["training"] = [tw.load_tractogram(path) for path in options.training]
    if options.scan:
        settings["scan"] = tw.load_scan(options.scan)
    tensors = source.field(field)
    accepted, rejected = write_connections(
        tensors, places, output, mask=region(mask), force=shared.force, **settings
    )
    lines = [f"Wrote {output}.", _listed(accepted) if len(accepted) else _NOTHING]
    if len(rejected):
        lines += ["", "Rejected:", _listed(rejected.drop(columns=_NOT_OF_REJECTED))]
    if options.check_support and (rates := error_rates(options.method)):
        lines += ["", rates]
    tables = {"bundles": accepted.to_dict("records"), "rejected": rejected.to_dict("records")}
    return Outcome({"output": output, **tables}, "\n".join(lines))


def _listed(table: "pd.DataFrame") -> str:
    """Lay out a table of routes, with the weakest place in one column and no empty one."""
    place = table[["weakest_x", "weakest_y", "weakest_z"]]
    table = table.drop(columns=place.columns)
    if place.notna().all(axis=None):
        points = [",".join(str(round(mm)) for mm in point) for point in place.to_numpy()]
        table.insert(table.columns.get_loc("support") + 1, "weakest", points)
    shown = table.replace("", None).dropna(axis="columns", how="all")
    return str(shown.fillna({"reason": ""}).to_string(index=False, float_format="{:.3g}".format))
