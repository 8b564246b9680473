"""Where the head lay in each volume, and how eddy currents stretched it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._numerics.morphology import dilate
from tractwise._runtime.findings import notice
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import in_order, run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import reorder
from tractwise.core.image import Image
from tractwise.core.scan import Scan
from tractwise.prepare.motion._prediction import predicted
from tractwise.prepare.motion._shell_offset import shell_offset
from tractwise.registration.interpolator import BSplineInterpolator, is_inside
from tractwise.registration.metrics.mutual_information import MattesMutualInformation
from tractwise.registration.transforms.affine import (
    AffineParameters,
    matrix_cost,
    prior_weight,
    scattered_points,
)

FEWEST_SLICES = 8  # with fewer, only motion within the slices can be told


class _Round(NamedTuple):
    voxels: float  # the scale of the images
    points: int
    predict: bool


_ROUNDS = (
    _Round(4, 4000, False),
    _Round(2, 12_000, False),
    _Round(2, 12_000, False),
    _Round(1, 40_000, False),
    _Round(1, 40_000, True),
    _Round(1, 40_000, True),
    _Round(1, 40_000, True),
)


@dataclass(frozen=True, eq=False)
class Poses:
    """A member of `family` per volume, from the first b0 to that volume; and which ones failed."""

    family: AffineParameters
    parameters: Array
    failed: Bools


def head_motions(mask: Image) -> AffineParameters:
    """Return the rigid motions, along a scan's axes, that its slices can tell."""
    family = AffineParameters.around(mask.grid.to_world(np.argwhere(mask.data)), mask.grid.axes)
    thin = np.flatnonzero(np.less(mask.shape, FEWEST_SLICES)).tolist()
    held = [n for axis in thin for n in (axis, 3 + (axis + 1) % 3, 3 + (axis + 2) % 3)]
    return replace(family, held=tuple(held))


def with_eddy_currents(family: AffineParameters, axis: int) -> AffineParameters:
    """Let a scale and two shears along the phase-encoding axis follow each motion."""
    stretches = np.array([np.outer(family.axes[:, axis], way) for way in family.axes.T])
    held = (*family.held, *(6 + n for n in family.held if n < 3))
    return replace(family, stretches=stretches, stretch_last=True, held=held)


def find_poses(scan: Scan, mask: Image, family: AffineParameters) -> Poses:
    """Register the volumes of each shell to each other, and then each shell to the b0."""
    count, terms = len(scan.gradients), 6 + len(family.stretches)
    parameters, failed = np.zeros((count, terms)), np.zeros(count, dtype=bool)
    b0, done = None, 0.0
    for _, volumes in scan.gradients.shells:
        held = family.held if b0 else (*family.held, *range(6, terms))
        shell = _Shell(scan, volumes, mask, replace(family, held=held))
        for step in _ROUNDS:
            if len(volumes) > 1:
                shell.register(step._replace(predict=step.predict and b0 is not None))
            done += len(volumes) / len(_ROUNDS)
            report_progress("Registering volumes", min(done / count, 1))
        if len(volumes) > 1:
            shell.keep_still_unless_better(predict=b0 is not None)
        first = family.matrices(shell.parameters[np.argmin(shell.failed)])
        if b0 is None:
            shell.follow(np.linalg.inv(first))
            b0 = shell.mean()
        else:
            shell.follow(np.linalg.inv(shell_offset(shell.mean(), b0, mask, family, first)))
        parameters[volumes], failed[volumes] = shell.parameters, shell.failed
    return Poses(family, parameters, failed)


class _Shell:
    """Volumes of one contrast, and their poses."""

    def __init__(self, scan: Scan, volumes: Array, mask: Image, family: AffineParameters) -> None:
        self.images = [Image(scan.data[..., volume], scan.affine) for volume in volumes]
        self.directions, self.family = scan.gradients.directions[volumes], family
        self.parameters = np.zeros((len(volumes), 6 + len(family.stretches)))
        self.failed = np.zeros(len(volumes), dtype=bool)
        self.inside, self.grid = reorder(mask.data, mask.grid)  # so that storage plays no part
        self.voxel = mask.grid.voxel_volume ** (1 / 3)

    def register(self, step: _Round) -> None:
        """Move each volume toward the mean of the others, or toward their prediction of it."""
        scale = min(step.voxels * self.voxel, max(self.family.radius / 4, self.voxel))
        points, volume = self._points(scale, step.points)
        signal, targets = self._compare(self.parameters, points, scale, step.predict)

        def search(n: int) -> tuple[Array, float]:
            cost = matrix_cost(self._probe(n, scale), points, targets[n], MattesMutualInformation())
            pull = prior_weight(volume, scale)
            return self.family.search(cost, self.parameters[n], scale, pull=pull)

        count = len(self.images)
        found, costs = map(np.array, zip(*run_all(search, range(count)), strict=True))
        misfits = (signal - targets).var(axis=1)
        self.failed = (costs > 0.3 * np.median(costs)) & (misfits > 3 * np.median(misfits))
        # All move at once, so two volumes that each went the whole way would swap places.
        self.parameters += (found - self.parameters) * (count - 1) / count
        self.parameters -= np.median(self.parameters[~self.failed], axis=0)
        self.parameters[self.failed] = 0

    def keep_still_unless_better(self, predict: bool) -> None:
        """Undo all moves if none explains a volume better than chance would.

        In a phantom with no outline, contrast that changes with direction can pass for motion.
        """
        points, volume = self._points(self.voxel, _ROUNDS[-1].points)
        signal, targets = self._compare(0 * self.parameters, points, self.voxel, predict)
        still = (signal - targets).var(axis=1)
        moved = np.subtract(*self._compare(self.parameters, points, self.voxel, predict)).var(
            axis=1
        )
        has_outline = signal.mean(axis=0).var() > 0.25 * np.median(signal.var(axis=1))
        chance = 10 / np.sqrt(volume / self.voxel**3) if has_outline else 0.5
        if (moved >= (1 - chance) * still)[~self.failed].all():
            self.parameters[:] = 0
            self.failed &= has_outline
            if predict and not has_outline:
                notice(
                    "Motion",
                    "The weighted volumes share too little to show motion, and are left still.",
                )

    def mean(self) -> Image:
        """Return the mean of the registered volumes."""
        like, good = self.images[0], np.flatnonzero(~self.failed)
        points = like.grid.centers().reshape(-1, 3)
        matrices = self.family.matrices(self.parameters)
        total = sum(
            in_order(
                lambda n: BSplineInterpolator.of(self.images[n]).read(points, matrices[n])[0], good
            )
        )
        return Image(np.reshape(total, like.shape) / len(good), like.affine)

    def follow(self, matrix: Array) -> None:
        """Put a transform before that of each volume."""
        for n in np.flatnonzero(~self.failed):
            moved = self.family.parameters(self.family.matrices(self.parameters[n]) @ matrix)
            self.parameters[n, self.family.free] = moved[self.family.free]

    def _probe(self, n: int, scale: float) -> BSplineInterpolator:
        return BSplineInterpolator.of(self.images[n], scale * (scale > self.voxel))

    def _points(self, scale: float, count: int) -> tuple[Array, float]:
        """Return points in and near the mask that every volume covers, and that region's mm³."""
        near = dilate(self.inside, scale + self.voxel, self.grid.voxel_size)
        points = scattered_points(near, self.grid.affine, count)
        places = (apply_affine(matrix, points) for matrix in self.family.matrices(self.parameters))
        covered = np.mean([is_inside(self.grid, at, 0.5) for at in places], axis=0)
        return points[covered >= np.median(covered)], near.sum() * self.grid.voxel_volume

    def _compare(
        self, parameters: Array, points: Array, scale: float, predict: bool
    ) -> tuple[Array, Array]:
        """Return each volume's values at the points, and what the other volumes suggest."""
        matrices, good = self.family.matrices(parameters), ~self.failed
        signal = np.array(
            run_all(lambda n: self._probe(n, scale).read(points, matrices[n])[0], range(len(good)))
        )
        others = (signal[good].sum(axis=0) - signal * good[:, None]) / (good.sum() - good)[:, None]
        if predict and good.sum() > 2:
            others[good] = predicted(signal[good], self.directions[good])
        return signal, others
