"""Activation in diffusion-weighted and BOLD time series, and which responds sooner."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from tractwise.core._errors import DataError, OptionError, check_choice, check_range
from tractwise.core._grid import Grid, reorder
from tractwise.core._image import Image
from tractwise.core._regions import Region, rasterize_some
from tractwise.core._threads import blocks, run_all
from tractwise.core._types import Array, Bools
from tractwise.stats._analysis import Analysis, fdr
from tractwise.stats._observations import Observations
from tractwise.stats._response_curve import Session, fit_curves, prepare_session, timing

_TIMES = ("time_to_peak", "time_to_half_peak")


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
        Each session's kind, such as ``"bold"`` or ``"b1800"``. Each kind is fitted apart, on the
        first one's voxels, and their timing is compared where all are active.
    response_duration : float, optional
        The seconds after which the response is over.
    mask : Image or Sphere, optional
        The voxels to test; by default the bright ones.
    correction : {"fdr", "bonferroni"}, optional
        For the number of voxels.
    alpha : float, optional
        The level of significance.

    Returns
    -------
    Analysis
        Its table has, per sequence and voxel, ``statistic``, ``p_value``, ``p_corrected``,
        ``significant`` and, where it is, ``time_to_peak`` and ``time_to_half_peak`` in seconds. The
        maps add the 4D ``response``, in percent of the mean signal per second of stimulus; with
        several sequences their names start with the sequence's. ``details`` has the active voxels'
        mean ``curves``, and ``timing`` with the Kruskal-Wallis test.

    References
    ----------
    .. [1] Risser et al. (2008), MICCAI Workshop on Computational Diffusion MRI.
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
    seen = Observations(np.empty(0), pd.DataFrame(points), grid, inside)
    tables, curves = {}, []
    maps: dict[str, Image] = {}
    for name in dict.fromkeys(names):
        own = [n for n, other in enumerate(names) if other == name]
        step = trs[own[0]]
        if any(abs(trs[n] - step) > 1e-3 for n in own):
            raise DataError(f"The sessions of {name!r} differ in their repetition time.")
        sessions = [
            _session(series[n], events[n], step, response_duration, grid, inside) for n in own
        ]
        tables[name], responses = _test(sessions, step, correction, alpha)
        prefix = f"{name}_" * (len(set(names)) > 1)
        maps |= {prefix + key: image for key, image in seen.maps(tables[name]).items()}
        data = np.zeros((*grid.shape, responses.shape[1]), np.float32)
        data[inside] = responses
        maps[f"{prefix}response"] = Image(data, grid.affine, "response")
        active = pd.DataFrame(responses[tables[name]["significant"]])
        times = {"sequence": name, "time": step * np.arange(data.shape[3])}
        curves.append(pd.DataFrame({**times, "response": active.mean(), "sd": active.std()}))
    table = pd.concat([seen.places.assign(sequence=k).join(own) for k, own in tables.items()])
    compared = _timing(tables)
    counts = {name: int(own["significant"].sum()) for name, own in tables.items()}
    summary = {"voxels": int(inside.sum()), "active": counts, "correction": correction}
    summary |= {"alpha": alpha, "timing": compared.to_dict("records")}
    details = {"curves": pd.concat(curves, ignore_index=True), "timing": compared}
    return Analysis(table.reset_index(drop=True), summary, _words(summary), details, maps)


def _on(image: Image, grid: Grid) -> Array:
    if image.data.ndim != 4:
        raise DataError(f"A time series is 4D, but {image.name} has the shape {image.shape}.")
    data, own = reorder(image.data, image.grid, grid)
    return data if own.matches(grid) else image.sample(grid.centers())


def _voxels(series: Sequence[Image], grid: Grid, mask: Region | None) -> Bools:
    inside = np.ones(grid.shape, bool) if mask is None else rasterize_some(mask, grid)
    for image in series:
        data = _on(image, grid)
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
    rows, times = _on(image, grid)[inside].astype(float), np.asarray(events, dtype=float)
    seconds, lags = rows.shape[1] * tr, round(length / tr) - 1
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
    return prepare_session(rows, times, tr, lags)


def _test(
    sessions: Sequence[Session], tr: float, correction: str, alpha: float
) -> tuple[pd.DataFrame, Array]:
    parts = run_all(partial(fit_curves, sessions), blocks(len(sessions[0].squares), 512), "Fitting")
    curves, statistic = (np.concatenate(own) for own in zip(*parts, strict=True))
    p_value = special.chdtrc(curves.shape[1] - 2, statistic)
    corrected = fdr(p_value) if correction == "fdr" else np.minimum(p_value * len(p_value), 1)
    table = pd.DataFrame({"statistic": statistic, "p_value": p_value, "p_corrected": corrected})
    table["significant"] = is_active = corrected < alpha
    for name, values in zip(_TIMES, timing(curves[is_active], tr), strict=True):
        table[name] = pd.Series(values, np.flatnonzero(is_active))
    return table, curves / tr


def _timing(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    shared, rows = np.all([own["significant"] for own in tables.values()], axis=0), []
    for measure in _TIMES:
        samples = {name: own[measure][shared] for name, own in tables.items()}
        can_test = len(tables) > 1 and shared.sum() > 1 and np.ptp(list(samples.values())) > 0
        p_value = stats.kruskal(*samples.values()).pvalue if can_test else np.nan
        for name, own in samples.items():
            found = {"voxels": len(own), "mean": own.mean(), "sd": own.std(), "p_value": p_value}
            rows.append({"measure": measure, "sequence": name, **found})
    return pd.DataFrame(rows)


def _words(summary: dict[str, Any]) -> str:
    is_one = len(summary["active"]) == 1
    lines = [
        f"{name}: " * (not is_one) + f"{count:,} of {summary['voxels']:,} voxels are active "
        f"({summary['correction']} < {summary['alpha']:g})."
        for name, count in summary["active"].items()
    ]
    for measure in _TIMES:
        rows = [row for row in summary["timing"] if row["measure"] == measure and row["voxels"]]
        means = (f"{row['mean']:.2f} s" + f" in {row['sequence']}" * (not is_one) for row in rows)
        if rows:
            test = "" if is_one else f" (Kruskal-Wallis p = {rows[0]['p_value']:.2g})"
            lines.append(f"The mean {measure.replace('_', ' ')} is {', '.join(means)}{test}.")
    return "\n".join(lines)
