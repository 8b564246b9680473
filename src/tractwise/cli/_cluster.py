"""tractwise cluster."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tractwise.bundles.methods import CLUSTERERS
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import OutputFolder, TractOptions, option


@dataclass
class ClusterOptions:
    """How to cluster."""

    method: Annotated[
        str,
        option(
            "NAME",
            f"One of: {CLUSTERERS}. The first finds natural groups, and the second groups of "
            "one width.",
        ),
    ] = "similar"
    min_size: Annotated[
        int | None,
        option("N", "The fewest streamlines of a bundle.  [default: 0.1% of all, and at least 3]"),
    ] = None
    within: Annotated[
        float | None,
        option(
            "MM",
            "How near a bundle's streamlines must be to their mean, as a root mean square.  "
            "[default: 25; cosine: 15]",
        ),
    ] = None
    neighbors: Annotated[int | None, option("K", "similar: links per fiber.  [default: 12]")] = None
    threshold: Annotated[
        float | None,
        option("T", "similar: the least similarity of linked fibers, 0 to 1.  [default: 0.16]"),
    ] = None
    scale: Annotated[
        float | None,
        option("MM", "similar: the distance over which similarity falls off.  [default: 10]"),
    ] = None
    mutual: Annotated[
        bool | None,
        Option(help="similar: link only fibers that choose each other.  [default: mutual]"),
    ] = None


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
    table = write_clusters(tracts, output, force=shared.force, **given(options))
    left = len(tracts) - int(table["count"].sum())
    return Outcome(
        {"output": output, "bundles": table.to_dict("records"), "unclustered": left},
        f"Wrote {output}: {len(table)} bundles; {left:,} of {len(tracts):,} are in none.",
    )
