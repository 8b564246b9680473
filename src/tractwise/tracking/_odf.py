"""Following the interpolated ODF: to its nearest maximum, or along a direction drawn from it."""

import math
from typing import Any, NamedTuple

import numpy as np

from tractwise.core._cells import Lattice, cell_at, corner, lattice
from tractwise.core._errors import check_range
from tractwise.core._harmonics import tensor_matrix
from tractwise.core._jit import inline, scratch
from tractwise.core._odf_field import OdfField
from tractwise.core._polynomial import settle, value_of
from tractwise.core._random import GOLDEN, mixed
from tractwise.core._sphere import hemisphere
from tractwise.core._threads import blocks, run_all
from tractwise.core._types import Array, Vector
from tractwise.core._vectors import aligned, cross, dot, moved, perpendicular, row, scaled
from tractwise.tracking._loop import STEER
from tractwise.tracking._stepping import Stepper, stepper

_DRAWS = 8  # candidates of a step, of which one is taken by its amplitude
_GOLDEN = math.pi * (3 - 5**0.5)


class Odfs(NamedTuple):
    """Each voxel's row in `elements`, which hold its ODF less its floor; row 0 is all zeros."""

    rows: Array
    elements: Array
    order: int
    grid: Lattice
    starts: Array


class Nearest(NamedTuple):
    """Climbs from the heading."""

    odfs: Odfs


class Drawn(NamedTuple):
    """Draws within the cone of this cosine."""

    odfs: Odfs
    cone: float


def odf(field: OdfField, *, step: float | None = None, integrator: str = "rk2") -> Stepper:
    """Build the rule."""
    return stepper(Nearest(_packed(field)), field.grid, step, integrator)


def probabilistic(field: OdfField, *, step: float | None = None, cone: float = 25.0) -> Stepper:
    """Build the rule."""
    check_range("cone", cone, 0, 90, above=True)
    return stepper(Drawn(_packed(field), math.cos(math.radians(cone))), field.grid, step, "euler")


def _packed(field: OdfField) -> Odfs:
    rows, floors = np.zeros(np.prod(field.grid.shape), np.uint32), field._ranges[0][field._voxels]
    rows[field._voxels] = np.arange(len(floors)) + 1
    elements = np.zeros((len(floors) + 1, field.shape[3]), np.float32)

    def fill(some: slice) -> None:
        terms = field._rows(some).astype(np.float64)
        terms[:, 0] -= floors[some] * math.sqrt(4 * math.pi)
        elements[1:][some] = terms @ tensor_matrix(field.order).T

    run_all(fill, blocks(len(floors), 8192))
    return Odfs(rows, elements, field.order, lattice(field.grid), hemisphere(60))


@inline
def _interpolate(odfs: Odfs, point: Vector, blend: Any) -> None:
    cell, count = cell_at(odfs.grid, point), odfs.elements.shape[1]
    for n in range(count):
        blend[n] = 0.0
    for number in range(8):
        voxel, weight = corner(cell, number)
        own = odfs.elements[odfs.rows[np.uintp(voxel)]]
        for n in range(count):
            blend[n] += weight * own[np.uintp(n)]


@STEER.of(Nearest)
def _climb(rule: Nearest, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    odfs, blend, start, best = rule.odfs, scratch(), heading, -math.inf
    _interpolate(odfs, point, blend)
    for n in range(len(odfs.starts) * first):
        value = value_of(blend, odfs.order, row(odfs.starts, n))
        if value > best:
            start, best = row(odfs.starts, n), value
    found, value, _, is_settled = settle(blend, odfs.order, start, True, 0.03)
    return aligned(found, heading), value if is_settled else 0.0


@inline
def _random(point: Vector, salt: int) -> float:
    """Return a number from 0 to 1 that the point fixes."""
    u = np.uint64
    bits = u(np.int64(dot(point, (0.3183e13, 0.5772e13, 0.7519e13)))) + u(salt) * u(GOLDEN)
    return float((mixed(bits) >> u(11)) * 2.0**-53)


@STEER.of(Drawn)
def _draw(rule: Drawn, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    odfs, blend = rule.odfs, scratch()
    _interpolate(odfs, point, blend)
    count, lowest = (8 * _DRAWS, 0.0) if first else (_DRAWS, rule.cone)
    ahead = scaled(heading, 1 / math.sqrt(dot(heading, heading)))
    side = perpendicular(ahead)
    up, angle = cross(ahead, side), 2 * math.pi * _random(point, 1)
    # Candidates lie on a spiral that is shifted and turned at random, so they cover the cone.
    c, s, shift = math.cos(angle), math.sin(angle), _random(point, 2)
    chosen, total, highest = ahead, 0.0, 0.0
    for n in range(count):
        height = 1 - (1 - lowest) * (n + shift) / count
        across = math.sqrt(1 - height * height)
        way = moved(moved(scaled(ahead, height), side, across * c), up, across * s)
        c, s = (
            c * math.cos(_GOLDEN) - s * math.sin(_GOLDEN),
            s * math.cos(_GOLDEN) + c * math.sin(_GOLDEN),
        )
        value = max(value_of(blend, odfs.order, way), 0.0)
        total, highest = total + value, max(highest, value)
        if _random(point, 3 + n) * total < value:
            chosen = way
    return chosen, highest
