"""What a study finds, and its multiple comparison corrections."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from tractwise._runtime.types import Array
from tractwise.core.image import Image


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result of a study. ``print`` gives it in words.

    Attributes
    ----------
    table : DataFrame
        Tidy: a row per node, region, voxel or whatever else was tested.
    summary : dict
        Overall statistics, and the subjects that were left out.
    text : str
        The summary as text.
    details : dict of str to DataFrame
        Further tables.
    maps : dict of str to Image
        The table's columns as images, if voxels were tested.
    """

    table: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    text: str = field(repr=False)
    details: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    maps: Mapping[str, Image] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        return self.text


def fdr(p_values: Array) -> Array:
    """Adjust p-values for the FDR (Benjamini-Hochberg). NaN marks no test, and does not count."""
    adjusted, tested = np.full(len(p_values), np.nan), np.isfinite(p_values)
    if tested.any():
        adjusted[tested] = false_discovery_control(p_values[tested])
    return adjusted


def shuffles(count: int, permutations: int, seed: int) -> Array:
    """Return permutations of `count` items, as rows; the first is the identity."""
    orders = np.tile(np.arange(count), (permutations + 1, 1))
    orders[1:] = np.random.default_rng(seed).permuted(orders[1:], axis=1)
    return orders
