"""Streamlines, stored flat."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from tractwise._runtime.errors import DataError
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core._attributes import Explained
from tractwise.core.grid import Grid

WEIGHTS = "weights"  # their name among the streamline data


@dataclass(frozen=True, eq=False, repr=False)
class Tractogram(Explained):
    """Streamlines in world RAS+ mm.

    ``tracts[i]`` is the points of one streamline. A slice, a list of indices or a boolean array
    gives a new tractogram with the data and groups of those streamlines.

    Attributes
    ----------
    points : ndarray of float32, shape (points, 3)
        All points, one streamline after another.
    offsets : ndarray of int64, shape (streamlines + 1,)
        Streamline i is ``points[offsets[i]:offsets[i + 1]]``.
    grid : Grid or None
        The image that the streamlines belong to; .trk files need one.
    point_data, streamline_data : mapping of str to ndarray
        One row per point, and per streamline.
    groups : mapping of str to ndarray
        The streamline indices of each named bundle.
    group_data : mapping of str to mapping of str to ndarray
        Values per bundle, such as its ``color``.
    """

    points: Array
    offsets: Array
    grid: Grid | None = field(default=None, kw_only=True)
    point_data: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    streamline_data: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    groups: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    group_data: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        points = np.require(self.points, np.float32, ["C", "A", "W", "E"])
        offsets = np.require(self.offsets, np.int64, ["C", "A", "W", "E"])
        if points.ndim != 2 or points.shape[1] != 3:
            raise DataError(f"Points must have the shape (n, 3), not {points.shape}.")
        ends = offsets.ndim == 1 and len(offsets) and offsets[0] == 0 and offsets[-1] == len(points)
        if not ends or (offsets[1:] < offsets[:-1]).any():
            raise DataError(f"Offsets must rise from 0 to the number of points, {len(points)}.")
        if len(points) and not np.isfinite([points.min(), points.max()]).all():
            raise DataError("Streamlines have points that are not finite numbers.")
        count = len(offsets) - 1
        groups = {
            name: np.asarray(indices, dtype=np.int64) for name, indices in self.groups.items()
        }
        for name, members in groups.items():
            if members.ndim != 1 or ((members < 0) | (members >= count)).any():
                raise DataError(f"The group {name!r} lists streamlines beyond the {count} here.")
        for name, value in {
            "points": points,
            "offsets": offsets,
            "groups": groups,
            "point_data": _one_row_each(self.point_data, len(points), "points"),
            "streamline_data": _one_row_each(self.streamline_data, count, "streamlines"),
        }.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_streamlines(cls, streamlines: Iterable[ArrayLike], **data: Any) -> "Tractogram":
        """Build a tractogram from one array of points per streamline.

        Parameters
        ----------
        streamlines : iterable of array_like, shape (points, 3)
            World mm.
        **data
            `grid`, `point_data`, `streamline_data`, `groups` or `group_data`.
        """
        lines = [np.asarray(line, dtype=np.float32) for line in streamlines]
        for i, line in enumerate(lines):
            if line.ndim != 2 or line.shape[1] != 3:
                raise DataError(f"Streamline {i} has the shape {line.shape}, not (points, 3).")
        points = np.concatenate(lines) if lines else np.zeros((0, 3))
        return cls(points, offsets_from([len(line) for line in lines]), **data)

    @classmethod
    def concatenate(cls, parts: Iterable["Tractogram"]) -> "Tractogram":
        """Join tractograms, with their groups and the data that all of them have.

        Parameters
        ----------
        parts : iterable of Tractogram
            The first one gives the grid.
        """
        parts = list(parts)
        if len(parts) < 2:
            return parts[0] if parts else cls.from_streamlines([])
        groups: dict[str, list[Array]] = {}
        for part, start in zip(parts, offsets_from([len(part) for part in parts]), strict=False):
            for name, members in part.groups.items():
                groups.setdefault(name, []).append(members + start)
        return cls(
            np.concatenate([part.points for part in parts]),
            offsets_from(np.concatenate([part.point_counts for part in parts])),
            grid=parts[0].grid,
            point_data=_join([part.point_data for part in parts]),
            streamline_data=_join([part.streamline_data for part in parts]),
            groups={name: np.concatenate(members) for name, members in groups.items()},
            group_data={name: data for part in parts for name, data in part.group_data.items()},
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[Array]:
        return (self.points[start:stop] for start, stop in pairwise(self.offsets.tolist()))

    def __repr__(self) -> str:
        return f"<Tractogram of {len(self):,} streamlines, {len(self.points):,} points>"

    @overload
    def __getitem__(self, which: int) -> Array: ...
    @overload
    def __getitem__(self, which: slice | Array | Sequence[int]) -> "Tractogram": ...
    def __getitem__(self, which: Any) -> "Array | Tractogram":
        if isinstance(which, int | np.integer):
            index = range(len(self))[which]
            return self.points[self.offsets[index] : self.offsets[index + 1]]
        if isinstance(which, slice):
            chosen = np.arange(*which.indices(len(self)))
        else:
            chosen = np.arange(len(self))[which if isinstance(which, np.ndarray) else list(which)]
        starts, counts = self.offsets[chosen], self.point_counts[chosen]
        contiguous = len(chosen) and (np.diff(chosen) == 1).all()
        rows = slice(starts[0], starts[-1] + counts[-1]) if contiguous else ranges(starts, counts)
        return replace(
            self,
            points=self.points[rows] if isinstance(rows, slice) else self.points.take(rows, axis=0),
            offsets=offsets_from(counts),
            point_data={name: data[rows] for name, data in self.point_data.items()},
            streamline_data={name: data[chosen] for name, data in self.streamline_data.items()},
            groups={
                name: np.flatnonzero(np.isin(chosen, indices))
                for name, indices in self.groups.items()
            },
        )

    @cached_property
    def point_counts(self) -> Array:
        """The number of points of each streamline."""
        return np.diff(self.offsets)

    @cached_property
    def lengths(self) -> Array:
        """The length of each streamline, in mm."""

        def lengths(block: slice) -> Array:
            part = self[block]
            return np.bincount(owners(part), segment_lengths(part), minlength=len(part))

        return np.concatenate([np.zeros(0), *run_all(lengths, streamline_blocks(self))])

    @cached_property
    def bounds(self) -> Array:
        """The lowest and highest coordinates, shape (2, 3), in mm; zeros if there are none."""
        if not len(self.points):
            return np.zeros((2, 3))
        return np.array([(axis.min(), axis.max()) for axis in self.points.T], dtype=np.float64).T

    @property
    def weights(self) -> Array | None:
        """A weight per streamline, if it has ``streamline_data["weights"]``. Counts honor them."""
        weights = self.streamline_data.get(WEIGHTS)
        if weights is not None and (weights.size != len(self) or not (weights >= 0).all()):
            raise DataError("The streamlines' weights must be one number each, of 0 or more.")
        return None if weights is None else weights.reshape(-1)

    def with_weights(self, weights: ArrayLike) -> "Tractogram":
        """Return the streamlines with these weights, such as those of `sift2`.

        Parameters
        ----------
        weights : array_like, shape (streamlines,)
            Unitless, and 0 or more.
        """
        data = {**self.streamline_data, WEIGHTS: np.asarray(weights, dtype=np.float32)}
        return replace(self, streamline_data=data)

    def to_nibabel(self) -> Any:
        """Return a ``nibabel.streamlines.Tractogram`` in world mm, with the data but no groups."""
        from nibabel.streamlines.tractogram import Tractogram as Theirs

        def rows(values: Array) -> Array:
            return values[:, None] if values.ndim == 1 else values

        per_point = {k: np.split(rows(x), self.offsets[1:-1]) for k, x in self.point_data.items()}
        per_line = {key: rows(values) for key, values in self.streamline_data.items()}
        return Theirs(list(self), per_line, per_point if len(self) else {}, np.eye(4))

    def _repr_png_(self) -> bytes | None:
        return import_module("tractwise.figures.notebook").tubes_png(self)

    def named(self, name: str, *, color: ArrayLike | None = None) -> "Tractogram":
        """Return the streamlines as one named bundle, in place of any other groups.

        Parameters
        ----------
        name : str
            The group's name.
        color : array_like of 3 int, optional
            Red, green and blue, from 0 to 255.
        """
        data = {}
        if color is not None:
            rgb = np.asarray(color)
            if rgb.shape != (3,) or not np.isin(rgb, range(256)).all():
                raise DataError(f"A color is three whole numbers from 0 to 255, not {color!r}.")
            data[name] = {"color": rgb.astype(np.uint8)}
        return replace(self, groups={name: np.arange(len(self))}, group_data=data)


def offsets_from(counts: ArrayLike) -> Array:
    """Turn point counts into offsets."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def ranges(starts: Array, counts: Array) -> Array:
    """Join ``range(start, start + count)`` for each pair."""
    offsets = offsets_from(counts)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], counts)


def owners(tracts: Tractogram) -> Array:
    """Return the streamline that each point belongs to."""
    return np.repeat(np.arange(len(tracts)), tracts.point_counts)


def segment_lengths(tracts: Tractogram) -> Array:
    """Return the distance from each point to the next one of its streamline, or 0, in mm."""
    segments = np.diff(tracts.points, axis=0)
    lengths = np.zeros(len(tracts.points))
    lengths[:-1] = np.sqrt(np.einsum("ij,ij->i", segments, segments))
    lengths[tracts.offsets[1:][tracts.point_counts > 0] - 1] = 0
    return lengths


def tangents_of(tracts: Tractogram) -> Array:
    """Return each point's central difference along its streamline."""
    after = np.diff(tracts.points, axis=0, append=tracts.points[-1:]).astype(np.float64)
    after[tracts.offsets[1:][tracts.point_counts > 0] - 1] = 0
    return after + np.roll(after, 1, axis=0)


def streamline_blocks(tracts: Tractogram, points: int = 250_000) -> list[slice]:
    """Cut a tractogram into runs of whole streamlines of about `points` points each."""
    cuts = np.searchsorted(tracts.offsets[:-1], np.arange(0, len(tracts.points), points))
    return [slice(a, b) for a, b in pairwise(np.unique([0, *cuts, len(tracts)]).tolist())]


def in_parts(tracts: Tractogram | Iterable[Tractogram]) -> Iterator[Tractogram]:
    """Yield a tractogram, or one that comes in parts, in parts of a size that suits a thread."""
    for part in [tracts] if isinstance(tracts, Tractogram) else tracts:
        bare = replace(part, groups={}, group_data={})
        yield from (bare[block] for block in streamline_blocks(part))


def _one_row_each(data: Mapping[str, Array], count: int, what: str) -> dict[str, Array]:
    arrays = {name: np.asarray(values) for name, values in data.items()}
    for name, values in arrays.items():
        if values.shape[:1] != (count,):
            raise DataError(f"{name!r} has the shape {values.shape}, but there are {count} {what}.")
    return arrays


def _join(parts: list[Mapping[str, Array]]) -> dict[str, Array]:
    shared = (name for name in parts[0] if all(name in part for part in parts))
    return {name: np.concatenate([part[name] for part in parts]) for name in shared}
