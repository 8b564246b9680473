"""The test of support: whether the fiber directions support a route from end to end.

A mean cost cannot tell a bundle from a patchwork of bundles, since the joints are short. So a route
is judged by its weakest stretch, which few of the streamlines that came along it get through.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._corners import turn_at_crossing
from tractwise.pathways._fibers import sample_fibers
from tractwise.pathways._gaps import Gap, find_gaps, gap_length
from tractwise.pathways._pair import Pair, Support
from tractwise.pathways._particles import RoutePath, survival

_STRETCH = 40  # mm
_MIN_SUPPORT = 0.004  # the fraction of streamlines that must get through every stretch
_MIN_TOTAL_SUPPORT = 5e-5, 2e-4  # and through the whole route, on tensors and on peaks
_MIN_MEMBER_SUPPORT = (
    _MIN_SUPPORT / 10
)  # for each streamline of a bundle, which is tested only roughly
_HOPELESS = 1e-6  # a support that more streamlines would not lift to the limit
_SHORTEST = 16  # mm; survival over less than `_STRETCH` is scaled up to it, but from no less
_JOINT = 9  # mm over which the weakest place is sought
_INSET = 3  # mm of a route within each region that count
_PARTICLES, _FEW_PARTICLES, _FEWEST_PARTICLES = 512, 64, 16


class _Tested(NamedTuple):
    points: Array
    gaps: list[Gap]
    log_survival: Array


def best_support(pair: Pair, tracts: Tractogram) -> tuple[int, Support]:
    """Test a few streamlines of one bundle; return the best one's index and its support."""
    supports = []
    for line in resample(tracts, spacing=1):
        rough = _support(pair, line, _FEW_PARTICLES)
        supports.append(rough if rough.fraction < _HOPELESS else _support(pair, line, _PARTICLES))
    best = max(range(len(supports)), key=lambda n: (not supports[n].reason, supports[n].fraction))
    return best, supports[best]


def member_supports(pair: Pair, tracts: Tractogram) -> Array:
    """Return the rough support of an accepted bundle's streamlines; 0 for those that fail."""

    def support(line: Array) -> float:
        _, gaps, log_survival = _tested(pair, line, _FEWEST_PARTICLES)
        fraction = _weakest_stretch(log_survival)[1]
        return 0.0 if fraction < _MIN_MEMBER_SUPPORT or any(gap.fault for gap in gaps) else fraction

    if not pair.check_support:
        return np.ones(len(tracts))
    return np.array(run_all(support, list(resample(tracts, spacing=1))))


def are_supported(pair: Pair, tracts: Tractogram) -> Bools:
    """Tell which streamlines of an accepted bundle have no bad gap, nor a far weaker stretch."""
    return member_supports(pair, tracts) > 0


def _weakest_stretch(log_survival: Array) -> tuple[int, float]:
    """Return the weakest stretch's start, and the fraction of streamlines that get through."""
    stretches = np.convolve(log_survival, np.ones(min(_STRETCH, len(log_survival))), "valid")
    scale = _STRETCH / np.clip(len(log_survival), _SHORTEST, _STRETCH)
    return int(stretches.argmin()), math.exp(stretches.min() * scale)


def _support(pair: Pair, line: Array, particles: int) -> Support:
    points, gaps, log_survival = _tested(pair, line, particles)
    first, fraction = _weakest_stretch(log_survival)
    joints = np.convolve(log_survival, np.ones(_JOINT))[_JOINT // 2 :][: len(points)]
    weakest = first + int(joints[first : first + _STRETCH].argmin())

    min_total = _MIN_TOTAL_SUPPORT[len(pair.fibers.peaks) > 0]
    is_weak = fraction < _MIN_SUPPORT or log_survival.sum() < math.log(min_total)
    faults = [gap for gap in gaps if gap.is_fatal]
    if is_weak:
        faults += [gap for gap in gaps if gap.fault and gap.start - 3 <= weakest < gap.stop + 3]
    corner, reason = turn_at_crossing(pair.fibers, points), ""
    if faults:
        reason, weakest = faults[0].fault, (faults[0].start + faults[0].stop - 1) // 2
    elif corner is not None and not (is_weak and abs(corner - weakest) > _JOINT):
        reason, weakest = "turns at a crossing", corner
    elif fraction < _MIN_SUPPORT:
        reason = "has a stretch that too few streamlines follow"
    elif is_weak:
        reason = "has several stretches that few streamlines follow"
    x, y, z = points[weakest].tolist()
    return Support(fraction, (x, y, z), float(gap_length(gaps)), reason)


def _tested(pair: Pair, line: Array, particles: int) -> _Tested:
    points = _between_regions(pair, line)
    tangents = np.gradient(points, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-9
    gaps = find_gaps(points, sample_fibers(pair.fibers, points, tangents), pair.max_gap)
    bridged = np.zeros(len(points), dtype=bool)
    for gap in gaps:
        if not gap.fault:  # a gap's edge need not lie square to the route
            bridged[max(gap.start - 2, 0) : gap.stop + 2] = True
    course = RoutePath(points, tangents, bridged, *pair.ends)
    return _Tested(points, gaps, survival(pair.fibers, course, particles, pair.seed))


def _between_regions(pair: Pair, line: Array) -> Array:
    """Leave out what a streamline does deep within the regions, which joins nothing."""
    line = np.array(line if len(line) > 1 else [line[0], line[0]], dtype=np.float64)
    in_start, in_end = (
        np.flatnonzero(np.isin(pair.voxels_at(line), voxels)) for voxels in pair.voxels
    )
    last = max(in_end[0], 1) if len(in_end) else len(line) - 1
    first = in_start[in_start < last].max(initial=0)
    return line[max(first - _INSET, 0) : last + _INSET + 1]
