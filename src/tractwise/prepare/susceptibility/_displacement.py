"""The displacement along the phase-encoding axis that makes a scan match another image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime.messages import report_progress
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.registration.interpolator import BSplineInterpolator, Metric, is_inside
from tractwise.registration.transforms.affine import AffineParameters, gradient_by_matrix
from tractwise.registration.transforms.splines import FieldCost, Splines, regridded

LEAST_STRETCH = 0.1  # of the true image in the distorted one; at 0 it would fold


class Stage(NamedTuple):
    """The images' scale and the knots' spacing, in voxels; the stiffness, in voxels²."""

    scale: float
    spacing: float
    stiffness: float
    steps: int


@dataclass(frozen=True, eq=False)
class Match:
    """Images of the scan, and another of the same head, which may have moved in between.

    The other is distorted by `other_way` times the scan's displacement: a world vector, which is
    zero for an anatomical image. `mismatch` makes a measure, given the points to be compared.
    """

    images: Sequence[Image]
    axis: int
    inside: Bools
    other: Image
    other_way: Array
    motions: AffineParameters
    mismatch: Callable[[Array], Metric]
    curvature: float  # of the mismatch, per voxel² of displacement

    def solve(self, stages: Sequence[Stage], known: Array, pose: Array) -> tuple[Array, Array]:
        """Add to a `known` displacement, in mm, and refine the other image's pose."""
        grid = previous = self.images[0].grid
        voxel, free = grid.voxel_volume ** (1 / 3), self.motions.free
        found, pose = np.zeros((1, *grid.shape), np.float32), pose.copy()
        for number, stage in enumerate(stages):
            coarse = grid.resized(
                np.maximum(grid.voxel_size, stage.scale * voxel * (stage.scale > 1))
            )
            base = regridded(known[None], grid, coarse)[0]
            found, pose[free] = Splines(coarse, stage.spacing * voxel).search(
                self._cost(coarse, stage.scale * voxel, base, pose),
                regridded(found, previous, coarse),
                pose[free],
                stiffness=stage.stiffness * voxel**2 * self.inside.size / self.inside.sum(),
                curvature=self.curvature / (stage.scale * voxel) ** 2,
                steps=stage.steps,
            )
            previous = coarse
            report_progress("Measuring distortion", (number + 1) / len(stages))
        return unfolded(known + regridded(found, previous, grid)[0], grid, self.axis), pose

    def _cost(self, grid: Grid, scale: float, base: Array, start: Array) -> FieldCost:
        whole, axis, free = self.images[0].grid, self.axis, self.motions.free
        centers = grid.centers()
        inside = regridded(self.inside[None], whole, grid)[0] > 0.3
        inside &= is_inside(self.other.grid, apply_affine(self.motions.matrices(start), centers))
        voxels, points = np.flatnonzero(inside), centers[inside]
        probes, other = (
            [BSplineInterpolator.of(image, scale) for image in self.images],
            BSplineInterpolator.of(self.other, scale),
        )
        mismatches = [self.mismatch(points) for _ in probes]
        way, edge = grid.axes[:, axis], grid.voxel_size[axis]
        ratio = np.linalg.norm(self.other_way) * np.sign(self.other_way @ way)

        def cost(field: Array, further: Array) -> tuple[float, Array, Array]:
            pose = start.copy()
            pose[free] = further
            matrix, by_pose = self.motions.derive(pose)
            whole_shift = base + field[0]
            whole_slope = _slope(whole_shift, axis) / edge
            shift, slope = whole_shift.ravel()[voxels, None], whole_slope.ravel()[voxels]
            seen, rises = other.read(apply_affine(matrix, points) + shift * self.other_way)
            total, by_shift, by_slope, by_other = 0.0, 0.0, 0.0, np.zeros(len(points))
            for probe, mismatch in zip(probes, mismatches, strict=True):
                own, own_rises = probe.read(points + shift * way)
                value, by_own, by_seen = mismatch(own * (1 + slope), seen * (1 + ratio * slope))
                total += value
                by_shift += by_own * (1 + slope) * (own_rises @ way)
                by_slope += by_own * own + by_seen * seen * ratio
                by_other += by_seen * (1 + ratio * slope)
            rises *= by_other[:, None]
            # Neither image may fold, even where there is no signal to object.
            squeeze = np.minimum(whole_slope + 0.7, 0) + np.maximum(whole_slope - 0.7, 0)
            by_field, by_slopes = np.zeros(grid.shape, np.float32), squeeze * (20 / len(points))
            by_slopes.ravel()[voxels] += by_slope
            by_field.ravel()[voxels] = by_shift + rises @ self.other_way
            by_field -= _slope(by_slopes, axis, transposed=True) / edge
            total += 10 * float((squeeze**2).sum()) / len(points)
            return (
                total,
                by_field[None],
                (by_pose @ gradient_by_matrix(rises, points).ravel())[free],
            )

        return cost


def unfolded(shifts: Array, grid: Grid, axis: int) -> Array:
    """Change a displacement, in mm, only where it would fold the image."""
    ramp = (1 - LEAST_STRETCH) * grid.voxel_size[axis] * np.arange(grid.shape[axis])
    rising = np.moveaxis(shifts, axis, -1) + ramp
    above = np.maximum.accumulate(rising, axis=-1)
    below = np.minimum.accumulate(rising[..., ::-1], axis=-1)[..., ::-1]
    return np.moveaxis((above + below) / 2 - ramp, -1, axis).astype(np.float32)


def _slope(values: Array, axis: int, *, transposed: bool = False) -> Array:
    """Take central differences, which are 0 at both ends; or apply minus that map's transpose."""
    result = np.zeros(values.shape, np.float32)
    source, target = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)
    if transposed:
        target[:-2] = source[1:-1] / 2
        target[2:] -= source[1:-1] / 2
    else:
        target[1:-1] = (source[2:] - source[:-2]) / 2
    return result
