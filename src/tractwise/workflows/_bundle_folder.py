"""Folders of numbered bundles, with a table and a picture."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tractwise.bundles._clustering import cluster
from tractwise.bundles._methods import CLUSTERERS
from tractwise.core._cosine import CosineSeries
from tractwise.core._image import Image
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import AnyPath
from tractwise.figures._bundles import bundles_picture
from tractwise.io._tractograms import load_tractogram
from tractwise.workflows._folder import Folder, output_folder

BUNDLE_FILES = ("bundles.csv", "bundles.png")


def write_clusters(
    tracts: Tractogram | AnyPath,
    output: AnyPath,
    *,
    method: str = "similar",
    force: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Cluster streamlines, and write each bundle to a file."""
    names = [*BUNDLE_FILES, "means.tck", "unclustered.tck"]
    with output_folder(output, names, "tractwise cluster", force, "bundle_*") as folder:
        whole = tracts if isinstance(tracts, Tractogram) else load_tractogram(tracts)
        bare = Tractogram(whole.points, whole.offsets, grid=whole.grid)
        found = cluster(bare, method=method, **options)
        bundles = [bare[members] for members in found.groups.values()]
        means = Tractogram.concatenate(CosineSeries.fit(b).mean().tractogram() for b in bundles)
        folder.write(
            {"means.tck": means, "unclustered.tck": bare[found.streamline_data["bundle"] == 0]}
        )
        folder.parameters = {"method": method, **CLUSTERERS.defaults(method), **options}
        folder.papers.append(CLUSTERERS.paper(method))
        return write_bundles(folder, bundles)


def write_bundles(
    folder: Folder,
    bundles: Sequence[Tractogram],
    columns: Mapping[str, Sequence[Any]] | None = None,
    under: Image | None = None,
) -> pd.DataFrame:
    """Write numbered bundles, their table with any further columns, and their picture."""
    files = [f"bundle_{n:02d}.tck" for n in range(1, len(bundles) + 1)]
    table = pd.DataFrame(
        {
            "file": files,
            **(columns or {}),
            "count": [len(bundle) for bundle in bundles],
            "length_mm": [float(np.mean(bundle.lengths)) for bundle in bundles],
        }
    )
    folder.write({**dict(zip(files, bundles, strict=True)), "bundles.csv": table})
    bundles_picture(bundles, under).save(folder.stage / "bundles.png")
    return table
