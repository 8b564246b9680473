"""tractwise connectome."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import tractwise as tw
from tractwise._runtime.options import AdultLength
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import TractOptions, option

_RADIUS = AdultLength(4)


def connectome(
    tracts: Annotated[Path, Argument(metavar="TRACTS", help="A tractogram.")],
    labels: Annotated[Path, Argument(metavar="LABELS", help="A parcellation (label image).")],
    output: Annotated[Path, option("FILE.csv", "The connectome to write.", "--output", "-o")],
    reading: TractOptions,
    shared: Shared,
    radius: Annotated[
        float,
        option(
            "MM",
            "Radial search from an endpoint to a label. The default follows the anatomy's size.",
        ),
    ] = _RADIUS,
) -> Outcome:
    """Count streamlines between a parcellation's regions.

    The matrix is symmetric, with the labels as its first row and column.

    For example:

        tractwise connectome tracts.tck labels.nii.gz -o matrix.csv
    """
    from tractwise.io.atomic.output import check_free

    check_free([output], shared.force)
    loaded = reading.load(tracts)
    table = tw.stats.connectome(loaded, tw.load_image(labels), radius=radius)
    tw.save(table.reset_index(), output, force=shared.force)
    counted = len(loaded) - table.attrs["unassigned"]
    return Outcome(
        {"output": output, "regions": len(table), "counted": counted, **table.attrs},
        f"Wrote {output}: {counted:,} of {len(loaded):,} streamlines have both ends in the "
        f"{len(table)} regions.",
    )
