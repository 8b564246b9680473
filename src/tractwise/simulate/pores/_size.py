"""A pore's size from a measured curve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.simulate import _keys as keys
from tractwise.simulate.pores._pore import Pore, pore

SIZE_KEYS = {"box": "size", "ellipse": "radii", "mask": "pixel"}  # and else "radius"
_WIDEST = np.log(100.0)  # sizes are tried within this factor of the first guess
_COLUMNS = {
    "time": keys.TIME.but(usual=(1e-3, 1e5)),
    "diffusion": keys.DIFFUSIVITY.but(usual=(0.0, 10), low=-1e12),
    "q": keys.WAVE_NUMBER,
    "signal": keys.NUMBER.but(low=-1.0, high=2.0),
}


@dataclass(frozen=True, eq=False)
class PoreSize:
    """The result of `pore_size`.

    Attributes
    ----------
    size, size_error : ndarray
        The shape's radius, radii, size or pixel in μm, and its standard error.
    diffusivity, diffusivity_error : float
        In μm²/ms. The error is 0 if it was given.
    curve : DataFrame
        The measured curve, and the column `fitted`.
    """

    size: Array
    size_error: Array
    diffusivity: float
    diffusivity_error: float
    curve: pd.DataFrame


@papers.cites(papers.BATCHELOR_2008)
def pore_size(
    curve: Any,
    kind: str,
    *,
    diffusivity: float | str | None = None,
    relaxivity: float | str = 0.0,
    direction: Any = None,
    modes: int | None = None,
    **shape: Any,
) -> PoreSize:
    """Scale a pore until it gives a measured curve [1]_.

    Parameters
    ----------
    curve : DataFrame or mapping
        The columns ``time`` (ms) and ``diffusion`` (μm²/ms); or ``time``, ``q`` (cycles/μm) and
        ``signal``. A name may end in another unit: ``time (s)``.
    kind, relaxivity, modes, **shape
        As for `pore`. The shape is a first guess, and keeps its proportions.
    diffusivity : float or str, optional
        In μm²/ms. Without it, it is fitted too.
    direction : array_like, optional
        Of the measurement; by default x.

    Returns
    -------
    PoreSize
    """
    table, key = _columns(pd.DataFrame(curve)), SIZE_KEYS.get(kind, "radius")
    measured, unknowns = table.iloc[:, -1].to_numpy(), 1 + (diffusivity is None)
    if len(table) <= unknowns:
        raise DataError(f"The curve has {len(table)} rows, but the fit needs over {unknowns}.")
    size = keys.several(keys.LENGTH)(f"geometry.{key}", shape.get(key, 5.0))
    free = 2.0 if diffusivity is None else keys.DIFFUSIVITY("diffusivity", diffusivity)

    def predictor(logs: Array) -> Callable[[Array], Array]:
        sized = [f"{value} um" for value in size * np.exp(logs[0])]
        sizes = {**shape, key: sized if key in ("size", "radii") else sized[0]}
        speed = f"{free * np.exp(logs[1:].sum())} um2/ms"
        model_pore = pore(kind, diffusivity=speed, relaxivity=relaxivity, modes=modes, **sizes)
        return _predictor(model_pore, table, along(model_pore, direction))

    def fit(model: Callable[[Array], Array], start: Array) -> optimize.OptimizeResult:
        bounds = -_WIDEST, _WIDEST
        return optimize.least_squares(
            lambda x: model(x) - measured, start, bounds=bounds, gtol=1e-14
        )

    predict = predictor(np.zeros(1))
    starts = [np.array([s, 0])[:unknowns] for s in np.linspace(-_WIDEST, _WIDEST, 61)[1:-1]]
    best = fit(predict, min(starts, key=lambda logs: ((predict(logs) - measured) ** 2).sum()))
    is_mixed = 0 < keys.SPEED("relaxivity", relaxivity) < np.inf
    if is_mixed and np.abs(best.x).max() < 0.99 * _WIDEST:  # these walls' modes change with scale
        best = fit(lambda logs: predictor(logs)(np.zeros(1)), best.x)
    size, free = size * np.exp(best.x[0]), free * np.exp(best.x[1:].sum())
    variance = max(2 * best.cost / (len(table) - unknowns), 1e-16)
    errors = np.sqrt(
        np.diag(np.linalg.inv(best.jac.T @ best.jac + 1e-18 * np.eye(unknowns))) * variance
    )
    if not errors[0] < 0.5 or np.abs(best.x).max() > 0.99 * _WIDEST:
        raise DataError(
            f"The curve does not fix the {key} of a {kind}. Its times must reach to where water "
            "meets the walls; check them, the units, and the first guess."
        )
    if np.sqrt(variance) > 0.1 * np.abs(measured).max():
        notice(
            "Simulation",
            f"No {kind} fits the curve well: it misses by {np.sqrt(variance):.2g} on average.",
        )
    fitted = table.assign(fitted=measured + best.fun)
    return PoreSize(size, size * errors[0], free, free * errors[1:].sum(), fitted)


def along(model_pore: Pore, direction: Any) -> Array:
    """Return a unit vector with the pore's number of axes; by default x."""
    axes = len(model_pore._modes.extent)
    unit_direction = (
        np.eye(axes)[0]
        if direction is None
        else keys.several(keys.NUMBER, axes)("direction", direction)
    )
    if not unit_direction.any():
        raise OptionError("direction is 0, which is no direction.")
    return unit_direction / np.linalg.norm(unit_direction)


def _predictor(
    model_pore: Pore, table: pd.DataFrame, unit_direction: Array
) -> Callable[[Array], Array]:
    """Give the curve at a scale and diffusivity, as logs. Scaling a pore only rescales t and q."""

    def predict(logs: Array) -> Array:
        scale, diffusivity_ratio = np.exp(logs[0]), np.exp(logs[1:].sum())
        times = table["time"].to_numpy() * diffusivity_ratio / scale**2
        times = np.maximum(times, model_pore.shortest_time) if model_pore.relaxivity else times
        if "diffusion" in table:
            return (
                diffusivity_ratio
                * model_pore.apparent_diffusion(times)
                @ unit_direction
                @ unit_direction
            )
        (qs, column), (times, row) = (
            np.unique(x, return_inverse=True) for x in (table["q"], times)
        )
        return model_pore.signal(times, np.outer(qs * scale, unit_direction))[row, column]

    return predict


def _cell(name: str, cell: Any, unit: str) -> float:
    """Read a cell in its column's unit, unless it is text that ends in its own."""
    if pd.isna(cell):
        return np.nan
    has_unit = isinstance(cell, str) and not keys.is_number(cell)
    return _COLUMNS[name](f"The curve's {name}", cell if has_unit else f"{cell} {unit}")


def _columns(curve: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for heading in curve:
        name, _, unit = (
            str(heading)
            .strip()
            .replace("_", " ", 1)
            .replace("(", " ")
            .replace("[", " ")
            .partition(" ")
        )
        unit, name = unit.strip("()[] "), name.lower()
        if name in _COLUMNS and name not in columns:
            columns[name] = [_cell(name, cell, unit) for cell in curve[heading]]
    for required in (["time", "q", "signal"], ["time", "diffusion"]):
        if set(required) <= set(columns):
            table = pd.DataFrame(columns)[required].dropna()
            if len(table) < len(curve):
                notice(
                    "Simulation",
                    f"{len(curve) - len(table)} rows of the curve have an empty cell; left out.",
                )
            return table
    raise DataError(
        "The curve needs the columns time and diffusion, or time, q and signal. It has: "
        f"{', '.join(map(str, curve))}."
    )
