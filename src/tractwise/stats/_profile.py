"""Maps along a bundle, node by node."""

import numpy as np
import pandas as pd

from tractwise.core._errors import DataError, OptionError, check_count
from tractwise.core._overlap import check_overlap
from tractwise.core._resampling import resample
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import Array
from tractwise.stats._measure import Maps, named_maps

_DIRECTIONS = ("left to right", "posterior to anterior", "inferior to superior")


def profile(tracts: Tractogram, maps: Maps, *, nodes: int = 100, sd: bool = False) -> pd.DataFrame:
    """Average maps over a bundle at evenly spaced nodes from one end to the other.

    Streamlines are first turned to run alike: along the world axis on which the bundle's ends
    lie farthest apart, from left, posterior or inferior.

    Parameters
    ----------
    tracts : Tractogram
        One bundle. Each streamline counts once, whichever way it is stored.
    maps : Image, or a sequence or mapping of them
        3D maps, interpolated linearly. Values that are not finite are left out.
    nodes : int, optional
        How many.
    sd : bool, optional
        Add each map's standard deviation over the streamlines, as ``<name>_sd``.

    Returns
    -------
    DataFrame
        ``node``, from 0, and a column per map. ``attrs["direction"]`` says which way it runs.
    """
    check_count("nodes", nodes, 2)
    named = named_maps(maps)
    lines = resample(Tractogram(tracts.points, tracts.offsets), points=nodes).points
    if not len(lines):
        raise DataError("There are no streamlines to make a profile of.")
    points, direction = _run_alike(lines.reshape(-1, nodes, 3))
    table = pd.DataFrame({"node": np.arange(nodes)})
    for name, image in named:
        if name in table:
            raise OptionError(f"Two columns would be named {name!r}. Give that map another name.")
        check_overlap(tracts, image.grid, "the bundle", name)
        values = pd.DataFrame(image.sample(points)).replace([np.inf, -np.inf], np.nan)
        table[name] = values.mean()
        if sd:
            table[f"{name}_sd"] = values.std()
    table.attrs["direction"] = direction
    return table


def _run_alike(lines: Array) -> tuple[Array, str]:
    """Turn lines, shape (lines, nodes, 3), and say which way they then run."""
    # Reversing a line negates its odd part, so the principal odd part is the same for any storage.
    few = lines[:, np.linspace(0, lines.shape[1] - 1, 12).round().astype(int)].astype(np.float64)
    odd = (few - few[:, ::-1]).reshape(len(lines), -1)
    principal = np.linalg.eigh(odd.T @ odd)[1][:, -1]
    axis = int(np.abs(principal[-3:]).argmax())
    is_reversed = odd @ principal * principal[-3 + axis] < 0
    return np.where(is_reversed[:, None, None], lines[:, ::-1], lines), _DIRECTIONS[axis]
