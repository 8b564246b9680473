"""Barbieri's local translations, scalings and rotations of a bundle."""

import math

import numpy as np

from tractwise._numerics.vectors import add_scaled, cross, dot, get_row, scaled, set_row, subtract
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array, Vector

SHIFT, SCALE, TURN = range(3)
SIZES = np.array([1.5, 0.05, np.radians(3.5)])  # the SD of each kind: mm, fraction, radians

# A move is a row: its kind, its center, its three amounts, and its reach in mm.


@kernel
def replay(moves: Array, points: Array, offsets: Array, mobility: Array, spare: Array) -> None:
    """Apply moves in turn to streamlines, in place."""
    for move in moves:
        apply_move(move, points, offsets, mobility, spare)
        for n in range(offsets[0], offsets[-1]):
            set_row(points, n, get_row(spare, n))


@inline
def apply_move(move: Array, points: Array, offsets: Array, mobility: Array, result: Array) -> None:
    """Move each streamline about its own point nearest to the center, and less so farther off."""
    center, amounts = (move[1], move[2], move[3]), (move[4], move[5], move[6])
    exponent = -0.5 / (move[7] * move[7])
    for line in range(len(offsets) - 1):
        first, stop = offsets[line], offsets[line + 1]
        nearest, min_squared = first, math.inf
        for n in range(first, stop):
            offset = subtract(get_row(points, n), center)
            if dot(offset, offset) < min_squared:
                nearest, min_squared = n, dot(offset, offset)
        if stop == first:
            continue
        pivot = get_row(points, nearest)
        start = amounts if move[0] == SHIFT else (0.0, 0.0, 0.0)
        set_row(result, nearest, add_scaled(pivot, start, mobility[nearest]))
        for step in (1, -1):
            change = (0.0, 0.0, 0.0)
            for n in range(nearest + step, stop if step > 0 else first - 1, step):
                point = get_row(points, n)
                weight = math.exp(exponent * dot(subtract(point, pivot), subtract(point, pivot)))
                if move[0] == SHIFT:
                    change = scaled(amounts, weight)
                else:
                    segment = subtract(point, get_row(points, n - step))
                    change = add_scaled(
                        change, _segment_change(move[0], scaled(amounts, weight), segment), 1.0
                    )
                set_row(result, n, add_scaled(point, change, mobility[n]))


@inline
def _segment_change(kind: float, amounts: Vector, segment: Vector) -> Vector:
    """Return the change of a segment. Barbieri's scaling, w s, should be 1 + w (s - 1)."""
    if kind == SCALE:
        return amounts[0] * segment[0], amounts[1] * segment[1], amounts[2] * segment[2]
    half = scaled(amounts, 0.5)  # Cayley's form of a rotation keeps lengths with no sine
    across = cross(half, segment)
    return scaled(add_scaled(across, cross(half, across), 1.0), 2 / (1 + dot(half, half)))
