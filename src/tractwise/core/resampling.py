"""New points along the same streamlines."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tractwise._runtime.errors import OptionError, check_count, check_range
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.tractogram import (
    Tractogram,
    offsets_from,
    owners,
    ranges,
    segment_lengths,
    streamline_blocks,
)


def resample(
    tracts: Tractogram, *, spacing: float | None = None, points: int | None = None
) -> Tractogram:
    """Space the points of each streamline evenly along it, keeping both ends.

    Parameters
    ----------
    tracts : Tractogram
        Its per-point data is interpolated.
    spacing : float, optional
        The greatest distance between points, in mm.
    points : int, optional
        The number of points of each streamline. Give this or `spacing`.

    Returns
    -------
    Tractogram
    """
    if (spacing is None) == (points is None):
        raise OptionError("Give either spacing or points.")
    if spacing is not None:
        check_range("spacing", spacing, 1e-3)
    if points is not None:
        check_count("points", points, 2)

    def resample_block(part: Tractogram) -> Tractogram:
        if not len(part.points):
            return part
        arc = np.concatenate([[0], np.cumsum(segment_lengths(part))])
        first, last = part.offsets[:-1], np.maximum(part.offsets[1:] - 1, 0)
        lengths = arc[last] - arc[first]
        requested = points if spacing is None else np.ceil(lengths / spacing - 1e-6).astype(int) + 1
        counts = np.where(part.point_counts > 0, np.asarray(requested), 0)
        owner = np.repeat(np.arange(len(part)), counts)
        fraction = ranges(np.zeros_like(counts), counts) / np.maximum(counts - 1, 1)[owner]
        positions = np.interp(
            arc[first][owner] + fraction * lengths[owner], arc, np.arange(len(arc))
        )
        return at_places(part, np.clip(positions, first[owner], last[owner]), counts)

    return _by_blocks(resample_block, tracts)


def smooth(tracts: Tractogram, *, passes: int = 2) -> Tractogram:
    """Round off the corners of streamlines, such as those of FACT, keeping both ends.

    Parameters
    ----------
    tracts : Tractogram
        The number of points stays the same.
    passes : int, optional
        How often each inner point moves halfway to the chord between its neighbors.

    Returns
    -------
    Tractogram
    """
    check_count("passes", passes, 0)

    def smooth_block(part: Tractogram) -> Tractogram:
        owner = owners(part)
        inner = np.flatnonzero(owner[:-2] == owner[2:]) + 1
        lengths = segment_lengths(part) + 1e-12
        # Aiming at the chord's matching point keeps uneven points from sliding along the line.
        fraction = (lengths[inner - 1] / (lengths[inner - 1] + lengths[inner]))[:, None]
        moved = part.points.astype(np.float64)
        for _ in range(passes):
            chord = (1 - fraction) * moved[inner - 1] + fraction * moved[inner + 1]
            moved[inner] = (moved[inner] + chord) / 2
        return replace(part, points=moved)

    return _by_blocks(smooth_block, tracts)


def at_places(tracts: Tractogram, positions: Array, counts: Array) -> Tractogram:
    """Rebuild each streamline from `counts` points, given as fractional rows of the old ones."""
    before, after = np.floor(positions).astype(np.intp), np.ceil(positions).astype(np.intp)

    def interpolate(data: Array) -> Array:
        if data.dtype.kind != "f":
            return data[np.rint(positions).astype(np.intp)]
        start, rise = data.take(before, axis=0), data.take(after, axis=0)
        rise -= start
        rise *= (positions - before).astype(data.dtype).reshape(-1, *[1] * (data.ndim - 1))
        return start + rise

    return replace(
        tracts,
        points=interpolate(tracts.points),
        offsets=offsets_from(counts),
        point_data={name: interpolate(data) for name, data in tracts.point_data.items()},
    )


def _by_blocks(work: Callable[[Tractogram], Tractogram], tracts: Tractogram) -> Tractogram:
    parts = run_all(lambda block: work(tracts[block]), streamline_blocks(tracts))
    return Tractogram.concatenate(parts) if parts else tracts
