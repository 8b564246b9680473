"""A pore experiment: its curves from the modes, and the same from walkers to check them."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.simulate import _keys as keys
from tractwise.simulate.pores._pore import Pore, pore
from tractwise.simulate.pores._size import SIZE_KEYS, PoreSize, along, pore_size
from tractwise.simulate.pores._walkers import Walked


class PoreCurves(NamedTuple):
    """A pore, and its tables by name."""

    pore: Pore
    start: Array | None
    tables: dict[str, pd.DataFrame]
    size: PoreSize | None


def pore_curves(experiment: Mapping[str, Any]) -> list[tuple[dict[str, Any], PoreCurves]]:
    """Run a pore experiment, for each value of its sweep."""
    return [
        (keys.as_cells(label), keys.from_table(_curves, version, ""))
        for version, label in keys.swept(experiment)
    ]


def _curves(
    *,
    geometry: Any,
    diffusivity: Any = None,
    relaxivity: Any = 0.0,
    modes: Any = None,
    times: Annotated[Array, keys.several(keys.TIME.but(usual=(1e-4, 1e5)))] | None = None,
    q: Annotated[Array, keys.several(keys.WAVE_NUMBER)] | None = None,
    direction: Any = None,
    start: Annotated[Array, keys.several(keys.COORDINATE, 1, 2, 3)] | None = None,
    measured: Any = None,
    walkers: Annotated[int, keys.whole(0)] = 0,
    seed: keys.Seed = 0,
) -> PoreCurves:
    kind, shape = keys.split_kind(geometry)
    if diffusivity is None and measured is None:
        raise OptionError("The key 'diffusivity' is missing.")
    water, size = {"diffusivity": diffusivity, "relaxivity": relaxivity, "modes": modes}, None
    if misplaced := set(shape) & {*water, "direction", "curve"}:
        raise OptionError(f"Unknown key 'geometry.{min(misplaced)}'. Move it above [geometry].")
    if measured is not None:
        size = pore_size(measured, kind, direction=direction, **water, **shape)
        key, fitted = SIZE_KEYS.get(kind, "radius"), [f"{value} um" for value in size.size]
        shape[key] = fitted if key in ("size", "radii") else fitted[0]
        water["diffusivity"] = f"{size.diffusivity} um2/ms"
    model_pore = pore(kind, **water, **shape)
    extent = model_pore._modes.extent
    if times is None:
        crossing = extent.max() ** 2 / model_pore.diffusivity
        earliest = 1.01 * model_pore.shortest_time if model_pore.relaxivity else 1e-4 * crossing
        times = np.geomspace(
            earliest, max(crossing / (4 if model_pore.relaxivity else 1), 4 * earliest), 25
        )
    times = np.unique(times)
    q = np.linspace(0, 2 / extent.max(), 33) if q is None else q
    wave_vectors = np.outer(q, along(model_pore, direction))
    pairs = [(i, j, "xyz"[i] + "xyz"[j]) for i, j in np.transpose(np.triu_indices(len(extent)))]
    curves = {"time": times, "survival": model_pore.survival(times)}
    for name, values in (
        ("diffusion", model_pore.apparent_diffusion),
        ("correlation", model_pore.correlation),
    ):
        curves |= {f"{name}_{axes}": values(times)[:, i, j] for i, j, axes in pairs}
    if start is not None:
        means = model_pore.mean_position(times, start).T
        curves |= {f"mean_{axis}": column for axis, column in zip("xyz", means, strict=False)}
    signals = {"time": times.repeat(len(q)), "q": np.tile(q, len(times))}
    signals["signal"] = model_pore.signal(times, wave_vectors).ravel()
    if walkers:
        walked = Walked(model_pore, {"kind": kind, **shape}, times, walkers, seed)
        (mean, error), *spreads = walked.from_everywhere(wave_vectors)
        signals |= {"walkers": mean.ravel(), "walkers_error": error.ravel()}
        for name, (mean, error) in zip(("diffusion", "correlation"), spreads, strict=True):
            for i, j, axes in pairs:
                curves[f"walkers_{name}_{axes}"] = mean[:, i, j]
                curves[f"walkers_{name}_{axes}_error"] = error[:, i, j]
        if start is not None:
            for axis, mean, error in zip("xyz", *walked.from_point(start), strict=False):
                curves |= {f"walkers_mean_{axis}": mean, f"walkers_mean_{axis}_error": error}
    spectrum = {
        "mode": np.arange(len(model_pore.eigenvalues)),
        "eigenvalue": model_pore.eigenvalues,
    }
    tables: dict[str, Any] = {"modes": spectrum, "curves": curves, "signals": signals}
    if size is not None:
        tables["fitted"] = size.curve
        tables["size"] = {
            "name": [key] * len(size.size) + ["diffusivity"],
            "value": np.r_[size.size, size.diffusivity],
            "error": np.r_[size.size_error, size.diffusivity_error],
            "unit": ["um"] * len(size.size) + ["um2/ms"],
        }
    return PoreCurves(
        model_pore, start, {k: pd.DataFrame(table) for k, table in tables.items()}, size
    )
