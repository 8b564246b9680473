"""The closest-peak direction getter."""

from typing import NamedTuple

import numpy as np

from tractwise._numerics.interpolation.cells import Lattice, cell_at, corner, lattice
from tractwise._numerics.vectors import add_scaled, align_sign, dot, get_row, norm, unit
from tractwise._runtime.types import Array, Vector
from tractwise.core.peaks import Peaks
from tractwise.tracking._integrators import Stepper, stepper
from tractwise.tracking._loop import STEER

_MIN_COSINE = 0.6  # the cosine beyond which a peak is another bundle's


class ClosestPeak(NamedTuple):
    """Vectors of shape (voxels, peaks, 3), first axis fastest."""

    vectors: Array
    grid: Lattice


def peaks(field: Peaks, *, step: float | None) -> Stepper:
    """Build the closest-peak direction getter."""
    vectors = field.vectors.swapaxes(0, 2).reshape(-1, field.shape[3] // 3, 3)
    return stepper(
        ClosestPeak(np.ascontiguousarray(vectors), lattice(field.shape, field.affine)),
        field.grid,
        step,
        "rk2",
    )


@STEER.of(ClosestPeak)
def _steer(
    getter: ClosestPeak, point: Vector, heading: Vector, first: bool
) -> tuple[Vector, float]:
    cell, direction, best = cell_at(getter.grid, point), heading, 0.0
    for number in range(8 * first):
        voxel, weight = corner(cell, number)
        peak = get_row(getter.vectors[voxel], 0)
        if weight * norm(peak) > best:
            direction, best = unit(align_sign(peak, heading)), weight * norm(peak)
    # Each of the eight voxels chooses, where Landman et al. ask only the nearest.
    total = (0.0, 0.0, 0.0)
    for number in range(8):
        voxel, weight = corner(cell, number)
        chosen, best = (0.0, 0.0, 0.0), 0.0
        for k in range(getter.vectors.shape[1]):
            peak = get_row(getter.vectors[voxel], k)
            amplitude = norm(peak)
            cosine = abs(dot(peak, direction)) / (amplitude + 1e-300)
            if cosine > _MIN_COSINE and amplitude * cosine**4 > best:
                chosen, best = align_sign(peak, direction), amplitude * cosine**4
        total = add_scaled(total, chosen, weight)
    return unit(total) if norm(total) > 0 else direction, norm(total)
