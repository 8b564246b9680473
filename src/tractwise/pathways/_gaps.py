"""Stretches of a route without fibers, and whether each may be bridged.

Across a lesion, strong fibers stop and go on again in line. Between two bundles they turn or step
aside, and between two gyri they fade out toward the gap.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise._runtime.types import Array
from tractwise.pathways._fibers import Met

_BRIEF = 4  # mm; a shorter gap is noise, and a shorter stretch of fibers within a gap is chance
_CORTEX = 7  # mm at an end of a route that need no strong fibers beside them
_FLANK = 8  # mm of fibers on each side of a gap
_STRONG = 1.75  # their mean presence
_TURN = math.cos(math.radians(55))  # the most that they may turn across it
_ASIDE = 3.5  # mm; the most that a bridge may step aside from their mean direction


class Gap(NamedTuple):
    """Points of a route, 1 mm apart. `fault` says why it cannot be bridged, or is empty."""

    start: int
    stop: int
    fault: str
    is_fatal: bool  # even if some streamlines find a way through it


def find_gaps(points: Array, met: Met, max_gap: float) -> list[Gap]:
    """Find the gaps of a route from the fibers that it meets."""
    runs: list[list[int]] = []
    edges = np.flatnonzero(np.diff(met.presence < 1, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        if runs and start - runs[-1][1] < min(_BRIEF, runs[-1][1] - runs[-1][0], stop - start):
            runs[-1][1] = stop
        else:
            runs.append([start, stop])
    gaps = []
    for start, stop in runs:
        if met.in_csf[start:stop].sum() >= 2:
            gaps.append(Gap(start, stop, "crosses CSF", True))
        elif stop - start > max(max_gap, _BRIEF - 1):
            gaps.append(Gap(start, stop, f"has a gap of {stop - start} mm", True))
        elif stop - start == len(points):
            gaps.append(Gap(start, stop, "meets no fibers", True))
        elif stop - start >= _BRIEF or start == 0 or stop == len(points):
            gaps.append(Gap(start, stop, _fault(points, met, start, stop), False))
    return gaps


def gap_length(gaps: list[Gap]) -> int:
    """Return the mm of a route without fibers, but for brief gaps."""
    return sum(gap.stop - gap.start for gap in gaps if gap.stop - gap.start >= _BRIEF)


def _fault(points: Array, met: Met, start: int, stop: int) -> str:
    flanks = [np.arange(start)[::-1][:_FLANK], np.arange(stop, len(points))[:_FLANK]]
    flanks = [flank for flank in flanks if len(flank)]  # at an end, one stands for both
    is_cortex = len(flanks) == 1 and stop - start <= _CORTEX
    if not is_cortex and min(met.presence[flank].mean() for flank in flanks) < _STRONG:
        return "has a gap toward which the fibers fade out"
    before, behind = (_unit(met.directions[flanks[n][:_BRIEF]].sum(axis=0)) for n in (0, -1))
    span = points[min(stop, len(points) - 1)] - points[max(start - 1, 0)]
    if before @ behind < _TURN or np.linalg.norm(np.cross(_unit(before + behind), span)) > _ASIDE:
        return "has a gap across which the fibers do not line up"
    return ""


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) + 1e-9)
