"""Charts along bundles: of one scan, and of groups."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tractwise.core.map_names import map_name
from tractwise.figures.plots import COLORS, literal, panels

MOST_PANELS = 40


def profile_plot(table: pd.DataFrame, direction: str) -> Figure:
    """Plot each map of one profile, with a band of one SD where the table has it."""
    names = [name for name in table.columns[1:] if name.removesuffix("_sd") == name]
    figure, axes = panels(len(names), (4, 2.8), 3)
    for panel, name in zip(axes, names, strict=True):
        band(panel, table["node"], table[name], table.get(f"{name}_sd", 0), COLORS[0])
        panel.set(xlabel=f"Node, {direction}", ylabel=literal(map_name(name).axis))
    return figure


def bundle_profiles_plot(table: pd.DataFrame, directions: Mapping[str, str]) -> Figure:
    """Plot FA along named bundles, with the two sides of each in one panel."""
    kinds = table["bundle"].str.replace(r"_(left|right)$", "", regex=True)
    groups = list(table.groupby(kinds, sort=False))[:MOST_PANELS]
    figure, axes = panels(len(groups), (2.6, 2.1), 5, are_alike=True)
    for panel, (kind, rows) in zip(axes, groups, strict=True):
        for name, line in rows.groupby("bundle"):
            side, direction = name.removeprefix(kind).strip("_"), directions[name]
            nodes = line["node"].to_numpy()
            if side and direction == "left to right":  # then the two sides' nodes run opposite ways
                nodes, direction = nodes[::-1] if side == "left" else nodes, "medial to lateral"
            panel.plot(nodes, line["fa"], color=COLORS[side == "right"], label=side or None)
        panel.set_title(literal(kind.replace("_", " ")), fontsize=10, y=1)
        panel.set(ylim=(0, 1), xlabel=f"Node, {direction}")
        if side:
            panel.legend(frameon=False, fontsize=8, ncols=2, loc="upper right")
    figure.supylabel("FA", fontsize=10, x=0.1 / figure.get_figwidth())
    return figure


def comparison_plot(table: pd.DataFrame, levels: Sequence[str]) -> Figure:
    """Plot one measure's group means with standard errors, or its slope, and mark the findings."""
    series = [
        (literal(n), f"{p}mean", f"{p}sem")
        for n, p in zip(levels, ("", "reference_"), strict=False)
    ]
    name = map_name(str(table["measure"].iloc[0]))
    axis = name.axis if series else f"Slope of {name.axis}"
    figure, note = by_place(table, series or [("Slope", "effect", "se")], literal(axis))
    figure.suptitle(f"{literal(name.short)}; shaded: significant{note}", fontsize=11)
    return figure


def heritability_plot(table: pd.DataFrame) -> Figure:
    """Plot one measure's ACE variance fractions."""
    series = [("Genes", "a2", ""), ("Common", "c2", ""), ("Unique", "e2", "")]
    figure, note = by_place(table, series, "Fraction of variance")
    title = f"Variance fractions of {literal(table['measure'].iloc[0])}; shaded: heritable"
    figure.suptitle(title + note, fontsize=11)
    return figure


def by_place(
    table: pd.DataFrame, series: Sequence[tuple[str, str, str]], axis: str
) -> tuple[Figure, str]:
    """Draw series (label, value, spread) along nodes or over regions, and say what is left out."""
    names = [name for name in ("bundle", "region") if name in table] or ["measure"]
    labels = table[names].astype(str).agg(", ".join, axis=1).map(literal)
    strongest = table["p_value"].groupby(labels).min().sort_values().index
    table = table[labels.isin(strongest[:MOST_PANELS])]
    figure, axes = (_along_nodes if "node" in table else _over_regions)(table, labels, series)
    if "node" in table:
        figure.supylabel(axis, fontsize=10)
    else:
        axes.set_xlabel(axis)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    if len(strongest) > MOST_PANELS:
        return figure, f"; the {MOST_PANELS} strongest of {len(strongest)}"
    return figure, ""


def band(axes: Axes, x: Any, values: Any, spread: Any, color: str, label: str = "") -> None:
    """Draw a line with a band around it."""
    axes.plot(x, values, color=color, label=label or None, linewidth=1.4)
    axes.fill_between(x, values - spread, values + spread, color=color, alpha=0.22, linewidth=0)


def _colored(rows: pd.DataFrame, series: Sequence[tuple[str, str, str]]) -> Iterator[Any]:
    for (label, value, spread), color in zip(series, np.take(COLORS, (1, 0, 2)), strict=False):
        yield rows[value], rows.get(spread, 0), str(color), label


def _along_nodes(table: pd.DataFrame, labels: pd.Series, series: Any) -> tuple[Figure, Axes]:
    groups = list(table.groupby(labels))
    figure, axes = panels(len(groups), (3, 2.1) if len(groups) > 2 else (5.5, 3.6), 4)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        for line in _colored(rows, series):
            band(panel, rows["node"], *line)
        edges = np.diff(np.r_[0, rows["significant"], 0])
        nodes = rows["node"].to_numpy()
        for first, last in zip(nodes[edges[:-1] > 0], nodes[edges[1:] < 0], strict=True):
            panel.axvspan(
                first - 0.5, last + 0.5, color="#f3d98b", alpha=0.6, linewidth=0, zorder=0
            )
        panel.set(title=name, xlabel="Node")
    return figure, axes[0]


def _over_regions(table: pd.DataFrame, labels: pd.Series, series: Any) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(1, (8, 1.8 + round(0.3 * len(table), 1)), 1)
    places = np.arange(len(table))
    for n, (values, spread, color, label) in enumerate(_colored(table, series)):
        axes.errorbar(values, places + 0.15 * n, xerr=spread, fmt="o", color=color, label=label)
    for place in places[table["significant"]]:
        axes.axhspan(place - 0.4, place + 0.6, color="#f3d98b", alpha=0.6, linewidth=0, zorder=0)
    axes.set_yticks(places, labels[table.index])
    axes.set_ylim(len(table) - 0.4, -0.4)
    return figure, axes
