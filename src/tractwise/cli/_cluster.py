"""tractwise cluster."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import tractwise as tw
from tractwise.bundles._methods import CLUSTERERS
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import OutputFolder, Reference, VtkSpace, option


@dataclass
class ClusterOptions:
    """How to cluster."""

    method: Annotated[str, option("NAME", f"One of: {CLUSTERERS}.")] = "similar"
    min_size: Annotated[
        int | None, option("N", "The least streamlines of a bundle.  [default: 0.1%, or 3]")
    ] = None
    within: Annotated[
        float | None, option("MM", "How near mean tracts must be.  [default: 25; cosine: 15]")
    ] = None
    neighbors: Annotated[int | None, option("K", "similar: links per fiber.  [default: 12]")] = None
    threshold: Annotated[
        float | None, option("T", "similar: the least similarity.  [default: 0.16]")
    ] = None
    scale: Annotated[
        float | None, option("MM", "similar: the distance scale C.  [default: 10]")
    ] = None
    mutual: Annotated[
        bool | None,
        Option(help="similar: link only fibers that choose each other.  [default: mutual]"),
    ] = None


def cluster(
    source: Annotated[Path, Argument(metavar="IN", help="A tractogram.")],
    output: OutputFolder,
    options: ClusterOptions,
    shared: Shared,
    reference: Reference = None,
    vtk_space: VtkSpace = None,
) -> Outcome:
    """Sort streamlines into bundles."""
    from tractwise.workflows._bundle_folder import write_clusters

    tracts = tw.load_tractogram(source, reference=reference, vtk_space=vtk_space)
    table = write_clusters(tracts, output, force=shared.force, **given(options))
    left = len(tracts) - int(table["count"].sum())
    return Outcome(
        {"output": output, "bundles": table.to_dict("records"), "unclustered": left},
        f"Wrote {output}: {len(table)} bundles; {left:,} of {len(tracts):,} are in none.",
    )
