"""tractwise connect."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._flags import Flags, of_methods
from tractwise.cli._options import (
    Field,
    FieldOptions,
    Mask,
    OutputFolder,
    region,
)
from tractwise.pathways.methods import CHECK_SUPPORT, CONNECTING, CONNECTORS, METHOD, error_rates

if TYPE_CHECKING:
    import pandas as pd

_NOTHING = "Nothing connects these regions."
_HIDDEN_FOR_REJECTED = ["cost", "p_value", "count", "bridged_mm"]


class ConnectOptions(Flags, options=[*CONNECTING, *of_methods(CONNECTORS)]):
    """Pathway search."""


def connect(
    field: Field,
    output: OutputFolder,
    options: ConnectOptions,
    source: FieldOptions,
    shared: Shared,
    regions: Annotated[
        list[str] | None, Argument(metavar="REGION", help="Two or more ROIs that do not overlap.")
    ] = None,
    mask: Mask = None,
) -> Outcome:
    """Find every bundle between ROIs, and test each.

    It writes bundle_01.tck and so on, best first, bundles.csv and bundles.png. A route's support is
    the fraction of test streamlines that get through its weakest 40 mm, and the picture circles
    that place. Routes that fail are in rejected.csv with the reason, rejected.trx and rejected.png.

    Judge a route by its support. The p-value of the method global says only that fibers run along
    it, which holds for a patchwork of bundles too.

    For example:

        tractwise connect out sphere:20,-20,0,6 sphere:25,-20,55,8 -o routes
    """
    from tractwise.core.scale import anatomy_scale, decimals
    from tractwise.workflows.connect import write_connections

    rois = [tw.load_region(text) for text in regions or ()]
    settings = options.arguments()
    tensors = source.field(field)
    accepted, rejected = write_connections(
        tensors, rois, output, mask=region(mask), force=shared.force, **settings
    )
    digits = decimals(anatomy_scale(tensors.mask))
    lines = [f"Wrote {output}.", _format_routes(accepted, digits) if len(accepted) else _NOTHING]
    if len(rejected):
        lines += [
            "",
            "Rejected:",
            _format_routes(rejected.drop(columns=_HIDDEN_FOR_REJECTED), digits),
        ]
    rates = error_rates(settings.get("method", METHOD.default))
    if rates and settings.get("check_support", CHECK_SUPPORT.default):
        lines += ["", rates]
    tables = {"bundles": accepted.to_dict("records"), "rejected": rejected.to_dict("records")}
    return Outcome({"output": output, **tables}, "\n".join(lines))


def _format_routes(table: "pd.DataFrame", digits: int) -> str:
    """Lay out a table of routes, with the weakest place in one column and no empty columns."""
    place = table[["weakest_x", "weakest_y", "weakest_z"]]
    table = table.drop(columns=place.columns)
    if place.notna().all(axis=None):
        points = [",".join(f"{mm:z.{digits}f}" for mm in point) for point in place.to_numpy()]
        table.insert(table.columns.get_loc("support") + 1, "weakest", points)
    shown = table.replace("", None).dropna(axis="columns", how="all")
    return str(shown.fillna({"reason": ""}).to_string(index=False, float_format="{:.3g}".format))
