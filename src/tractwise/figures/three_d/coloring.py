"""The colors of streamlines: by direction, by bundle, or by the values of a map."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import DataError, OptionError, check_choice
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.map_names import map_name
from tractwise.core.overlap import check_overlap
from tractwise.core.tractogram import Tractogram, owners, tangents_of
from tractwise.figures.colors import stored_color

_NO_VALUE = 0.6  # gray
_UNPAIRED = 8  # bundles at most, of which the left and the right differ in color


class ColorBar(NamedTuple):
    """A label, the values at its ends, and rows of RGB from 0 to 1."""

    label: str
    low: float
    high: float
    colors: Array


def by_direction(tracts: Tractogram) -> Array:
    """Return red for left-right, green for front-back and blue for up-down, at each point."""
    tangents = np.abs(tangents_of(tracts)).astype(np.float32)
    tangents /= np.sqrt(np.einsum("ij,ij->i", tangents, tangents))[:, None] + 1e-12
    return 0.08 + 0.92 * tangents  # pure blue is too dark to show any shading


def by_bundle(bundles: Mapping[str, Tractogram], colors: Array) -> tuple[Array, dict[str, Array]]:
    """Return a color for each point, and the legend. A bundle keeps a color that it has."""
    is_paired = len(bundles) > _UNPAIRED
    legend: dict[str, Array] = {}
    rows = [np.zeros((0, 3))]
    for name, tracts in bundles.items():
        own = stored_color(tracts)
        kind = re.sub(r"(?i)_(left|right|l|r)$", "", name) if is_paired and own is None else name
        color = legend.setdefault(kind, colors[len(legend)] if own is None else own)
        tones = 0.86 + 0.14 * (owners(tracts) * 0.618 % 1)  # so that neighbors can be told apart
        rows.append(tones[:, None] * color)
    return np.concatenate(rows, dtype=np.float32), legend


def by_values(
    tracts: Tractogram, source: str | Image, ends: Sequence[float] | None, colormap: str
) -> tuple[Array, ColorBar]:
    """Color by a map, or by the name of data that the streamlines carry."""
    from matplotlib import colormaps

    if colormap not in colormaps:
        raise OptionError(
            f"Unknown `colormap` {colormap!r}. Give one of Matplotlib's, such as viridis or turbo."
        )
    label, values = _values(tracts, source)
    known = values[np.isfinite(values)]
    if ends is None:
        low, high = np.quantile(known, (0.02, 0.98)) if len(known) else (0.0, 1.0)
        ends = (low, high) if low < high else (low - (abs(low) or 1), low + (abs(low) or 1))
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise OptionError(f"`color_range` runs from a lower to a higher value, not {ends}.")
    table = colormaps[colormap](np.linspace(0, 1, 256))[:, :3].astype(np.float32)
    colors = table[np.interp(np.nan_to_num(values), ends, (0.5, 255.5)).astype(int)]
    colors[~np.isfinite(values)] = _NO_VALUE
    return colors, ColorBar(label, float(ends[0]), float(ends[1]), table)


def _values(tracts: Tractogram, source: str | Image) -> tuple[str, Array]:
    if isinstance(source, Image):
        name = source.name or "Map"
        check_overlap(tracts, source.grid, "the tractogram", name)
        label, values = map_name(name).axis, source.sample(tracts.points)
    elif source in tracts.point_data:
        label, values = map_name(source).axis, tracts.point_data[source]
    elif source in tracts.streamline_data:
        label, values = map_name(source).axis, tracts.streamline_data[source][owners(tracts)]
    else:
        own = [*tracts.point_data, *tracts.streamline_data]
        check_choice("color", source, ["direction", "bundle", "length", *own])
        label, values = "Length (mm)", tracts.lengths[owners(tracts)]
    if values.size != len(tracts.points):
        raise DataError(f"`color` needs one value at each point, and {label} has several.")
    return label, values.reshape(-1).astype(np.float64)
