"""Estimating each volume's rigid head motion and linear eddy currents."""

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


class _Level(NamedTuple):
    voxels: float  # the scale of the images
    points: int
    predict: bool


_LEVELS = (
    _Level(4, 4000, False),
    _Level(2, 12_000, False),
    _Level(2, 12_000, False),
    _Level(1, 40_000, False),
    _Level(1, 40_000, True),
    _Level(1, 40_000, True),
    _Level(1, 40_000, True),
)


@dataclass(frozen=True, eq=False)
class Poses:
    """The parameters of `model` per volume, from the first b0 to that volume; and the failures."""

    model: AffineParameters
    parameters: Array
    failed: Bools


def head_motions(mask: Image) -> AffineParameters:
    """Return the rigid model along a scan's axes, holding what too few slices cannot tell."""
    model = AffineParameters.around(mask.grid.to_world(np.argwhere(mask.data)), mask.grid.axes)
    thin = np.flatnonzero(np.less(mask.shape, FEWEST_SLICES)).tolist()
    held = [n for axis in thin for n in (axis, 3 + (axis + 1) % 3, 3 + (axis + 2) % 3)]
    return replace(model, held=tuple(held))


def with_eddy_currents(model: AffineParameters, axis: int) -> AffineParameters:
    """Let a scale and two shears along the phase-encoding axis follow each motion."""
    stretches = np.array([np.outer(model.axes[:, axis], direction) for direction in model.axes.T])
    held = (*model.held, *(6 + n for n in model.held if n < 3))
    return replace(model, stretches=stretches, stretch_last=True, held=held)


def find_poses(scan: Scan, mask: Image, model: AffineParameters) -> Poses:
    """Register the volumes of each shell to each other, and then each shell to the b0."""
    count, n_parameters = len(scan.gradients), 6 + len(model.stretches)
    parameters, failed = np.zeros((count, n_parameters)), np.zeros(count, dtype=bool)
    b0, done = None, 0.0
    for _, volumes in scan.gradients.shells:
        held = model.held if b0 else (*model.held, *range(6, n_parameters))
        shell = _Shell(scan, volumes, mask, replace(model, held=held))
        for level in _LEVELS:
            if len(volumes) > 1:
                shell.register(level._replace(predict=level.predict and b0 is not None))
            done += len(volumes) / len(_LEVELS)
            report_progress("Registering volumes", min(done / count, 1))
        if len(volumes) > 1:
            shell.keep_still_unless_better(predict=b0 is not None)
        first = model.matrices(shell.parameters[np.argmin(shell.failed)])
        if b0 is None:
            shell.follow(np.linalg.inv(first))
            b0 = shell.mean()
        else:
            shell.follow(np.linalg.inv(shell_offset(shell.mean(), b0, mask, model, first)))
        parameters[volumes], failed[volumes] = shell.parameters, shell.failed
    return Poses(model, parameters, failed)


class _Shell:
    """Volumes of one contrast, and their poses."""

    def __init__(self, scan: Scan, volumes: Array, mask: Image, model: AffineParameters) -> None:
        self.images = [Image(scan.data[..., volume], scan.affine) for volume in volumes]
        self.directions, self.model = scan.gradients.directions[volumes], model
        self.parameters = np.zeros((len(volumes), 6 + len(model.stretches)))
        self.failed = np.zeros(len(volumes), dtype=bool)
        self.inside, self.grid = reorder(mask.data, mask.grid)  # so that storage plays no part
        self.voxel = mask.grid.voxel_volume ** (1 / 3)

    def register(self, level: _Level) -> None:
        """Move each volume toward the mean of the others, or toward their prediction of it."""
        scale = min(level.voxels * self.voxel, max(self.model.radius / 4, self.voxel))
        points, volume = self._points(scale, level.points)
        signal, targets = self._compare(self.parameters, points, scale, level.predict)

        def search(n: int) -> tuple[Array, float]:
            cost = matrix_cost(
                self._interpolator(n, scale), points, targets[n], MattesMutualInformation()
            )
            regularization = prior_weight(volume, scale)
            return self.model.search(cost, self.parameters[n], scale, pull=regularization)

        count = len(self.images)
        optima, costs = map(np.array, zip(*run_all(search, range(count)), strict=True))
        misfits = (signal - targets).var(axis=1)
        self.failed = (costs > 0.3 * np.median(costs)) & (misfits > 3 * np.median(misfits))
        # All move at once, so two volumes that each went the whole way would swap places.
        self.parameters += (optima - self.parameters) * (count - 1) / count
        self.parameters -= np.median(self.parameters[~self.failed], axis=0)
        self.parameters[self.failed] = 0

    def keep_still_unless_better(self, predict: bool) -> None:
        """Undo all moves if none explains a volume better than chance would.

        In a phantom with no outline, contrast that changes with direction can pass for motion.
        """
        points, volume = self._points(self.voxel, _LEVELS[-1].points)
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
        matrices = self.model.matrices(self.parameters)
        total = sum(
            in_order(
                lambda n: BSplineInterpolator.of(self.images[n]).read(points, matrices[n])[0], good
            )
        )
        return Image(np.reshape(total, like.shape) / len(good), like.affine)

    def follow(self, matrix: Array) -> None:
        """Compose each volume's transform with `matrix`, which is applied first."""
        for n in np.flatnonzero(~self.failed):
            moved = self.model.parameters(self.model.matrices(self.parameters[n]) @ matrix)
            self.parameters[n, self.model.free] = moved[self.model.free]

    def _interpolator(self, n: int, scale: float) -> BSplineInterpolator:
        return BSplineInterpolator.of(self.images[n], scale * (scale > self.voxel))

    def _points(self, scale: float, count: int) -> tuple[Array, float]:
        """Return points in and near the mask that every volume covers, and that region's mm³."""
        near = dilate(self.inside, scale + self.voxel, self.grid.voxel_size)
        points = scattered_points(near, self.grid.affine, count)
        positions = (
            apply_affine(matrix, points) for matrix in self.model.matrices(self.parameters)
        )
        covered = np.mean(
            [is_inside(self.grid, moved_points, 0.5) for moved_points in positions], axis=0
        )
        return points[covered >= np.median(covered)], near.sum() * self.grid.voxel_volume

    def _compare(
        self, parameters: Array, points: Array, scale: float, predict: bool
    ) -> tuple[Array, Array]:
        """Return each volume's values at the points, and what the other volumes suggest."""
        matrices, good = self.model.matrices(parameters), ~self.failed
        signal = np.array(
            run_all(
                lambda n: self._interpolator(n, scale).read(points, matrices[n])[0],
                range(len(good)),
            )
        )
        others = (signal[good].sum(axis=0) - signal * good[:, None]) / (good.sum() - good)[:, None]
        if predict and good.sum() > 2:
            others[good] = predicted(signal[good], self.directions[good])
        return signal, others
