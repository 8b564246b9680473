"""Folders of numbered bundles, with a table and a picture."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tractwise.core.tractogram import Tractogram
from tractwise.figures.bundles import bundles_picture
from tractwise.workflows._folder import Folder

BUNDLE_FILES = ("bundles.csv", "bundles.png")


def bundle_files(count: int) -> list[str]:
    """Return the names of `count` numbered bundles."""
    return [f"bundle_{n:02d}.tck" for n in range(1, count + 1)]


def bundle_table(bundles: Sequence[Tractogram], columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return a table of `columns`, and then each bundle's count and mean length."""
    lengths = [float(np.mean(bundle.lengths)) for bundle in bundles]
    return pd.DataFrame({**columns, "count": list(map(len, bundles)), "length_mm": lengths})


def write_bundles(folder: Folder, bundles: Sequence[Tractogram]) -> pd.DataFrame:
    """Write numbered bundles, their table, and their picture."""
    files = bundle_files(len(bundles))
    table = bundle_table(bundles, {"file": files})
    folder.write({**dict(zip(files, bundles, strict=True)), "bundles.csv": table})
    bundles_picture(bundles).save(folder.stage / "bundles.png")
    return table
