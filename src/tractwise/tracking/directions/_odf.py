"""Deterministic and probabilistic direction getters on the interpolated ODF or FOD."""

import math
from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import tensor_matrix
from tractwise._numerics.harmonics.horner import horner_matrix, values_of
from tractwise._numerics.harmonics.polynomial import newton_peak, value_of
from tractwise._numerics.interpolation.cells import Cell, Lattice, cell_at, corner, lattice
from tractwise._numerics.random import GOLDEN, splitmix64
from tractwise._numerics.vectors import (
    add_scaled,
    align_sign,
    cross,
    dot,
    get_row,
    perpendicular,
    scaled,
)
from tractwise._runtime.errors import check_range
from tractwise._runtime.jit import inline, scratch
from tractwise._runtime.simd import FLOATS, LANES, Lanes, load, load_floats, store, store_floats
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Vector
from tractwise.core.odf_field import OdfField
from tractwise.tracking._integrators import Stepper, stepper
from tractwise.tracking._loop import STEER

_DRAWS = LANES  # candidates of a step, of which one is taken by its amplitude
SPIRAL = math.pi * (3 - 5**0.5) * np.arange(8 * _DRAWS)  # azimuths, a golden angle apart
_COSINES, _SINES = np.cos(SPIRAL), np.sin(SPIRAL)


class Odfs(NamedTuple):
    """Each voxel's row in `elements`, which hold its ODF less its floor; row 0 is all zeros.

    They are a tensor's for the deterministic getter, and in Horner's form for the others.
    """

    rows: Array
    elements: Array
    lmax: int
    grid: Lattice
    starts: Array


class DeterministicOdf(NamedTuple):
    """Follows the peak that Newton's method reaches from the heading."""

    odfs: Odfs


class ProbabilisticOdf(NamedTuple):
    """Samples by amplitude within a cone about the heading; `cone` is its cosine."""

    odfs: Odfs
    cone: float


def odf(field: OdfField, *, step: float | None, integrator: str) -> Stepper:
    """Build the deterministic direction getter."""
    odfs = _packed(field, tensor_matrix(field.order))
    return stepper(DeterministicOdf(odfs), field.grid, step, integrator)


def probabilistic(field: OdfField, *, step: float | None, cone: float) -> Stepper:
    """Build the probabilistic direction getter."""
    check_range("cone", cone, 0, 90, above=True)
    odfs = _packed(field, horner_matrix(field.order))
    return stepper(ProbabilisticOdf(odfs, math.cos(math.radians(cone))), field.grid, step, "euler")


def _packed(field: OdfField, from_sh: Array) -> Odfs:
    rows, floors = np.zeros(np.prod(field.grid.shape), np.uint32), field._ranges[0][field._voxels]
    rows[field._voxels] = np.arange(len(floors)) + 1
    count = field.shape[3]
    elements = np.zeros((len(floors) + 1, -(-count // FLOATS) * FLOATS), np.float32)

    def fill(block: slice) -> None:
        sh = field._rows(block).astype(np.float64)
        sh[:, 0] -= floors[block] * math.sqrt(4 * math.pi)
        elements[1:][block, :count] = sh @ from_sh.T

    run_all(fill, blocks(len(floors), 8192))
    return Odfs(rows, elements, field.order, lattice(field.shape, field.affine), hemisphere(60))


@inline
def interpolate_odf(odfs: Odfs, point: Vector, interpolated: Any) -> None:
    """Fill `interpolated` with the elements of the ODF at a point."""
    cell = cell_at(odfs.grid, point)
    near, far = _face(odfs, cell, 0), _face(odfs, cell, 4)
    for n in range(0, odfs.elements.shape[1], FLOATS):
        store_floats(
            interpolated, n, _blend(odfs.elements, near, n) + _blend(odfs.elements, far, n)
        )


@inline
def _face(odfs: Odfs, cell: Cell, first: int) -> tuple[Any, ...]:
    a, b = _corner_row(odfs, cell, first), _corner_row(odfs, cell, first + 1)
    return a, b, _corner_row(odfs, cell, first + 2), _corner_row(odfs, cell, first + 3)


@inline
def _corner_row(odfs: Odfs, cell: Cell, number: int) -> tuple[int, Any]:
    """Return the flat index of a corner's first element, and its weight."""
    voxel, weight = corner(cell, number)
    return np.intp(odfs.rows[np.uintp(voxel)]) * odfs.elements.shape[1], np.float32(weight)


@inline
def _blend(elements: Array, face: tuple[Any, ...], n: int) -> Lanes:
    a, b, c, d = face
    edge = load_floats(elements, a[0] + n) * a[1] + load_floats(elements, b[0] + n) * b[1]
    return edge + load_floats(elements, c[0] + n) * c[1] + load_floats(elements, d[0] + n) * d[1]


@STEER.of(DeterministicOdf)
def _nearest_peak(
    getter: DeterministicOdf, point: Vector, heading: Vector, first: bool
) -> tuple[Vector, float]:
    odfs, interpolated, start, best = getter.odfs, scratch(), heading, -math.inf
    interpolate_odf(odfs, point, interpolated)
    for n in range(len(odfs.starts) * first):
        value = value_of(interpolated, odfs.lmax, get_row(odfs.starts, n))
        if value > best:
            start, best = get_row(odfs.starts, n), value
    peak, value, _, converged = newton_peak(interpolated, odfs.lmax, start, True, 0.03)
    return align_sign(peak, heading), value if converged else 0.0


@inline
def random_at(point: Vector, salt: int) -> float:
    """Return a number from 0 to 1 that the point fixes."""
    u = np.uint64
    bits = u(np.int64(dot(point, (0.3183e13, 0.5772e13, 0.7519e13)))) + u(salt) * u(GOLDEN)
    return float((splitmix64(bits) >> u(11)) * 2.0**-53)


@STEER.of(ProbabilisticOdf)
def _sample_direction(
    getter: ProbabilisticOdf, point: Vector, heading: Vector, first: bool
) -> tuple[Vector, float]:
    odfs, interpolated = getter.odfs, scratch()
    interpolate_odf(odfs, point, interpolated)
    count, min_cosine = (8 * _DRAWS, 0.0) if first else (_DRAWS, getter.cone)
    ahead = scaled(heading, 1 / math.sqrt(dot(heading, heading)))
    side = perpendicular(ahead)
    up, angle = cross(ahead, side), 2 * math.pi * random_at(point, 1)
    # Candidates lie on a spiral that is shifted and rotated at random, so they cover the cone.
    c, s, shift = math.cos(angle), math.sin(angle), random_at(point, 2)
    chosen, total, highest = ahead, 0.0, 0.0
    candidates, amplitudes = scratch(), scratch()
    for start in range(0, count, LANES):
        for k in range(LANES):
            n = start + k
            height = 1 - (1 - min_cosine) * (n + shift) / count
            radius = math.sqrt(1 - height * height)
            cos_azimuth = c * _COSINES[n] - s * _SINES[n]
            sin_azimuth = s * _COSINES[n] + c * _SINES[n]
            candidate = add_scaled(
                add_scaled(scaled(ahead, height), side, radius * cos_azimuth),
                up,
                radius * sin_azimuth,
            )
            candidates[k], candidates[LANES + k], candidates[2 * LANES + k] = candidate
        directions = load(candidates, 0), load(candidates, 1), load(candidates, 2)
        store(amplitudes, 0, values_of(interpolated, odfs.lmax, directions))
        for k in range(LANES):
            amplitude = max(amplitudes[k], 0.0)
            total, highest = total + amplitude, max(highest, amplitude)
            if random_at(point, 3 + start + k) * total < amplitude:
                chosen = candidates[k], candidates[LANES + k], candidates[2 * LANES + k]
    return chosen, highest
