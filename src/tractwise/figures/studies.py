"""The figures of studies: maps of results, ROC curves, response curves, and protocols."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tractwise.core.grid import reorder
from tractwise.core.image import Image
from tractwise.core.scale import decimals, grid_scale
from tractwise.figures.plots import COLORS, literal, panels
from tractwise.figures.profiles import band


def maps_plot(maps: Mapping[str, Image], marked: Mapping[str, Image]) -> Figure:
    """Draw a row of axial slices for each map, with its `marked` voxels outlined."""
    tested = np.any([reorder(m.data, m.grid)[0] != 0 for m in maps.values()], axis=0)
    per_slice = np.sum([reorder(m.data, m.grid)[0] for m in marked.values()], axis=(0, 1, 2))
    x, y, z = (
        np.flatnonzero(tested.any(axis=other) | ~tested.any()) for other in ((1, 2), (0, 2), (0, 1))
    )
    slices = z[((np.arange(6) + 0.5) * len(z) / 6).astype(int)]
    if per_slice.any():
        slices[np.abs(slices - per_slice.argmax()).argmin()] = per_slice.argmax()
    slices, box = np.unique(slices), np.s_[x[0] : x[-1] + 1, y[0] : y[-1] + 1]
    figure, axes = panels(len(maps) * len(slices), (max(2, 5 // len(slices)), 2.4), len(slices))
    for n, (name, image) in enumerate(maps.items()):
        row = axes[n * len(slices) :][: len(slices)]
        data, grid = reorder(image.data, image.grid)
        marks, top = reorder(marked[name].data, image.grid)[0], float(np.abs(data).max()) or 1
        style = (
            {"cmap": "RdBu_r", "vmin": -top} if data.min() < 0 else {"cmap": "viridis", "vmin": 0}
        )
        for panel, k in zip(row, slices, strict=True):
            values = np.where(tested, data, np.nan)[box][..., k].T
            aspect = grid.voxel_size[1] / grid.voxel_size[0]
            drawn = panel.imshow(values, origin="lower", vmax=top, aspect=aspect, **style)
            if (outline := np.pad(marks[box][..., k].T, 1).repeat(4, 0).repeat(4, 1)).any():
                extent = (-1.5, values.shape[1] + 0.5, -1.5, values.shape[0] + 0.5)
                panel.autoscale(False)  # or the outline's margin would shrink this slice
                panel.contour(outline, [0.5], colors="black", linewidths=0.8, extent=extent)
            height = grid.to_world([x.mean(), y.mean(), k])[2]
            title = f"z {height:.{decimals(grid_scale(grid))}f} mm"
            panel.set(title=title, xticks=[], yticks=[], frame_on=False)
        figure.colorbar(drawn, ax=row, label=literal(name), shrink=0.8)
    figure.suptitle("Outlined: significant. The patient's left is on the left.", fontsize=10)
    return figure


def roc_plot(curves: pd.DataFrame, performance: pd.DataFrame) -> Figure:
    """Plot each classifier's ROC curve."""
    figure, (axes,) = panels(1, (5, 4.6), 1)
    axes.plot((0, 1), (0, 1), ":", color="#999999")
    for row, color in zip(performance.itertuples(), COLORS, strict=False):
        curve = curves[curves["classifier"] == row.classifier]
        label = f"{row.classifier}: AUC {row.auc:.2f}, {row.accuracy:.0%} right"
        axes.plot(curve["false_rate"], curve["true_rate"], color=color, label=label)
    axes.set(xlabel="1 - specificity", ylabel="Sensitivity", title="Each patient left out in turn")
    axes.legend(loc="lower right", frameon=False)
    return figure


def curves_plot(curves: pd.DataFrame) -> Figure:
    """Plot each sequence's mean response, with one SD over the voxels."""
    figure, (axes,) = panels(1, (6, 3.8), 1)
    for n, (name, curve) in enumerate(curves.groupby("sequence", sort=False)):
        band(
            axes,
            curve["time"],
            curve["response"],
            curve["sd"],
            COLORS[n % len(COLORS)],
            literal(name),
        )
    axes.axhline(0, color="#999999", linewidth=0.8)
    title = "Mean of the active voxels" if curves["response"].count() else "No voxel is active"
    axes.set(xlabel="Time (s)", ylabel="Response, % per second of stimulus", title=title)
    axes.legend(frameon=False)
    return figure


def protocol_plot(table: pd.DataFrame) -> Figure:
    """Plot the SNR, the error and any entropy against the number of directions."""
    is_entropy = table["map"] == "entropy"
    figure, axes = panels(2 + is_entropy.any(), (4.4, 3.6), 3)
    for (name, rows), color in zip(table[~is_entropy].groupby("map"), COLORS, strict=False):
        for panel, column in zip(axes, ("snr_share", "error"), strict=False):
            panel.plot(
                rows["directions"], 100 * rows[column], ".-", color=color, label=name.upper()
            )
    axes[0].axhline(90, color="#999999", linestyle=":")
    axes[0].set(xlabel="Directions", ylabel="SNR, % of the full fit's")
    axes[1].set(xlabel="Directions", ylabel="Difference from the full fit, %")
    axes[1].legend(frameon=False)
    for panel in axes[2:]:
        panel.plot("directions", "mean", ".-", data=table[is_entropy], color=COLORS[0])
        panel.set(xlabel="Directions", ylabel="Entropy of the tensor distribution")
    return figure
