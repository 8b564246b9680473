"""Pictures of a connectome, and of the regions that it joins."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image as Picture

from tractwise.core.grid import reorder
from tractwise.core.image import Image
from tractwise.figures.plots import literal, to_picture

_MOST_NAMES = 130


def connectome_plot(table: pd.DataFrame, unit: str) -> Figure:
    """Draw a matrix on a logarithmic scale. Pairs that nothing joins are white."""
    values, count = table.to_numpy(float), len(table)
    size = min(4.5 + count / 16, 11)
    figure = Figure(figsize=(size + 1, size), layout="constrained")
    axes, joined = figure.add_subplot(), values[values > 0]
    scale = LogNorm(joined.min(), 1.001 * joined.max()) if len(joined) else LogNorm(1, 10)
    shown = axes.imshow(
        np.ma.masked_less_equal(values, 0), "viridis", scale, interpolation="nearest"
    )
    figure.colorbar(shown, shrink=0.6, label=unit)
    ticks = range(0, count, -(-count // _MOST_NAMES))
    names, points = [literal(table.index[n])[:40] for n in ticks], min(9, 520 / len(ticks))
    axes.set_xticks(ticks, names, rotation=90, fontsize=points)
    axes.set_yticks(ticks, names, fontsize=points)
    axes.tick_params(length=0)
    return figure


def parcellation_picture(labels: Image, fa: Image) -> Picture.Image:
    """Draw the regions over FA in four slices, to show whether they lie on the gray matter."""
    data, grid = reorder(labels.data, labels.grid)
    middle = np.argwhere(data).mean(axis=0)
    figure = Figure(figsize=(12, 3.4), facecolor="black")
    for n, (axis, mm) in enumerate([(2, 0), (2, 30), (1, 0), (0, -25)]):
        index = int(np.clip(middle[axis] + mm / grid.voxel_size[axis], 0, grid.shape[axis] - 1))
        voxels = np.indices(data.take(0, axis).shape).transpose(1, 2, 0)
        gray = fa.sample(grid.to_world(np.insert(voxels, axis, index, axis=2)), outside=0)
        regions = data.take(index, axis)[..., None]
        colors = colormaps["hsv"](regions[..., 0] * 0.381966 % 1)[..., :3]
        shade = np.clip(gray[..., None] / 0.7, 0, 1)
        pixels = np.where(regions != 0, 0.55 * shade + 0.45 * colors, shade)
        axes, (width, height) = (
            figure.add_axes((n / 4, 0, 0.25, 1)),
            np.delete(grid.voxel_size, axis),
        )
        axes.imshow(pixels.swapaxes(0, 1), origin="lower", aspect=height / width)
        axes.text(0.02, 0.5, "P" if axis == 0 else "L", color="white", transform=axes.transAxes)
        axes.set_axis_off()
    return to_picture(figure)
