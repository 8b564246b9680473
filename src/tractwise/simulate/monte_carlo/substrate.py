"""Walls in a periodic box, and the index that finds those near a walker. Lengths are in μm."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tractwise._runtime.threads import blocks
from tractwise._runtime.types import Array, Bools
from tractwise.simulate.monte_carlo._tracing import StepRules, WallIndex, locate

KINDS = ("outside", "inside", "sheath", "cells")
OUTSIDE, INSIDE, SHEATH, CELLS = range(4)
ENDLESS = 1e9  # the radius of a cylinder along its axis

_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))


class Walls(NamedTuple):
    """Rows of 12 numbers that start with a point; the compartments inside and outside; bounds."""

    rows: Array
    sides: Array
    low: Array
    high: Array

    def joined(self, *others: "Walls") -> "Walls":
        """Return these and the others."""
        return Walls(*map(np.concatenate, zip(self, *others, strict=True)))

    def shifted(self, shift: Array) -> "Walls":
        """Return the walls translated."""
        rows = self.rows + np.r_[shift, np.zeros(9)]
        return Walls(rows, self.sides, self.low + shift, self.high + shift)

    def repeated(self, box: Array) -> "Walls":
        """Return their periodic copies that touch a box. One has none along an endless axis."""
        copies = []
        for wraps in np.array(list(product((-1, 0, 1), repeat=3))):
            low, high = self.low + wraps * box, self.high + wraps * box
            fits = (low < box + 1e-6) & (high > -1e-6) & ((high - low < 1e7) | (wraps == 0))
            copies.append(Walls(*(part[fits.all(axis=1)] for part in self)).shifted(wraps * box))
        return Walls.joined(*copies)


NO_WALLS = Walls(np.zeros((0, 12)), np.zeros((0, 2), int), np.zeros((0, 3)), np.zeros((0, 3)))


def quadrics(centers: Array, radii: Array, inner: Any, outer: Any = 0, axes: Any = None) -> Walls:
    """Make ellipsoids with `radii` along the rows of `axes`: a center, and a map to a unit ball."""
    axes = np.broadcast_to(np.eye(3) if axes is None else axes, (len(centers), 3, 3))
    radii = np.broadcast_to(radii, centers.shape)[..., None]
    maps = np.where(radii < ENDLESS, axes / radii, 0)
    reach = np.linalg.norm(axes * radii, axis=1)
    rows = np.hstack([centers, maps.reshape(-1, 9)])
    return Walls(rows, _sides(len(rows), inner, outer), centers - reach, centers + reach)


def triangles(corners: Array, inner: Any, outer: Any = 0) -> Walls:
    """Make triangles that run counterclockwise from outside: a corner, the normal, two duals."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normals = np.cross(first, second)
    areas = np.linalg.norm(normals, axis=1, keepdims=True)
    valid = areas[:, 0] > 1e-14
    areas[~valid] = 1
    normals /= areas
    duals = np.cross(second, normals) / areas, np.cross(normals, first) / areas
    rows = np.hstack([corners[:, 0], normals, *duals])
    walls = Walls(rows, _sides(len(rows), inner, outer), corners.min(axis=1), corners.max(axis=1))
    return Walls(*(part[valid] for part in walls))


def _sides(count: int, inner: Any, outer: Any) -> Array:
    return np.column_stack([np.broadcast_to(side, count) for side in (inner, outer)])


class Region(NamedTuple):
    """Where walkers start: within bounds, at the points that `holds` accepts."""

    low: Array
    high: Array
    holds: Callable[[Array], Bools] | None = None


@dataclass(frozen=True, eq=False)
class Substrate:
    """The geometry that walkers diffuse in. Compartment 0 is the outside."""

    box: Array
    kinds: Array  # of each compartment
    anchor: Array  # any point...
    home: int  # ...and the compartment that it lies in
    scale: float  # the typical radius, which a step should be short of
    curved: Walls = NO_WALLS
    flat: Walls = NO_WALLS
    origin: Array | float = 0.0  # the user's 0, 0, 0 in the box
    start: str = "everywhere"
    region: Region | None = None
    is_prism: bool = False  # the same at every z
    radii: Array | None = None  # if it is all round cylinders, or else all spheres
    facts: tuple[tuple[str, float], ...] = ()

    @cached_property
    def space(self) -> WallIndex:
        """The form that the kernels take."""
        curved, flat = self.curved.repeated(self.box), self.flat.repeated(self.box)
        walls, cut = curved.joined(flat), slice(2 if self.is_prism else 3)
        cell_count = np.clip(len(walls.rows) * (1 if self.is_prism else 8), 1, 2e6)
        side = (self.box[cut].prod() / cell_count) ** (1 / cut.stop)
        cells = np.ones(3, int)
        cells[cut] = np.maximum(np.round(self.box[cut] / side), 1)
        listed, members = _cell_wall_pairs(walls, len(curved.rows), cells, self.box / cells)
        return WallIndex(
            np.ascontiguousarray(walls.rows),
            len(curved.rows),
            np.ascontiguousarray(walls.sides, np.int32),
            np.asarray(self.kinds, np.int32),
            tuple(cells.tolist()),
            tuple((self.box / cells).tolist()),
            np.r_[0, np.cumsum(np.bincount(listed, minlength=cells.prod()))].astype(np.int32),
            members[np.argsort(listed, kind="stable")].astype(np.int32),
        )

    def compartments(self, points: Array) -> Array:
        """Find the compartment of each point in the box."""
        count, compartments = len(KINDS), np.empty(len(points), np.int32)
        rules = StepRules(np.ones(count), np.ones((count, count)), np.zeros(count))
        anchor = tuple((self.anchor % self.box).tolist())
        points = np.ascontiguousarray(points)
        locate(
            self.space, rules, np.zeros(1, np.uint64), anchor, int(self.home), points, compartments
        )
        return compartments

    def scattered(self, unit_cube: Array) -> Array:
        """Take points of the unit cube to where walkers may start; some may be dropped."""
        low, high, holds = self.region or Region(np.zeros(3), self.box)
        points = low + unit_cube * (high - low)
        return points[holds(points)] if holds else points

    @cached_property
    def fractions(self) -> Array:
        """The volume fraction of each compartment kind, by Roberts' quasirandom sequence."""
        steps = (1.324717957244746 if self.is_prism else 1.22074408460576) ** -np.arange(1.0, 4.0)
        points = self.scattered((0.5 + np.arange(50_000)[:, None] * steps) % 1)
        kinds = self.kinds[self.compartments(points)]
        return np.bincount(kinds, minlength=len(KINDS)) / len(kinds)

    def section(self, pixels: int = 400) -> tuple[Array, tuple[float, float], str]:
        """Return the compartments on a cut through the box, its size, and its axes."""
        axes = np.array([0, 1]) if self.is_prism else np.sort(np.argsort(-self.box)[:2])
        counts = np.ceil(pixels * self.box[axes] / self.box[axes].max()).astype(int)
        points = np.tile(0.50001 * self.box, (counts.prod(), 1))
        points[:, axes] = (np.indices(counts).reshape(2, -1).T + 0.5) / counts * self.box[axes]
        name = "".join("xyz"[axis] for axis in axes)
        return self.compartments(points).reshape(counts), tuple(self.box[axes]), name


def _cell_wall_pairs(walls: Walls, curved: int, cells: Array, size: Array) -> tuple[Array, Array]:
    """Return the pairs of a cell and a wall that may pass through it."""
    low, high = (
        np.clip(bound // size, 0, cells - 1).astype(int)
        for bound in (walls.low - 1e-6, walls.high + 1e-6)
    )
    spans = high - low + 1
    ends = np.cumsum(spans.prod(axis=1))
    parts, corners = [np.zeros((2, 0), int)], _CORNERS * size
    maps = walls.rows[:, 3:].reshape(-1, 3, 3)
    margins = np.r_[
        np.linalg.norm(maps[:curved] @ corners.T, axis=1).max(axis=1),
        np.abs(maps[curved:, 0] @ corners.T).max(axis=1),
    ]
    for block in blocks(int(ends.max(initial=0)), 200_000):
        pairs = np.arange(block.start, block.stop)
        wall = np.searchsorted(ends, pairs, side="right")
        back, (_, ny, nz) = ends[wall] - 1 - pairs, spans[wall].T
        index = low[wall] + np.column_stack([back // (ny * nz), back // nz % ny, back % nz])
        mapped = np.einsum("nij,nj->ni", maps[wall], (index + 0.5) * size - walls.rows[wall, :3])
        gaps = np.where(wall < curved, np.linalg.norm(mapped, axis=1) - 1, mapped[:, 0])
        near = np.abs(gaps) <= margins[wall] + 1e-6
        parts.append(np.array([np.ravel_multi_index(tuple(index[near].T), cells), wall[near]]))
    return tuple(np.hstack(parts))
