"""Charts of a scan's checks, and what all charts share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image as Picture

from tractwise._runtime.types import Array, Bools
from tractwise.core.gradients import Gradients
from tractwise.quality.motion import Motion

COLORS = ("#2464b4", "#d1561b", "#1e8449", "#7d3c98")
_AXIS_COLORS = ("#c0392b", "#1e8449", "#2464b4")


def scheme_plot(gradients: Gradients) -> Picture.Image:
    """Draw the directions on the upper hemisphere, in an equal-area projection."""
    figure = Figure(figsize=(4, 3.6))
    axes = figure.add_axes((0.02, 0.02, 0.96, 0.96), aspect=1, xlim=(-1.2, 1.5), ylim=(-1.2, 1.2))
    azimuth = np.linspace(0, 2 * np.pi, 100)
    for radius in np.sqrt(1 - np.cos(np.radians([30, 60, 90]))):
        axes.plot(
            radius * np.cos(azimuth), radius * np.sin(azimuth), color="#cccccc", linewidth=0.8
        )
    for b, volumes in gradients.shells:
        if not gradients.is_b0[volumes[0]]:
            x, y, z = gradients.directions[volumes].T
            scale = np.where(z < 0, -1, 1) / np.sqrt(1 + np.abs(z))
            axes.scatter(x * scale, y * scale, s=22, alpha=0.75, zorder=3, label=f"b={b:.0f}")
    for letter, x, y in (("R", 1.1, 0), ("L", -1.1, 0), ("A", 0, 1.1), ("P", 0, -1.1)):
        axes.text(x, y, letter, ha="center", va="center", color="#555555")
    if len(gradients.shells) <= 7:
        axes.legend(loc="lower right", frameon=False, fontsize=8, handletextpad=0)
    axes.set_axis_off()
    return to_picture(figure)


def slices_plot(rejected: Bools) -> Picture.Image:
    """Mark the rejected slice images in a table of volumes and slices."""
    figure = Figure(figsize=(4, 3.6))
    axes = figure.add_axes((0.14, 0.13, 0.83, 0.84), xlabel="Volume", ylabel="Slice")
    colors = np.where(rejected.T[..., None], (192, 57, 43), (238, 242, 245)).astype(np.uint8)
    axes.imshow(colors, origin="lower", aspect="auto", interpolation="nearest")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    return to_picture(figure)


def motion_plot(motion: Motion) -> Picture.Image:
    """Plot each volume's translation and rotation."""
    figure = Figure(figsize=(4, 3.6))
    translation_axes, rotation_axes = figure.subplots(2, sharex=True)
    figure.subplots_adjust(0.16, 0.13, 0.97, 0.97, hspace=0.08)
    _plot_by_volume(translation_axes, motion.translations, "xyz")
    _plot_by_volume(rotation_axes, motion.rotations, "xyz")
    translation_axes.set_ylabel("Translation (mm)")
    rotation_axes.set(xlabel="Volume", ylabel="Rotation (degrees)")
    translation_axes.legend(ncols=3, frameon=False, fontsize=8, loc="lower left")
    return to_picture(figure)


def eddy_plot(eddy: Array) -> Picture.Image:
    """Plot each volume's eddy current scale and shears along the phase-encoding axis."""
    figure = Figure(figsize=(4, 3.6))
    axes = figure.add_axes((0.16, 0.13, 0.81, 0.84), xlabel="Volume", ylabel="Stretch (%)")
    _plot_by_volume(axes, 100 * eddy, "ijk")
    axes.legend(ncols=3, frameon=False, fontsize=8, loc="lower left")
    return to_picture(figure)


def _plot_by_volume(axes: Axes, values: Array, names: str) -> None:
    for column, name, color in zip(values.T, names, _AXIS_COLORS, strict=True):
        axes.plot(column, ".-", color=color, label=name, linewidth=1, markersize=3)
    limit = 1.2 * np.nanmax(np.abs(values), initial=1)
    axes.set_ylim(-limit, limit)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def panels(
    count: int, size: tuple[float, float], columns: int, *, are_alike: bool = False
) -> tuple[Figure, list[Axes]]:
    """Lay out `count` plain panels of a size in inches.

    Those that `are_alike` get fixed margins, since measuring dozens of them is slow.
    """
    columns = min(count, columns)
    rows = -(-count // columns)
    width, height = size[0] * columns, size[1] * rows
    figure = Figure(figsize=(width, height), layout=None if are_alike else "constrained")
    if are_alike:
        figure.subplots_adjust(
            0.7 / width, 0.5 / height, 1 - 0.15 / width, 1 - 0.35 / height, 0.2, 0.6
        )
    axes = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
        panel.xaxis.label.set_fontsize(9)
    return figure, axes


def literal(text: object) -> str:
    """Keep a user's text from being read as mathematics, or as a label to hide."""
    return str(text).replace("$", r"\$").lstrip("_")


def to_picture(figure: Figure) -> Picture.Image:
    """Render a figure."""
    figure.set_dpi(150)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Picture.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
