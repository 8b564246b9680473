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

MIN_JACOBIAN = 0.1  # the minimum Jacobian of the distortion; at 0 the image would fold


class Stage(NamedTuple):
    """The images' scale and the knots' spacing, in voxels; the stiffness, in voxels²."""

    scale: float
    spacing: float
    stiffness: float
    steps: int


@dataclass(frozen=True, eq=False)
class Match:
    """Images of the scan, and another of the same head, which may have moved in between.

    The other is distorted by `other_vector` times the scan's displacement: a world vector, which is
    zero for an anatomical image. `metric` builds the metric, given the points to be compared.
    """

    images: Sequence[Image]
    axis: int
    inside: Bools
    other: Image
    other_vector: Array
    motions: AffineParameters
    metric: Callable[[Array], Metric]
    curvature: float  # of the metric, per voxel² of displacement

    def solve(self, stages: Sequence[Stage], initial: Array, pose: Array) -> tuple[Array, Array]:
        """Add to a `initial` displacement, in mm, and refine the other image's pose."""
        grid = previous = self.images[0].grid
        voxel, free = grid.voxel_volume ** (1 / 3), self.motions.free
        update, pose = np.zeros((1, *grid.shape), np.float32), pose.copy()
        for number, stage in enumerate(stages):
            coarse = grid.resized(
                np.maximum(grid.voxel_size, stage.scale * voxel * (stage.scale > 1))
            )
            base = regridded(initial[None], grid, coarse)[0]
            update, pose[free] = Splines(coarse, stage.spacing * voxel).search(
                self._cost(coarse, stage.scale * voxel, base, pose),
                regridded(update, previous, coarse),
                pose[free],
                stiffness=stage.stiffness * voxel**2 * self.inside.size / self.inside.sum(),
                curvature=self.curvature / (stage.scale * voxel) ** 2,
                steps=stage.steps,
            )
            previous = coarse
            report_progress("Measuring distortion", (number + 1) / len(stages))
        return unfolded(initial + regridded(update, previous, grid)[0], grid, self.axis), pose

    def _cost(self, grid: Grid, scale: float, base: Array, start: Array) -> FieldCost:
        whole, axis, free = self.images[0].grid, self.axis, self.motions.free
        centers = grid.centers()
        inside = regridded(self.inside[None], whole, grid)[0] > 0.3
        inside &= is_inside(self.other.grid, apply_affine(self.motions.matrices(start), centers))
        voxels, points = np.flatnonzero(inside), centers[inside]
        interpolators = [BSplineInterpolator.of(image, scale) for image in self.images]
        other = BSplineInterpolator.of(self.other, scale)
        metrics = [self.metric(points) for _ in interpolators]
        pe_vector, edge = grid.axes[:, axis], grid.voxel_size[axis]
        ratio = np.linalg.norm(self.other_vector) * np.sign(self.other_vector @ pe_vector)

        def cost(field: Array, free_pose: Array) -> tuple[float, Array, Array]:
            pose = start.copy()
            pose[free] = free_pose
            matrix, pose_jacobian = self.motions.derive(pose)
            full_shift = base + field[0]
            full_stretch = _central_differences(full_shift, axis) / edge
            shift, stretch = full_shift.ravel()[voxels, None], full_stretch.ravel()[voxels]
            other_values, other_gradients = other.read(
                apply_affine(matrix, points) + shift * self.other_vector
            )
            total, d_shift, d_stretch, d_other = 0.0, 0.0, 0.0, np.zeros(len(points))
            for interpolator, metric in zip(interpolators, metrics, strict=True):
                values, gradients = interpolator.read(points + shift * pe_vector)
                value, d_values, d_other_values = metric(
                    values * (1 + stretch), other_values * (1 + ratio * stretch)
                )
                total += value
                d_shift += d_values * (1 + stretch) * (gradients @ pe_vector)
                d_stretch += d_values * values + d_other_values * other_values * ratio
                d_other += d_other_values * (1 + ratio * stretch)
            other_gradients *= d_other[:, None]
            # Neither image may fold, even where there is no signal to object.
            squeeze = np.minimum(full_stretch + 0.7, 0) + np.maximum(full_stretch - 0.7, 0)
            d_field, d_full_stretch = np.zeros(grid.shape, np.float32), squeeze * (20 / len(points))
            d_full_stretch.ravel()[voxels] += d_stretch
            d_field.ravel()[voxels] = d_shift + other_gradients @ self.other_vector
            d_field -= _central_differences(d_full_stretch, axis, transposed=True) / edge
            total += 10 * float((squeeze**2).sum()) / len(points)
            return (
                total,
                d_field[None],
                (pose_jacobian @ gradient_by_matrix(other_gradients, points).ravel())[free],
            )

        return cost


def unfolded(shifts: Array, grid: Grid, axis: int) -> Array:
    """Change a displacement, in mm, only where it would fold the image."""
    ramp = (1 - MIN_JACOBIAN) * grid.voxel_size[axis] * np.arange(grid.shape[axis])
    rising = np.moveaxis(shifts, axis, -1) + ramp
    above = np.maximum.accumulate(rising, axis=-1)
    below = np.minimum.accumulate(rising[..., ::-1], axis=-1)[..., ::-1]
    return np.moveaxis((above + below) / 2 - ramp, -1, axis).astype(np.float32)


def _central_differences(array: Array, axis: int, *, transposed: bool = False) -> Array:
    """Take central differences, which are 0 at both ends; or apply minus that map's transpose."""
    result = np.zeros(array.shape, np.float32)
    source, target = np.moveaxis(array, axis, 0), np.moveaxis(result, axis, 0)
    if transposed:
        target[:-2] = source[1:-1] / 2
        target[2:] -= source[1:-1] / 2
    else:
        target[1:-1] = (source[2:] - source[:-2]) / 2
    return result
