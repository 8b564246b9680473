"""tractwise cluster."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from tractwise.bundles.methods import CLUSTERERS, METHOD, MIN_SIZE
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._flags import Flags, of_methods
from tractwise.cli._options import OutputFolder, TractOptions


class ClusterOptions(Flags, options=[METHOD, MIN_SIZE, *of_methods(CLUSTERERS)]):
    """Clustering."""


def cluster(
    source: Annotated[Path, Argument(metavar="IN", help="A tractogram.")],
    output: OutputFolder,
    options: ClusterOptions,
    reading: TractOptions,
    shared: Shared,
) -> Outcome:
    """Cluster a tractogram by shape.

    It writes bundle_01.tck and so on, largest first, means.tck (their centroids), unclustered.tck,
    bundles.csv and bundles.png.

    For example:

        tractwise cluster tracts.tck -o clusters
    """
    from tractwise.workflows.cluster import write_clusters

    tracts = reading.load(source)
    table = write_clusters(tracts, output, force=shared.force, **options.arguments())
    unclustered = len(tracts) - int(table["count"].sum())
    return Outcome(
        {"output": output, "bundles": table.to_dict("records"), "unclustered": unclustered},
        f"Wrote {output}: {len(table)} bundles; {unclustered:,} of {len(tracts):,} are in none.",
    )
