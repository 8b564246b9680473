"""Folders of numbered bundles, with a table and a picture."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tractwise.core._image import Image
from tractwise.core._tractogram import Tractogram
from tractwise.figures._bundles import bundles_picture
from tractwise.workflows._folder import Folder

BUNDLE_FILES = ("bundles.csv", "bundles.png")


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
