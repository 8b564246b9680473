"""Whether the fibers bear a route out all along it.

A mean cost cannot tell a gap in one bundle from a hop between two, since both are short. A
bridged gap runs on as the fibers before it and behind it do; a hop turns or steps aside.
"""

import math
from typing import NamedTuple

import numpy as np

from tractwise.core._messages import notice
from tractwise.core._resampling import resample
from tractwise.core._tractogram import Tractogram
from tractwise.core._types import Array, Bools
from tractwise.pathways._axes import FLAT, Axes, axes_at

_FOLLOWS = math.cos(math.radians(30))  # a route this near to the fibers' direction follows them
_TURN = math.cos(math.radians(55))  # the most that fibers may turn across a gap
_ASIDE = 3.5  # mm; the most that a bridge may step aside from their mean direction
_HAIRPIN = math.cos(math.radians(100))  # the most that a route may turn within 10 mm
_CORNER = math.cos(math.radians(75))  # the most that the fibers under it may turn within 4 mm
_PATCHY = 0.07  # the share of a route that may lie in gaps other than its longest
_BRIEF = 4  # mm; a shorter gap is noise, and a shorter stretch of fibers within a gap is chance


class _Course(NamedTuple):
    """Per mm of a streamline: its direction, that of the fibers along it, and how the two agree."""

    moves: Array
    fibers: Array
    follows: Bools
    crosses: (
        Bools  # it lies in the plane of a flat tensor, which neither bears it out nor denies it
    )


def unsupported(axes: Axes, tracts: Tractogram) -> Array:
    """Return how many mm of each streamline run where no fibers could."""
    courses = (_course(axes, line) for line in resample(tracts, spacing=1))
    return np.array([(~course.follows & ~course.crosses).sum() for course in courses])


def is_supported(axes: Axes, tracts: Tractogram, max_gap: float | None) -> Bools:
    """Tell which streamlines leave the fibers only for short, smooth bridges; all, given None."""
    if max_gap is None:
        return np.ones(len(tracts), dtype=bool)
    return np.array(
        [_is_supported(axes, line, max_gap) for line in resample(tracts, spacing=1)], dtype=bool
    )


def tell_of_unsupported() -> None:
    """Say why a method that reached the other region reports nothing."""
    notice(
        "The best routes between two of the regions hop between bundles or cross a long gap, so "
        "they are left out. --no-check-support shows them."
    )


def _course(axes: Axes, line: Array) -> _Course:
    moves = np.diff(line, axis=0)
    moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-9
    rows = axes_at(axes, (line[1:] + line[:-1]) / 2, moves)
    cosines, is_flat = (rows[:, :3] * moves).sum(axis=1), rows[:, 3] == FLAT
    follows = (rows[:, 3] > 0.5) & ~is_flat & (np.abs(cosines) > _FOLLOWS)
    return _Course(
        moves,
        rows[:, :3] * (np.sign(cosines) * follows)[:, None],
        follows,
        is_flat & (np.abs(cosines) < 0.5),
    )


def _is_supported(axes: Axes, line: Array, max_gap: float) -> bool:
    moves, fibers, follows, crosses = _course(axes, line)
    if 2 * follows.sum() + crosses.sum() <= len(follows):
        return False
    if ((moves[10:] * moves[:-10]).sum(axis=1) < _HAIRPIN).any():
        return False
    if (
        ((fibers[_BRIEF:] * fibers[:-_BRIEF]).sum(axis=1) < _CORNER)
        & follows[_BRIEF:]
        & follows[:-_BRIEF]
    ).any():
        return False
    gaps = _gaps(follows)
    astray = sorted((~follows & ~crosses)[start:stop].sum() for start, stop in gaps)
    if sum(astray[:-1]) > _PATCHY * len(follows):
        return False
    for start, stop in gaps:
        if stop - start - crosses[start:stop].sum() / 2 > max_gap:
            return False
        # At an end of the route, the fibers on the one side stand for both.
        before, behind = (
            fibers[max(start - _BRIEF, 0) : start].sum(axis=0),
            fibers[stop : stop + _BRIEF].sum(axis=0),
        )
        before, behind = (
            _unit(before if start else behind),
            _unit(behind if stop < len(follows) else before),
        )
        aside = np.linalg.norm(np.cross(_unit(before + behind), line[stop] - line[start]))
        if before @ behind < _CORNER:
            return False
        if stop - start >= _BRIEF and (
            before @ behind < _TURN or aside > _ASIDE + crosses[start:stop].sum() / 4
        ):
            return False
    return True


def _gaps(follows: Bools) -> list[list[int]]:
    gaps: list[list[int]] = []
    for start, stop in (
        np.flatnonzero(np.diff(~follows, prepend=False, append=False)).reshape(-1, 2).tolist()
    ):
        if gaps and start - gaps[-1][1] < min(_BRIEF, gaps[-1][1] - gaps[-1][0], stop - start):
            gaps[-1][1] = stop
        else:
            gaps.append([start, stop])
    return gaps


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) + 1e-9)
