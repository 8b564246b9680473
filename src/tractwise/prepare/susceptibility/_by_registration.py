"""Susceptibility distortion from a reversed-blip b0, and from an anatomical image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tractwise._numerics.morphology import dilate
from tractwise._runtime.errors import DataError, RegistrationError
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.scale import anatomy_scale
from tractwise.core.transform import Transform
from tractwise.prepare.correction._resampling import Resampler
from tractwise.prepare.motion._poses import head_motions
from tractwise.prepare.susceptibility._displacement import Match, Stage
from tractwise.prepare.susceptibility._pair_metric import PairMetric
from tractwise.registration.align import align
from tractwise.registration.high_pass import shading
from tractwise.registration.interpolator import BSplineInterpolator, Metric
from tractwise.registration.metrics.correlation import LocalCorrelation
from tractwise.registration.pyramid import MaskedPyramid
from tractwise.registration.transforms.affine import AffineParameters

_PAIR_STAGES = (
    Stage(4, 8, 3.0, 30),
    Stage(2.5, 5, 1.0, 40),
    Stage(1.5, 3, 0.3, 50),
    Stage(1, 2, 0.1, 60),
)
_ANATOMY_STAGES = (Stage(1.5, 10, 5.0, 30), Stage(1, 6, 1.5, 40), Stage(1, 4, 0.7, 50))
_SAME_PLACE = 10.0  # mm; a head that seems to have moved less along the axis was only displaced


@dataclass(frozen=True, eq=False)
class Distorted:
    """A scan's mean b0 and mean weighted image, free of motion, and its phase-encoding axis."""

    b0: Image
    weighted: Image
    mask: Image
    axis: int

    @property
    def motions(self) -> AffineParameters:
        """The rigid motions, less the translation along the axis, which distortion can mimic."""
        model = head_motions(self.mask)
        return replace(model, held=(*model.held, self.axis))

    def near(self, voxels: float) -> Array:
        """Return the mask, dilated by a radius in voxels."""
        reach = voxels * self.mask.grid.voxel_volume ** (1 / 3)
        return dilate(self.mask.data, reach, self.mask.voxel_size)

    def locate(self, other: Image, shifts: Array) -> Transform:
        """Align another image of the head to the b0, with these displacements taken out."""
        return align(
            other, Resampler(self.b0.grid, shifts, self.axis).image(self.b0), model="rigid"
        )

    def pose_of(self, other: Image, shifts: Array) -> Array:
        """Return `locate`'s parameters, with no translation along the axis unless it is large."""
        pose = self.motions.parameters(self.locate(other, shifts).matrix)
        if abs(pose[self.axis]) < _SAME_PLACE * anatomy_scale(self.mask):
            pose[self.axis] = 0
        return pose


def from_reversed_pair(
    scan: Distorted, reverse: Image, reverse_vector: Array, initial: Array
) -> Array:
    """Find the scan's displacement; `reverse` is displaced by it times `reverse_vector`."""
    inside, grid = scan.near(4), scan.b0.grid
    points = grid.to_world(np.argwhere(inside))
    reverse_values = reverse.sample(points)
    both = np.isfinite(reverse_values)
    if both.mean() < 0.3 or not reverse_values[both].sum() > 0:
        raise DataError(f"{reverse.name} covers too little of the brain to serve as `reverse`.")
    gain = (
        scan.b0.data[inside][both].sum() / reverse_values[both].sum()
    )  # distortion only moves signal
    level = BSplineInterpolator.of(
        Image(shading(scan.b0, scan.mask.data, 0.3 * scan.motions.radius), grid.affine)
    )

    metrics: list[PairMetric] = []

    def solve(stages: Sequence[Stage], *, unlike: bool) -> tuple[Array, Array]:
        def metric(points: Array) -> Metric:
            metrics.append(PairMetric(points, level.read(points)[0], gain, unlike=unlike))
            return metrics[-1]

        match = Match(
            [scan.b0], scan.axis, inside, reverse, reverse_vector, scan.motions, metric, 0.3
        )
        return match.solve(stages, initial, np.zeros(6))

    # A coarse trial tells if brightness differs. If not, the Jacobian is evidence worth keeping.
    solve([stage._replace(steps=15) for stage in _PAIR_STAGES[:-1]], unlike=True)
    shifts, pose = solve(_PAIR_STAGES, unlike=metrics[-1].needs_model(scan.mask))
    moved = shifts[inside][:, None]
    reverse_points = (
        Transform(scan.motions.matrices(pose)).to_moving(points) + moved * reverse_vector
    )
    forward, other = (
        scan.b0.sample(points + moved * grid.axes[:, scan.axis]),
        reverse.sample(reverse_points),
    )
    both = np.isfinite(forward + other)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.corrcoef(forward[both], other[both])[0, 1]
    if not correlation > 0.6:
        raise RegistrationError(
            f"No distortion makes {reverse.name} match the scan's b0 (their correlation is "
            f"{np.nan_to_num(correlation):.2f}). It must be a b0 of the same head, in the same "
            "place."
        )
    return shifts


def from_anatomy(scan: Distorted, anatomy: Image, initial: Array) -> Array:
    """Find the displacement that lays the scan on an undistorted T1 or T2."""
    width = 0.3 * scan.motions.radius
    bias_field = shading(scan.weighted, scan.mask.data, width)
    images = [Image(image.data / bias_field, image.affine) for image in (scan.b0, scan.weighted)]
    unbiased = MaskedPyramid.of(anatomy).image

    local = partial(LocalCorrelation, spacing=1.75 * scan.b0.grid.voxel_volume ** (1 / 3))
    # Only the brain: the scalp is bright in the one image and suppressed in the other.
    match = Match(
        images, scan.axis, scan.mask.data, unbiased, np.zeros(3), scan.motions, local, 1.0
    )
    return match.solve(_ANATOMY_STAGES, initial, scan.pose_of(anatomy, initial))[0]
