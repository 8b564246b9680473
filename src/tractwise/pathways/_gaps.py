"""Stretches of a route without fibers, and whether each may be bridged.

Across a lesion, strong fibers stop and go on again in line. Between two bundles they turn or step
aside, and between two gyri they fade out toward the gap.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise._runtime.types import Array
from tractwise.pathways._fibers import Met

_MIN_GAP = 4  # mm; a shorter gap is noise, and a shorter stretch of fibers within a gap is chance
_CORTEX = 7  # mm at an end of a route that need no strong fibers beside them
_FLANK = 8  # mm of fibers on each side of a gap
_MIN_FLANK_PRESENCE = 1.75  # the least mean presence of those fibers
_COS_MAX_ANGLE = math.cos(math.radians(55))  # of the fibers across a gap
_MAX_OFFSET = 3.5  # mm that a bridge may lie off the fibers' mean direction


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
        if runs and start - runs[-1][1] < min(_MIN_GAP, runs[-1][1] - runs[-1][0], stop - start):
            runs[-1][1] = stop
        else:
            runs.append([start, stop])
    gaps = []
    for start, stop in runs:
        if met.in_csf[start:stop].sum() >= 2:
            gaps.append(Gap(start, stop, "crosses CSF", True))
        elif stop - start > max(max_gap, _MIN_GAP - 1):
            gaps.append(Gap(start, stop, f"has a gap of {stop - start} mm", True))
        elif stop - start == len(points):
            gaps.append(Gap(start, stop, "meets no fibers", True))
        elif stop - start >= _MIN_GAP or start == 0 or stop == len(points):
            gaps.append(Gap(start, stop, _fault(points, met, start, stop), False))
    return gaps


def gap_length(gaps: list[Gap]) -> int:
    """Return the mm of a route without fibers, but for brief gaps."""
    return sum(gap.stop - gap.start for gap in gaps if gap.stop - gap.start >= _MIN_GAP)


def _fault(points: Array, met: Met, start: int, stop: int) -> str:
    flanks = [np.arange(start)[::-1][:_FLANK], np.arange(stop, len(points))[:_FLANK]]
    flanks = [flank for flank in flanks if len(flank)]  # at an end, one stands for both
    is_cortex = len(flanks) == 1 and stop - start <= _CORTEX
    if not is_cortex and min(met.presence[flank].mean() for flank in flanks) < _MIN_FLANK_PRESENCE:
        return "has a gap toward which the fibers fade out"
    before, after = (_unit(met.directions[flanks[n][:_MIN_GAP]].sum(axis=0)) for n in (0, -1))
    span = points[min(stop, len(points) - 1)] - points[max(start - 1, 0)]
    if (
        before @ after < _COS_MAX_ANGLE
        or np.linalg.norm(np.cross(_unit(before + after), span)) > _MAX_OFFSET
    ):
        return "has a gap across which the fibers do not line up"
    return ""


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) + 1e-9)
