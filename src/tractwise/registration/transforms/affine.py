"""Families of linear transforms, and the search for the best of one."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from tractwise._runtime.types import Array
from tractwise.registration.interpolator import BSplineInterpolator, Metric

MatrixCost = Callable[[Array], tuple[float, Array]]  # a cost, and its slope by the top three rows


@dataclass(frozen=True, eq=False)
class AffineParameters:
    """Shifts along `axes`, turns about them, and any sum of `stretches`, shape (n, 3, 3).

    Each parameter is the mm by which it moves a point at `radius` from `center`. Those listed in
    `held` keep their value in a search.
    """

    center: Array
    radius: float
    axes: Array = field(default_factory=lambda: np.eye(3))
    stretches: Array = field(default_factory=lambda: np.zeros((0, 3, 3)))
    stretch_last: bool = False
    held: tuple[int, ...] = ()

    @classmethod
    def around(cls, points: Array, axes: Array) -> "AffineParameters":
        """Return the rigid motions of a body, along the right angles nearest to `axes`."""
        center = points.mean(axis=0)
        radius = np.sqrt(((points - center) ** 2).sum(axis=1).mean() * 2 / 3)
        return cls(center, max(float(radius), 1e-6), nearest_orthogonal(axes))

    @property
    def free(self) -> Array:
        """The parameters that a search changes."""
        return np.delete(np.arange(6 + len(self.stretches)), self.held)

    def rotations(self, parameters: Array) -> Array:
        """Return the turn, shape (..., 3, 3), of parameters of shape (..., n)."""
        return Rotation.from_rotvec(parameters[..., 3:6] @ self.axes.T / self.radius).as_matrix()

    def matrices(self, parameters: Array) -> Array:
        """Return the transform, shape (..., 4, 4), of parameters of shape (..., n)."""
        turn = self.rotations(parameters)
        stretch = np.eye(3) + np.tensordot(parameters[..., 6:] / self.radius, self.stretches, 1)
        linear = stretch @ turn if self.stretch_last else turn @ stretch
        matrix = np.zeros((*parameters.shape[:-1], 4, 4))
        matrix[..., :3, :3], matrix[..., 3, 3] = linear, 1
        matrix[..., :3, 3] = self.center + parameters[..., :3] @ self.axes.T - linear @ self.center
        return matrix

    def derive(self, parameters: Array) -> tuple[Array, Array]:
        """Return the transform, and the slope of its top rows, shape (n, 12), by each parameter."""
        step = 1e-7 * self.radius
        near = self.matrices(parameters + step * np.eye(len(parameters) + 1, len(parameters), -1))
        return near[0], (near[1:, :3] - near[0, :3]).reshape(-1, 12) / step

    def parameters(self, matrix: Array) -> Array:
        """Return those of the member that is nearest to a transform."""
        found = np.zeros(6 + len(self.stretches))
        turn = Rotation.from_matrix(nearest_orthogonal(matrix[:3, :3]))
        found[3:6] = turn.as_rotvec() @ self.axes * self.radius
        marks = self.center + self.radius * np.r_[np.eye(3), -np.eye(3)]
        marks = np.c_[marks, np.ones(6)].T
        for _ in range(4):
            own, slopes = self.derive(found)
            design = (slopes.reshape(-1, 3, 4) @ marks).reshape(len(found), -1).T
            found += np.linalg.lstsq(design, ((matrix - own)[:3] @ marks).ravel())[0]
        return found

    def search(
        self, cost: MatrixCost, start: Array, scale: float, *, pull: float = 0.0, steps: int = 60
    ) -> tuple[Array, float]:
        """Minimize a cost from the parameters `start`, in images of `scale` mm.

        `pull` adds that much of the squared parameters, which holds still what the images cannot
        tell, such as the turn of a ball.
        """
        free, unit = self.free, scale / 2

        def placed(values: Array) -> Array:
            parameters = start.copy()
            parameters[free] += unit * values
            return parameters

        def evaluate(values: Array) -> tuple[float, Array]:
            parameters = placed(values)
            matrix, slopes = self.derive(parameters)
            value, gradient_by_matrix = cost(matrix)
            gradient = slopes @ gradient_by_matrix.ravel() + 2 * pull * parameters
            return value + pull * float(parameters @ parameters), unit * gradient[free]

        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-6, "gtol": 1e-5}
        best = minimize(evaluate, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options)
        return placed(best.x), float(best.fun)


def nearest_orthogonal(matrices: Array) -> Array:
    """Return the turn of a polar decomposition, for matrices of shape (..., 3, 3)."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def gradient_by_matrix(forces: Array, points: Array) -> Array:
    """Turn a cost's slope by where each point is taken into its slope by the matrix."""
    return np.column_stack([forces.T @ points, np.ones(len(forces)) @ forces])


def prior_weight(volume: float, scale: float) -> float:
    """Return a `pull` that outweighs chance in the information of `volume` mm³ at `scale` mm."""
    return 60 * scale / volume


def matrix_cost(
    moving: BSplineInterpolator, points: Array, wanted: Array, mismatch: Metric
) -> MatrixCost:
    """Return the mismatch of `wanted` and the image at the mapped points."""

    def cost(matrix: Array) -> tuple[float, Array]:
        values, slopes = moving.read(points, matrix)
        value, _, by_value = mismatch(wanted, values)
        slopes *= by_value[:, None]
        return value, gradient_by_matrix(slopes, points)

    return cost


def scattered_points(inside: Array, affine: Array, count: int) -> Array:
    """Return points at fixed random places in a mask, in an order that is quick to read."""
    rng = np.random.default_rng(0)
    voxels = np.argwhere(inside)
    count = min(count, 2 * len(voxels))
    chosen = voxels[((np.arange(count) + rng.random(count)) * (len(voxels) / count)).astype(int)]
    return (chosen + rng.uniform(-0.5, 0.5, chosen.shape)) @ affine[:3, :3].T + affine[:3, 3]
