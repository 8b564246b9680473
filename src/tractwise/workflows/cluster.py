"""Clustering streamlines, from file to file."""

from typing import Any

import pandas as pd

from tractwise._runtime.types import AnyPath
from tractwise.bundles.clustering import cluster
from tractwise.bundles.methods import CLUSTERERS, METHOD
from tractwise.core.cosine import CosineSeries
from tractwise.core.scale import in_force, tract_scale
from tractwise.core.tractogram import Tractogram
from tractwise.io.tracts.load import load_tractogram
from tractwise.workflows._bundle_folder import BUNDLE_FILES, write_bundles
from tractwise.workflows._folder import output_folder


def write_clusters(
    tracts: Tractogram | AnyPath,
    output: AnyPath,
    *,
    method: str = METHOD.default,
    force: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Cluster streamlines, and write each bundle to a file."""
    names = [*BUNDLE_FILES, "means.tck", "unclustered.tck"]
    with output_folder(output, names, "tractwise cluster", force, ["bundle_*"]) as folder:
        whole = tracts if isinstance(tracts, Tractogram) else load_tractogram(tracts)
        bare = Tractogram(whole.points, whole.offsets, grid=whole.grid)
        clustered = cluster(bare, method=method, **options)
        bundles = [bare[members] for members in clustered.groups.values()]
        means = Tractogram.concatenate(CosineSeries.fit(b).mean().tractogram() for b in bundles)
        folder.write(
            {"means.tck": means, "unclustered.tck": bare[clustered.streamline_data["bundle"] == 0]}
        )
        folder.parameters = in_force(
            {"method": method, **CLUSTERERS.defaults(method), **options}, tract_scale(bare)
        )
        folder.papers.append(CLUSTERERS[method].paper)
        return write_bundles(folder, bundles)
