"""Runs that are joined as one scan, and whether their signals are on one scale."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from tractwise._runtime.findings import caution, notice
from tractwise._runtime.types import Bools
from tractwise.core.grid import reorder
from tractwise.core.scan import Scan

_SAME_GAIN = 0.02  # b0s of one run differ by as much, through drift and motion
_SAME_TIME = {"EchoTime": 0.001, "RepetitionTime": 1.0}  # s


def matched_runs(runs: Sequence[Scan]) -> list[Scan]:
    """Scale each run so that its b0 is that of the first one with a b0, and say so."""
    if len(runs) < 2:
        return list(runs)
    _check_timing(runs)
    first = next((run for run in runs if run.gradients.is_b0.any()), None)
    if first is None or not first.b0.data.max() > 0:
        return list(runs)
    tissue = first.b0.data > first.b0.data.mean()
    if not first.gradients.is_b0.all():
        from tractwise.quality.mask import brain_mask  # keeps Numba out of plain reading

        tissue = brain_mask(first).data & (first.b0.data > 0)
    return [run if run is first else _matched(run, first, tissue) for run in runs]


def _matched(run: Scan, first: Scan, tissue: Bools) -> Scan:
    if not run.gradients.is_b0.any():
        if len(run.gradients) > 1:
            notice(
                "Gain", f"{run.name} has no b0, so it is taken to have the gain of {first.name}."
            )
        return run
    b0, grid = reorder(run.b0.data, run.grid, first.grid)
    if not grid.matches(first.grid) or not tissue.any():  # joining them says what is wrong
        return run
    gain = float(np.median(b0[tissue]) / np.median(first.b0.data[tissue]))
    if not gain > 0 or abs(gain - 1) < _SAME_GAIN:
        return run
    notice(
        "Gain",
        f"The b0 of {run.name} is {gain:.2f} times that of {first.name}, so the run is divided "
        "by that.",
    )
    return replace(run, data=run.data / np.float32(gain))


def _check_timing(runs: Sequence[Scan]) -> None:
    for key, tolerance in _SAME_TIME.items():
        times = [float(time) for run in runs if isinstance(time := run.metadata.get(key), Real)]
        if times and np.ptp(times) > tolerance:
            name = "echo" if key == "EchoTime" else "repetition"
            caution(
                "Timing",
                f"The runs' {name} times differ, from {1e3 * min(times):.0f} to "
                f"{1e3 * max(times):.0f} ms. One gain cannot match every tissue, so relaxation "
                "will pass for diffusion. Fit each run alone.",
            )
