"""Charts of simulated spins and pores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tractwise._runtime.types import Array
from tractwise.figures.plots import COLORS, literal, panels
from tractwise.simulate.monte_carlo.spins import Spins
from tractwise.simulate.monte_carlo.substrate import KINDS, Substrate
from tractwise.simulate.pores.curves import PoreCurves

_FILLS = np.array([(244, 246, 248), (96, 150, 212), (232, 178, 92), (112, 184, 136)]) / 255
_DOTS: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 0.8}


def spins_plot(made: Spins, substrates: Sequence[Substrate]) -> Figure:
    """Show the geometry, and the signals with twice their sampling error."""
    runs, signals = made.runs, made.signals[made.signals["b"] > 0]
    is_sweep, has_fa = len(runs) > 1, "fa" in runs
    figure, axes = panels(2 + is_sweep * (1 + has_fa), (4.4, 3.8), 2 if has_fa else 3)
    _section(axes[0], substrates[0])
    if not is_sweep:
        _by_volume(axes[1], signals)
        return figure
    key = runs.columns[1]
    _section(axes[1], substrates[-1])
    for panel, value in zip(axes, runs[key].iloc[[0, -1]], strict=False):
        panel.set_title(literal(f"{key} = {value}"), fontsize=9)
    places = runs[key] if pd.api.types.is_numeric_dtype(runs[key]) else runs[key].map(literal)
    # The volume that keeps the most signal lies across any fibers.
    kept = signals.groupby(["b", "volume"])["signal"].mean().groupby("b").idxmax()
    for color, (b, volume) in zip(_shades(len(kept)), kept, strict=True):
        _compared(axes[2], places, signals[signals["volume"] == volume], color, f"b={b:.0f}")
    axes[2].set(xlabel=key, ylabel="Highest signal of any direction")
    _legend(axes[2], "analytic" in signals)
    if has_fa:
        axes[3].errorbar(places, runs["fa"], 2 * runs["fa_error"], linestyle="-", **_DOTS)
        axes[3].set(xlabel=key, ylabel="FA")
    return figure


def _by_volume(axes: Axes, signals: pd.DataFrame) -> None:
    shells, directions = signals.groupby(signals["b"].round()), signals.groupby(["x", "y", "z"])
    if len(directions) < len(shells):
        for color, (direction, rows) in zip(_shades(len(directions)), directions, strict=True):
            rows = rows.sort_values("b")
            _compared(
                axes, rows["b"], rows, color, "along {:.2g}, {:.2g}, {:.2g}".format(*direction)
            )
        axes.set_xlabel("b (s/mm²)")
    else:
        for color, (b, rows) in zip(_shades(len(shells)), shells, strict=True):
            angles = np.degrees(np.arccos(rows["z"].abs().clip(0, 1))).sort_values()
            _compared(axes, angles, rows.loc[angles.index], color, f"b={b:.0f}")
        axes.set_xlabel("Angle of the gradient to z (degrees)")
    axes.set_ylabel("Signal")
    _legend(axes, "analytic" in signals)


def _compared(axes: Axes, places: Any, rows: pd.DataFrame, color: Any, label: str) -> None:
    axes.errorbar(places, rows["signal"], 2 * rows["error"], color=color, label=label, **_DOTS)
    if "analytic" in rows:
        axes.plot(places, rows["analytic"], color=color, linewidth=1)


def _legend(axes: Axes, has_lines: bool) -> None:
    title = "Dots: walkers ± 2 SE" + ("\nLines: analytic approximation" if has_lines else "")
    if len(axes.get_legend_handles_labels()[0]) <= 12:
        axes.legend(frameon=False, fontsize=7, title=title, title_fontsize=7)


def _shades(count: int) -> Sequence[Any]:
    return COLORS[:count] if count <= 4 else list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _section(axes: Axes, substrate: Substrate) -> None:
    labels, size, names = substrate.section()
    picture = _FILLS[substrate.kinds[labels]]
    picture[(labels != np.roll(labels, 1, axis=0)) | (labels != np.roll(labels, 1, axis=1))] *= 0.4
    axes.imshow(picture.swapaxes(0, 1), origin="lower", extent=(0, size[0], 0, size[1]))
    axes.set(xlabel=f"{names[0]} (μm)", ylabel=f"{names[1]} (μm)")
    if len(kinds := np.unique(substrate.kinds)) > 2:
        keys = [Patch(color=_FILLS[kind], label=KINDS[kind]) for kind in kinds[1:]]
        axes.legend(handles=keys, fontsize=7, loc="upper right")


def pore_plot(runs: Sequence[tuple[dict[str, Any], PoreCurves]]) -> Figure:
    """Show the first pore's propagator and curves, and each pore's spectrum and diffusion."""
    first = runs[0][1]
    curves, has_walls = first.tables["curves"], first.pore.relaxivity > 0
    figure, axes = panels(6, (4, 3.3), 3)
    _propagator(axes[0], first)
    for color, (label, run) in zip(_shades(len(runs)), runs, strict=True):
        name = literal(", ".join(f"{key} = {value}" for key, value in label.items()))
        axes[1].plot(run.pore.eigenvalues[:40], ".", color=color, label=name or None)
        if label:
            _curve(axes[2], run.tables["curves"], "diffusion_xx", color, None)
    axes[1].set(xlabel="Mode", ylabel="Eigenvalue (1/μm²)")
    pore_axes = "xyz"[: len(first.pore._modes.extent)]
    for color, axis in zip(COLORS, pore_axes, strict=False):
        if not runs[0][0]:
            _curve(axes[2], curves, f"diffusion_{axis * 2}", color, axis * 2)
        _curve(axes[3], curves, f"correlation_{axis * 2}", color, axis * 2)
    axes[2].set_ylabel("Apparent diffusion (μm²/ms)")
    axes[3].set_ylabel("Correlation of position (μm²)")
    signals, times = first.tables["signals"], curves["time"].to_numpy()
    shown = np.unique(times[np.linspace(len(times) // 2, len(times) - 1, 4).astype(int)])
    for color, time in zip(COLORS, shown, strict=False):
        rows = signals[signals["time"] == time]
        axes[4].plot(rows["q"], rows["signal"], color=color, label=f"{time:.3g} ms")
        if "walkers" in rows:
            axes[4].errorbar(
                rows["q"], rows["walkers"], 2 * rows["walkers_error"], color=color, **_DOTS
            )
    axes[4].set(xlabel="q (cycles/μm)", ylabel="Narrow-pulse signal")
    if first.size is not None:
        _measured(axes[5], first.size.curve)
    elif first.start is not None:
        for color, axis in zip(COLORS, pore_axes, strict=False):
            _curve(axes[5], curves, f"mean_{axis}", color, axis)
        axes[5].set_ylabel("Mean position (μm)")
    elif has_walls:
        _curve(axes[5], curves, "survival", COLORS[0], None)
        axes[5].set_ylabel("Surviving fraction of spins")
    else:
        axes[5].remove()
    for panel in axes:
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, fontsize=7)
    if "walkers" in signals:
        figure.suptitle("Lines: eigenmodes. Dots: walkers ± 2 SE.", fontsize=9)
    return figure


def _curve(axes: Axes, curves: pd.DataFrame, name: str, color: Any, label: str | None) -> None:
    axes.plot(curves["time"], curves[name], color=color, label=label, linewidth=1.2)
    if (walked := f"walkers_{name}") in curves:
        errors = 2 * curves[f"{walked}_error"]
        axes.errorbar(curves["time"], curves[walked], errors, color=color, **_DOTS)
    axes.set(xlabel="Time (ms)", xscale="log")


def _measured(axes: Axes, curve: pd.DataFrame) -> None:
    by, value = ("q", "signal") if "q" in curve else ("time", "diffusion")
    axes.plot(curve[by], curve[value], "o", color=COLORS[1], markersize=4, label="measured")
    groups = [rows for _, rows in curve.groupby("time")] if by == "q" else [curve]
    for n, rows in enumerate(group.sort_values(by) for group in groups):
        axes.plot(rows[by], rows["fitted"], color=COLORS[0], label=None if n else "fitted")
    axes.set_xlabel("q (cycles/μm)" if by == "q" else "Time (ms)")
    axes.set_ylabel("Signal" if by == "q" else "Apparent diffusion (μm²/ms)")


def _propagator(axes: Axes, run: PoreCurves) -> None:
    pore, modes = run.pore, run.pore._modes
    start: Array | None = run.start
    if start is None:
        tries = (np.random.default_rng(0).random((20_000, len(modes.extent))) - 0.5) * modes.extent
        tries = tries[modes.holds(tries)]
        start = tries[np.linalg.norm(tries - modes.extent / 5, axis=1).argmin()]
    time = max(pore.shortest_time, 0.03 * modes.extent.min() ** 2 / pore.diffusivity)
    lines = [np.linspace(-0.5, 0.5, 90) * side for side in modes.extent[:2]]
    points = np.tile(start, (90 ** len(lines), 1))
    points[:, : len(lines)] = np.reshape(np.meshgrid(*lines), (len(lines), -1)).T
    density = np.where(modes.holds(points), pore.propagator(start, points, time), np.nan)
    if len(lines) == 1:
        axes.plot(lines[0], density, color=COLORS[0])
    else:
        axes.pcolormesh(lines[0], lines[1], density.reshape(90, 90))
        axes.set(aspect=1, ylabel="y (μm)")
    axes.set_xlabel("x (μm)")
    axes.set_title(f"Propagator at {time:.2g} ms", fontsize=9)
