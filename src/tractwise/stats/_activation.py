"""Activation in diffusion-weighted and BOLD time series, and which responds sooner."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_choice, check_range
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid, reorder
from tractwise.core.image import Image
from tractwise.core.regions import Region, rasterize_some
from tractwise.stats._response_curve import fit_curves, p_values, shape_scores, timing
from tractwise.stats._sessions import Lags, Session, noise_model, pooled, whiten
from tractwise.stats._timing import TIMES, compare_timing
from tractwise.stats.analysis import Analysis, fdr
from tractwise.stats.observations import Observations

_BLOCK = 512  # voxels


class _Fit(NamedTuple):
    table: pd.DataFrame
    responses: Array  # in percent per second of stimulus


@papers.cites(papers.RISSER_2008)
def activation(
    series: Sequence[Image],
    events: Sequence[ArrayLike],
    tr: float | Sequence[float],
    *,
    sequences: Sequence[str] = (),
    response_duration: float = 25.0,
    mask: Region | None = None,
    correction: str = "fdr",
    alpha: float = 0.05,
) -> Analysis:
    """Estimate each voxel's response to a stimulus, with no assumed shape, and test it [1]_.

    Parameters
    ----------
    series : sequence of Image
        One subject's sessions, each 4D, aligned to one another.
    events : sequence of array_like, shape (events, 2)
        Each session's onsets and durations, in seconds from its first volume.
    tr : float, or one per session
        The repetition time, in seconds.
    sequences : sequence of str, optional
        Each session's sequence, such as ``"bold"`` or ``"b1800"``. Each sequence is fitted
        separately, on the first one's voxels, and their timing is compared where any is active.
    response_duration : float, optional
        The seconds after which the response is over.
    mask : Image or Sphere, optional
        The voxels to test; by default the bright ones.
    correction : {"fdr", "bonferroni"}, optional
        The multiple comparison correction.
    alpha : float, optional
        The level of significance.

    Returns
    -------
    Analysis
        Its table has, per sequence and voxel, ``statistic``, ``p_value``, ``p_corrected``,
        ``significant`` and, in active voxels, ``time_to_peak`` and ``time_to_half_peak`` in
        seconds. The maps add the 4D ``response``, in percent of the mean signal per second of
        stimulus; with several sequences their names start with the sequence's. ``details`` has the
        active voxels' mean ``curves``, and ``timing`` with a test of whether the sequences differ.
        Compare them by that alone: in the maps, a noisier sequence is smoothed more, which shifts
        its times.
    """
    check_choice("correction", correction, ("fdr", "bonferroni"))
    check_range("alpha", alpha, 0, 1, above=True)
    check_range("response_duration", response_duration, 0, above=True)
    names = list(sequences) or ["all"] * len(series)
    trs = np.ravel(tr).tolist() * (1 if np.ndim(tr) else len(series))
    if not len(series) == len(events) == len(names) == len(trs) > 0:
        raise OptionError(
            f"Each session needs its events, sequence and repetition time, but there are "
            f"{len(series)} sessions, and {len(events)}, {len(names)} and {len(trs)} of those."
        )
    grid = series[0].grid
    inside = _voxels(series, grid, mask)
    points = dict(zip("xyz", grid.to_world(np.argwhere(inside)).T, strict=True))
    observations = Observations(np.empty(0), pd.DataFrame(points), grid, inside)
    sessions: dict[str, list[Session]] = {}
    for name, image, times, step in zip(names, series, events, trs, strict=True):
        group = sessions.setdefault(name, [])
        if group and abs(step - group[0].tr) > 1e-3:
            raise DataError(f"The sessions of {name!r} differ in their repetition time.")
        group.append(_session(image, times, step, response_duration, grid, inside))
    fits = {
        name: _fit(group, _lags(group[0].tr, response_duration), correction, alpha)
        for name, group in sessions.items()
    }
    maps: dict[str, Image] = {}
    for name, fit in fits.items():
        prefix = f"{name}_" if len(fits) > 1 else ""
        maps |= {prefix + key: image for key, image in observations.maps(fit.table).items()}
        data = np.zeros((*grid.shape, fit.responses.shape[1]), np.float32)
        data[inside] = fit.responses
        maps[f"{prefix}response"] = Image(data, grid.affine, "response")
    table = pd.concat(
        [observations.places.assign(sequence=k).join(fit.table) for k, fit in fits.items()]
    )
    details = _details(sessions, fits, _lags(min(trs), response_duration))
    counts = {name: int(fit.table["significant"].sum()) for name, fit in fits.items()}
    summary = {"voxels": int(inside.sum()), "active": counts, "correction": correction}
    summary |= {"alpha": alpha, "timing": details["timing"].to_dict("records")}
    return Analysis(table.reset_index(drop=True), summary, _summary_text(summary), details, maps)


def _lags(tr: float, duration: float) -> Lags:
    return Lags(tr, round(duration / tr) - 1)


def _data_on_grid(image: Image, grid: Grid) -> Array:
    if image.data.ndim != 4:
        raise DataError(f"A time series is 4D, but {image.name} has the shape {image.shape}.")
    data, reordered_grid = reorder(image.data, image.grid, grid)
    return data if reordered_grid.matches(grid) else image.sample(grid.centers())


def _voxels(series: Sequence[Image], grid: Grid, mask: Region | None) -> Bools:
    inside = np.ones(grid.shape, bool) if mask is None else rasterize_some(mask, grid)
    for image in series:
        data = _data_on_grid(image, grid)
        with np.errstate(invalid="ignore"):
            inside &= np.isfinite(data).all(axis=3) & (data.max(axis=3) > data.min(axis=3))
        if mask is None and inside.any() and _has_baseline(data[inside]):
            means = np.nan_to_num(data).mean(axis=3)
            inside &= means > 0.15 * np.quantile(means[inside], 0.98)
    if not inside.any():
        raise DataError("No voxel has a signal that varies in every session. Are they aligned?")
    return inside


def _has_baseline(rows: Array) -> bool:
    return bool(rows.mean() > 3 * rows.std(axis=1).mean())


def _session(
    image: Image, events: ArrayLike, tr: float, length: float, grid: Grid, inside: Bools
) -> Session:
    check_range("tr", tr, 0, 30, above=True)
    rows = _data_on_grid(image, grid)[inside].astype(float)
    times = np.asarray(events, dtype=float)
    seconds, lags = rows.shape[1] * tr, _lags(tr, length).last
    if times.ndim != 2 or times.shape[1] != 2 or not (times[:, 1] >= 0).all():
        raise DataError(f"The events of {image.name} must be rows of onset and duration.")
    if not ((times[:, 0] < seconds - tr) & (times.sum(axis=1) >= 0)).any():
        raise DataError(f"No event lies in the {seconds:g} s of {image.name}. Are they in seconds?")
    if not 2 <= lags < rows.shape[1] - 8:
        raise OptionError(
            f"A response of {length:g} s must span 3 volumes or more, and be well shorter than "
            f"{image.name}, which has {rows.shape[1]} volumes {tr:g} s apart."
        )
    if _has_baseline(rows):
        rows *= 100 / np.maximum(rows.mean(axis=1, keepdims=True), 1e-3 * rows.mean())
    return Session(rows.astype(np.float32), times, tr)


def _fit(sessions: Sequence[Session], lags: Lags, correction: str, alpha: float) -> _Fit:
    ar, weights = noise_model(sessions, lags)
    curves = np.empty((len(ar), lags.last + 2))
    statistic, p_value = np.empty((2, len(ar)))

    def fit_block(voxels: Array) -> None:
        whitened = [
            whiten(s._replace(series=s.series[voxels]), lags, ar[voxels[0]]) for s in sessions
        ]
        curves[voxels], statistic[voxels], _ = fit_curves(whitened)
        p_value[voxels] = p_values(shape_scores(pooled(whitened, weights)))

    same_ar = (np.flatnonzero(ar == level) for level in np.unique(ar))
    run_all(
        fit_block,
        [group[part] for group in same_ar for part in blocks(len(group), _BLOCK)],
        "Fitting",
    )
    corrected = fdr(p_value) if correction == "fdr" else np.minimum(p_value * len(p_value), 1)
    table = pd.DataFrame({"statistic": statistic, "p_value": p_value, "p_corrected": corrected})
    table["significant"] = is_active = corrected < alpha
    for name, values in zip(TIMES, timing(curves[is_active], lags.step), strict=True):
        table[name] = pd.Series(values, np.flatnonzero(is_active))
    return _Fit(table, curves / lags.step)


def _details(
    sessions: dict[str, list[Session]], fits: dict[str, _Fit], lags: Lags
) -> dict[str, pd.DataFrame]:
    """Return the tables of each sequence's mean curve, and of its timing."""
    active = np.any([fit.table["significant"] for fit in fits.values()], axis=0)
    compared = None
    if len(fits) > 1 and active.any():
        chosen = [
            [s._replace(series=s.series[active]) for s in group] for group in sessions.values()
        ]
        compared = compare_timing(chosen, lags)
    curves, rows = [], []
    for n, (name, fit) in enumerate(fits.items()):
        responses = pd.DataFrame(fit.responses[fit.table["significant"]])
        times = sessions[name][0].tr * np.arange(responses.shape[1])
        mean, timings = responses.mean(), fit.table[list(TIMES)].agg(["mean", "std"]).T
        timings = timings.rename(columns={"std": "sd"}).assign(
            p_value=np.nan, standard_error=np.nan
        )
        if compared:
            mean = np.interp(times, lags.step * np.arange(lags.last + 2), compared.curves[n])
            timings["mean"], timings["standard_error"] = compared.times[n], compared.errors[n]
            timings["p_value"] = compared.p_values
        columns = {"sequence": name, "time": times, "response": mean, "sd": responses.std()}
        curves.append(pd.DataFrame(columns))
        keys = pd.DataFrame({"measure": TIMES, "sequence": name, "voxels": active.sum()})
        rows.append(keys.join(timings, on="measure"))
    table = pd.concat(rows).sort_index(kind="stable").reset_index(drop=True)
    return {"curves": pd.concat(curves, ignore_index=True), "timing": table}


def _summary_text(summary: dict[str, Any]) -> str:
    is_one = len(summary["active"]) == 1
    lines = [
        ("" if is_one else f"{name}: ") + f"{count:,} of {summary['voxels']:,} voxels are active "
        f"({summary['correction']} < {summary['alpha']:g})."
        for name, count in summary["active"].items()
    ]
    for measure in TIMES:
        rows = [row for row in summary["timing"] if row["measure"] == measure]
        rows = [row for row in rows if np.isfinite(row["mean"])]
        means = (
            f"{row['mean']:.2f} s" + ("" if is_one else f" in {row['sequence']}") for row in rows
        )
        if rows:
            test = f" (p = {rows[0]['p_value']:.2g})" if np.isfinite(rows[0]["p_value"]) else ""
            lines.append(f"The mean {measure.replace('_', ' ')} is {', '.join(means)}{test}.")
    if not is_one and any(summary["active"].values()):
        lines.append(
            "Compare sequences by these times, not by their maps: a noisier voxel is smoothed more."
        )
    return "\n".join(lines)
