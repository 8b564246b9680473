"""tractwise connect."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import tractwise as tw
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import (
    AllowOutside,
    Field,
    Mask,
    OdfFormat,
    OutputFolder,
    Seed,
    TensorFormat,
    option,
    region,
)
from tractwise.pathways._methods import CONNECTORS

Number = float | None


@dataclass
class ConnectOptions:
    """How to connect."""

    method: Annotated[str, option("NAME", f"One of: {CONNECTORS}.")] = "global"
    count: Annotated[int, option("N", "The most streamlines of a bundle.")] = 100
    min_fa: Annotated[float, option("X", "Below this FA, a direction does not count.")] = 0.2
    max_gap: Annotated[float, option("MM", "The longest stretch without fibers to bridge.")] = 18.0
    check_support: Annotated[bool, Option(help="Drop routes that hop between bundles.")] = True
    fiber_weight: Annotated[
        Number, option("X", "global: fibers against smoothness.  [default: 2]")
    ] = None
    alpha: Annotated[Number, option("P", "global: the level of the test.  [default: 0.05]")] = None
    nulls: Annotated[int | None, option("N", "global: random fields to search.  [default: 5]")] = (
        None
    )
    branch_fa: Annotated[Number, option("X", "graph-search: branch below it.  [default: 0.35]")] = (
        None
    )
    branch_angle: Annotated[
        Number, option("DEG", "graph-search: or at this turn.  [default: 30]")
    ] = None
    guide_angle: Annotated[
        Number, option("DEG", "gtract: how far v1 may stray.  [default: 25]")
    ] = None
    across: Annotated[Number, option("X", "fast-marching: cost across fibers.  [default: 8]")] = (
        None
    )
    fa_weight: Annotated[
        Number, option("W", "fast-marching: FA's part in speed.  [default: 0.8]")
    ] = None
    extra_cost: Annotated[
        Number, option("X", "volumetric: extra cost allowed.  [default: 0.3]")
    ] = None
    training: Annotated[
        list[Path] | None, option("TRACTS", "prior: one subject's paths. Repeatable.")
    ] = None
    scan: Annotated[
        Path | None, option("SCAN", "prior: the signal.  [default: as tensors predict]")
    ] = None
    prior_weight: Annotated[Number, option("W", "prior: its weight.  [default: 1]")] = None
    stiffness: Annotated[Number, option("W", "strands: its weight.  [default: 0.5]")] = None
    alignment: Annotated[Number, option("W", "strands: its weight.  [default: 1]")] = None
    repulsion: Annotated[Number, option("W", "strands: its weight.  [default: 0.3]")] = None
    seed: Seed = 0


def connect(
    field: Field,
    output: OutputFolder,
    options: ConnectOptions,
    shared: Shared,
    regions: Annotated[list[str] | None, Argument(metavar="REGION", help="Two or more.")] = None,
    mask: Mask = None,
    tensor_format: TensorFormat = None,
    odf_format: OdfFormat = None,
    allow_outside: AllowOutside = False,
) -> Outcome:
    """Find every bundle between regions, and test each.

    A REGION is a mask file, labels.nii.gz:17, or sphere:x,y,z,r in world mm.
    """
    from tractwise.workflows._connecting import write_connections

    places, settings = [tw.load_region(text) for text in regions or ()], given(options)
    if options.training:
        settings["training"] = [tw.load_tractogram(path) for path in options.training]
    if options.scan:
        settings["scan"] = tw.load_scan(options.scan)
    tensors = tw.load_field(
        field, tensor_format=tensor_format, odf_format=odf_format, allow_outside=allow_outside
    )
    table = write_connections(
        tensors, places, output, mask=region(mask), force=shared.force, **settings
    )
    found = (
        table.to_string(index=False, float_format="{:.3g}".format, na_rep="none")
        if len(table)
        else "Nothing connects these regions."
    )
    return Outcome(
        {"output": output, "bundles": table.to_dict("records")}, f"Wrote {output}.\n{found}"
    )
