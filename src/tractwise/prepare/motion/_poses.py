"""Estimating each volume's rigid head motion and eddy currents."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tractwise._numerics.morphology import dilate
from tractwise._runtime.findings import notice
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import in_order, run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid, reorder
from tractwise.core.image import Image
from tractwise.core.scan import Scan
from tractwise.prepare.motion._prediction import residual_matrix
from tractwise.prepare.motion._second_order import MIN_VOLUMES, SecondOrderFit, displacement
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
    second_order: bool = False  # is fitted after it


_LEVELS = (
    _Level(4, 4000, False),
    _Level(2, 12_000, False),
    _Level(2, 12_000, False),
    _Level(1, 40_000, False, second_order=True),
    _Level(1, 40_000, True),
    _Level(1, 40_000, True, second_order=True),
    _Level(1, 40_000, True),
)
_SECOND_ORDER_STEPS = 8
_NEGLIGIBLE = 0.01  # voxels


@dataclass(frozen=True, eq=False)
class Poses:
    """The parameters of `model` per volume, from the first b0 to that volume; and the failures.

    `second_order` holds a quadratic form per volume: the mm that are added along the
    phase-encoding axis.
    """

    model: AffineParameters
    parameters: Array
    second_order: Array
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
    second_order, b0, done = np.zeros((count, 4, 4)), None, 0.0
    for _, volumes in scan.gradients.shells:
        held = model.held if b0 else (*model.held, *range(6, n_parameters))
        shell = _Shell(scan, volumes, mask, replace(model, held=held))
        for level in _LEVELS:
            if len(volumes) > 1:
                shell.register(level._replace(predict=level.predict and b0 is not None))
            has_terms = level.second_order and b0 and n_parameters > 6 and shell.fit_second_order()
            if has_terms and not level.predict:  # a prediction would hide the affine error it left
                shell.register(level)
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
        second_order[volumes] = shell.second_order
    return Poses(model, parameters, second_order, failed)


class _Shell:
    """Volumes of one contrast, and their poses."""

    def __init__(self, scan: Scan, volumes: Array, mask: Image, model: AffineParameters) -> None:
        self.images = [Image(scan.data[..., volume], scan.affine) for volume in volumes]
        self.directions, self.model = scan.gradients.directions[volumes], model
        self.parameters = np.zeros((len(volumes), 6 + len(model.stretches)))
        self.second_order = np.zeros((len(volumes), 4, 4))
        self.failed = np.zeros(len(volumes), dtype=bool)
        self.inside, self.grid = reorder(mask.data, mask.grid)  # so that storage plays no part
        self.voxel = mask.grid.voxel_volume ** (1 / 3)

    def register(self, level: _Level) -> None:
        """Move each volume toward the mean of the others, or toward their prediction of it."""
        scale = min(level.voxels * self.voxel, max(self.model.radius / 4, self.voxel))
        points, volume = self._points(scale, level.points)
        signal, targets = self._compare(self.parameters, points, scale, level.predict)

        def search(n: int) -> tuple[Array, float]:
            own, jacobian = self._displaced(n, points, self.model.matrices(self.parameters[n]))
            cost = matrix_cost(
                self._interpolator(n, scale), own, targets[n] / jacobian, MattesMutualInformation()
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
        self.parameters[self.failed] = self.second_order[self.failed] = 0

    def fit_second_order(self) -> bool:
        """Add quadratic eddy currents while the residuals show any; tell if there are some."""
        good = np.flatnonzero(~self.failed).tolist()
        if len(good) < MIN_VOLUMES:
            return False
        points = self._points(self.voxel, _LEVELS[-1].points)[0]
        matrices, directions = self.model.matrices(self.parameters), self.directions[good]

        def read(n: int) -> tuple[Array, Array]:
            return self._read(n, points, matrices[n], self.voxel)

        mean = np.divide(sum(map(np.column_stack, in_order(read, good))), len(good))
        fit = SecondOrderFit(self.model, self._pe_vector, points, mean[:, 0], mean[:, 1:])
        for _ in range(_SECOND_ORDER_STEPS):
            signal = np.array([values for values, _ in in_order(read, good)])
            to_residuals = residual_matrix(signal, directions)
            step = fit.step(to_residuals @ signal, directions, to_residuals)
            shifts = [displacement(form, points[::20]) for form in step]
            if np.sqrt(np.square(shifts).mean()) < _NEGLIGIBLE * self.voxel:
                break
            self.second_order[good] += step
        return bool(self.second_order.any())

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
        self.second_order *= has_outline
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
        like, good = self.images[0], np.flatnonzero(~self.failed).tolist()
        points = like.grid.centers().reshape(-1, 3)
        matrices = self.model.matrices(self.parameters)
        total = sum(in_order(lambda n: self._read(n, points, matrices[n], self.voxel)[0], good))
        return Image(np.reshape(total, like.shape) / len(good), like.affine)

    def follow(self, matrix: Array) -> None:
        """Compose each volume's transform with `matrix`, which is applied first."""
        for n in np.flatnonzero(~self.failed):
            moved = self.model.parameters(self.model.matrices(self.parameters[n]) @ matrix)
            self.parameters[n, self.model.free] = moved[self.model.free]
        self.second_order = matrix.T @ self.second_order @ matrix

    @property
    def _pe_vector(self) -> Array:
        return self.model.stretches[0] @ self.model.axes[:, 0]

    def _displaced(self, n: int, points: Array, matrix: Array) -> tuple[Array, Array | float]:
        """Move points so that `matrix` takes them to where second-order eddy currents put them.

        The Jacobian is returned too: left in, its slope of brightness would pass for a shift.
        """
        form = self.second_order[n]
        if not form.any():
            return points, 1.0
        direction = np.linalg.solve(matrix[:3, :3], self._pe_vector)
        slope = 2 * form[:, :3] @ direction
        shifts = displacement(form, points)[:, None] @ direction[None]
        return points + shifts, points @ slope[:3] + (1 + slope[3])

    def _read(self, n: int, points: Array, matrix: Array, scale: float) -> tuple[Array, Array]:
        displaced, jacobian = self._displaced(n, points, matrix)
        values, gradients = self._interpolator(n, scale).read(displaced, matrix)
        return values * jacobian, gradients

    def _interpolator(self, n: int, scale: float) -> BSplineInterpolator:
        return BSplineInterpolator.of(self.images[n], scale * (scale > self.voxel))

    def _points(self, scale: float, count: int) -> tuple[Array, float]:
        """Return points in and near the mask that every volume covers, and that region's mm³."""
        near = dilate(self.inside, scale + self.voxel, self.grid.voxel_size)
        points = scattered_points(near, self.grid.affine, count)

        def covers(matrix: Array) -> Bools:
            seen = Grid(self.grid.shape, np.linalg.solve(matrix, self.grid.affine))
            return is_inside(seen, points, 0.5)

        covered = np.mean(run_all(covers, self.model.matrices(self.parameters)), axis=0)
        return points[covered >= np.median(covered)], near.sum() * self.grid.voxel_volume

    def _compare(
        self, parameters: Array, points: Array, scale: float, predict: bool
    ) -> tuple[Array, Array]:
        """Return each volume's values at the points, and what the other volumes suggest."""
        matrices, good = self.model.matrices(parameters), ~self.failed
        signal = np.array(
            run_all(lambda n: self._read(n, points, matrices[n], scale)[0], range(len(good)))
        )
        others = (signal[good].sum(axis=0) - signal * good[:, None]) / (good.sum() - good)[:, None]
        if predict and good.sum() > 2:
            kept = signal[good]
            others[good] = kept - residual_matrix(kept, self.directions[good]) @ kept
        return signal, others
