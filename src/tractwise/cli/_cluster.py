"""tractwise cluster."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from tractwise.bundles.methods import CLUSTERERS, METHOD, MIN_SIZE
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._flags import Flags, of_methods
from tractwise.cli._options import OutputFolder, TractOptions


class ClusterOptions(Flags, options=[METHOD, MIN_SIZE, *of_methods(CLUSTERERS)]):
    """How to cluster."""


def cluster(
    source: Annotated[Path, Argument(metavar="IN", help="A tractogram.")],
    output: OutputFolder,
    options: ClusterOptions,
    reading: TractOptions,
    shared: Shared,
) -> Outcome:
    """Sort streamlines into bundles.

    It writes bundle_01.tck and so on, largest first, their means.tck, unclustered.tck, bundles.csv
    and bundles.png.

    For example:

        tractwise cluster tracts.tck -o clusters
    """
    from tractwise.workflows.cluster import write_clusters

    tracts = reading.load(source)
    table = write_clusters(tracts, output, force=shared.force, **options.arguments())
    left = len(tracts) - int(table["count"].sum())
    return Outcome(
        {"output": output, "bundles": table.to_dict("records"), "unclustered": left},
        f"Wrote {output}: {len(table)} bundles; {left:,} of {len(tracts):,} are in none.",
    )
