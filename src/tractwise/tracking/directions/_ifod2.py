"""iFOD2: each step is an arc, drawn by the product of the FOD's amplitudes along it.

In place of rejection sampling, one arc is drawn from a stratified set, by its weight. So that the
set vectorizes, the FOD is interpolated along a straight step. The arcs' two inner samples lie
under 0.1 voxels from that at the default step; at their ends, its slope to each side is added.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tractwise._numerics.harmonics.horner import values_of
from tractwise._numerics.vectors import add_scaled, cross, dot, perpendicular, scaled, unit
from tractwise._runtime.errors import check_count, check_range
from tractwise._runtime.jit import inline, scratch_floats
from tractwise._runtime.simd import FLOATS, Lanes, load_floats, sqrt, store_floats, zero_below
from tractwise._runtime.types import Vector
from tractwise.core.odf_field import OdfField
from tractwise.tracking._loop import ADVANCE, STEER, steer
from tractwise.tracking.directions._odf import (
    SPIRAL,
    ProbabilisticOdf,
    interpolate_odf,
    probabilistic,
    random_at,
)

_ARCS = FLOATS
_RANKS = np.arange(_ARCS, dtype=np.float32)
_COSINES, _SINES = (f(SPIRAL[:_ARCS]).astype(np.float32) for f in (np.cos, np.sin))
_ASIDE = 0.2  # steps
_ROUNDS = 3  # of new arcs, while all fall under the cutoff


class Ifod2(NamedTuple):
    """`first_order` holds the FODs and the cone, and draws the direction at a seed.

    Amplitudes are taken as fractions of `highest`, which keeps their powers within float32.
    """

    first_order: ProbabilisticOdf
    step: float
    cutoff: float
    highest: float
    power: int
    overshoot: float = 0.0


def ifod2(field: OdfField, cutoff: float, *, step: float | None, cone: float, power: int) -> Ifod2:
    """Build the direction getter. No arc has an amplitude under `cutoff`."""
    check_count("power", power)
    check_range("power", power, 1, 8)
    stepper = probabilistic(field, step=step, cone=cone)
    return Ifod2(stepper.getter, stepper.step, float(cutoff), field._usual_rise or 1.0, int(power))


@STEER.of(Ifod2)
def _steer(getter: Ifod2, point: Vector, heading: Vector, first: bool) -> tuple[Vector, float]:
    if first:
        return steer(getter.first_order, point, heading, True)
    return heading, 2 * getter.cutoff * dot(heading, heading)  # any arc was strong enough


@ADVANCE.of(Ifod2)
def _advance(
    getter: Ifod2, point: Vector, query_point: Vector, direction: Vector
) -> tuple[Vector, float, Vector]:
    odfs, step, side = getter.first_order.odfs, getter.step, perpendicular(direction)
    up, end = cross(direction, side), add_scaled(point, direction, step)
    fods = scratch_floats(), scratch_floats(), scratch_floats(), scratch_floats(), scratch_floats()
    interpolate_odf(odfs, add_scaled(point, direction, step / 3), fods[0])
    interpolate_odf(odfs, add_scaled(point, direction, step * 2 / 3), fods[1])
    interpolate_odf(odfs, end, fods[2])
    interpolate_odf(odfs, add_scaled(end, side, _ASIDE * step), fods[3])
    interpolate_odf(odfs, add_scaled(end, up, _ASIDE * step), fods[4])
    # The rows of `arcs` are their weights and angles, and the cosines and sines of their azimuths.
    arcs, frame = scratch_floats(), (direction, side, up)
    angle, normal, total = 0.0, side, 0.0
    for salt in range(0, 3 * _ROUNDS, 3):
        azimuth, shift = 2 * math.pi * random_at(point, salt + 1), random_at(point, salt + 2)
        angles, cosines, sines = _spiral(getter.first_order.cone, azimuth, shift)
        store_floats(arcs, 0, _weights(getter, fods, frame, angles, cosines, sines))
        store_floats(arcs, _ARCS, angles)
        store_floats(arcs, 2 * _ARCS, cosines)
        store_floats(arcs, 3 * _ARCS, sines)
        k, total = _draw(arcs, random_at(point, salt + 3))
        if total > 0:
            angle = 1.0 * arcs[_ARCS + k]
            normal = _normal(frame, arcs[2 * _ARCS + k], arcs[3 * _ARCS + k])
            break
    # With no arc, it goes straight on, and arrives with no direction and so with no strength.
    arrival = scaled(unit(_turned(direction, normal, angle)), 1.0 * (total > 0))
    return unit(_turned(direction, normal, angle / 2)), step * (1 - angle * angle / 24), arrival


@inline
def _spiral(cone: float, azimuth: float, shift: float) -> tuple[Lanes, Lanes, Lanes]:
    """Return arcs that end evenly over a cone: their angles, and their azimuths as cos and sin."""
    half_sines = sqrt((load_floats(_RANKS, 0) + shift) * ((1 - cone) / (2 * _ARCS)))
    squares = half_sines * half_sines
    angles = 2 * half_sines * (1 + squares * (1 / 6 + squares * 0.075))  # 2 asin
    cosines, sines = load_floats(_COSINES, 0), load_floats(_SINES, 0)
    c, s = math.cos(azimuth), math.sin(azimuth)
    return angles, c * cosines - s * sines, s * cosines + c * sines


@inline
def _draw(weights: Any, random: float) -> tuple[int, float]:
    """Return an arc, drawn by its weight, and their sum. It counts, since a branch mispredicts."""
    sums, total, drawn = scratch_floats(), np.float32(0), 0
    for k in range(_ARCS):
        total += weights[k]
        sums[k] = total
    for k in range(_ARCS):
        drawn += sums[k] <= random * total
    return drawn, float(total)


@inline
def _weights(
    getter: Ifod2, fods: Any, frame: Any, angles: Lanes, cosines: Lanes, sines: Lanes
) -> Lanes:
    """Weight arcs by the trapezoid rule in the log amplitude. They all share their start."""
    lmax, normals = getter.first_order.odfs.lmax, _normal(frame, cosines, sines)
    first = values_of(fods[0], lmax, _turned(frame[0], normals, angles * (1 / 3)))
    second = values_of(fods[1], lmax, _turned(frame[0], normals, angles * (2 / 3)))
    tangents = _turned(frame[0], normals, angles)
    last = values_of(fods[2], lmax, tangents)
    aside, above = values_of(fods[3], lmax, tangents), values_of(fods[4], lmax, tangents)
    last = last + (cosines * (aside - last) + sines * (above - last)) * angles * (0.5 / _ASIDE)
    inner, last = _relative(getter, first) * _relative(getter, second), _relative(getter, last)
    # The cube root, as the power 1/4 + 1/16 + 1/64.
    fourth = sqrt(sqrt(inner * sqrt(last)))
    sixteenth = sqrt(sqrt(fourth))
    weights = root = fourth * sixteenth * sqrt(sqrt(sixteenth))
    for _ in range(1, getter.power):
        weights = weights * root
    return weights


@inline
def _relative(getter: Ifod2, amplitudes: Lanes) -> Lanes:
    return zero_below(amplitudes, getter.cutoff) * (1 / getter.highest)


@inline
def _normal(frame: Any, cosine: Any, sine: Any) -> Vector:
    return add_scaled(scaled(frame[1], cosine), frame[2], sine)


@inline
def _turned(direction: Vector, normal: Vector, angle: Any) -> Vector:
    """Turn toward a normal by up to a right angle. A series, unlike the sine, vectorizes."""
    square = angle * angle
    cosine = 1 + square * (-1 / 2 + square * (1 / 24 - square * (1 / 720)))
    sine = angle * (1 + square * (-1 / 6 + square * (1 / 120 - square * (1 / 5040))))
    return add_scaled(scaled(direction, cosine), normal, sine)
