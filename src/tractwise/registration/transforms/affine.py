"""Parameterizations of linear transforms, and their optimization by L-BFGS."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from tractwise._runtime.types import Array
from tractwise.registration.interpolator import BSplineInterpolator, Metric

MatrixCost = Callable[[Array], tuple[float, Array]]  # a cost, and its gradient by the top 3 rows


@dataclass(frozen=True, eq=False)
class AffineParameters:
    """Translations along `axes`, rotations about them, and a sum of `stretches`, (n, 3, 3).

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
        """Return the rigid parameterization of some points, with `axes` made orthogonal."""
        center = points.mean(axis=0)
        radius = np.sqrt(((points - center) ** 2).sum(axis=1).mean() * 2 / 3)
        return cls(center, max(float(radius), 1e-6), nearest_orthogonal(axes))

    @property
    def free(self) -> Array:
        """The indices of the parameters that are optimized."""
        return np.delete(np.arange(6 + len(self.stretches)), self.held)

    def rotations(self, parameters: Array) -> Array:
        """Return the rotation, shape (..., 3, 3), of parameters of shape (..., n)."""
        return Rotation.from_rotvec(parameters[..., 3:6] @ self.axes.T / self.radius).as_matrix()

    def matrices(self, parameters: Array) -> Array:
        """Return the transform, shape (..., 4, 4), of parameters of shape (..., n)."""
        rotation = self.rotations(parameters)
        stretch = np.eye(3) + np.tensordot(parameters[..., 6:] / self.radius, self.stretches, 1)
        linear = stretch @ rotation if self.stretch_last else rotation @ stretch
        matrix = np.zeros((*parameters.shape[:-1], 4, 4))
        matrix[..., :3, :3], matrix[..., 3, 3] = linear, 1
        matrix[..., :3, 3] = self.center + parameters[..., :3] @ self.axes.T - linear @ self.center
        return matrix

    def derive(self, parameters: Array) -> tuple[Array, Array]:
        """Return the matrix, and the Jacobian of its top rows by the parameters, (n, 12)."""
        step = 1e-7 * self.radius
        perturbed = self.matrices(
            parameters + step * np.eye(len(parameters) + 1, len(parameters), -1)
        )
        return perturbed[0], (perturbed[1:, :3] - perturbed[0, :3]).reshape(-1, 12) / step

    def parameters(self, matrix: Array) -> Array:
        """Return the parameters that best approximate a matrix, by Gauss-Newton steps."""
        parameters = np.zeros(6 + len(self.stretches))
        rotation = Rotation.from_matrix(nearest_orthogonal(matrix[:3, :3]))
        parameters[3:6] = rotation.as_rotvec() @ self.axes * self.radius
        landmarks = self.center + self.radius * np.r_[np.eye(3), -np.eye(3)]
        landmarks = np.c_[landmarks, np.ones(6)].T
        for _ in range(4):
            current, jacobian = self.derive(parameters)
            design = (jacobian.reshape(-1, 3, 4) @ landmarks).reshape(len(parameters), -1).T
            parameters += np.linalg.lstsq(design, ((matrix - current)[:3] @ landmarks).ravel())[0]
        return parameters

    def search(
        self, cost: MatrixCost, start: Array, scale: float, *, pull: float = 0.0, steps: int = 60
    ) -> tuple[Array, float]:
        """Minimize a cost from the parameters `start`, in images of `scale` mm.

        `pull` weights an L2 prior on the parameters, which holds still what the images do not
        determine, such as the rotation of a sphere.
        """
        free, unit = self.free, scale / 2

        def to_parameters(values: Array) -> Array:
            parameters = start.copy()
            parameters[free] += unit * values
            return parameters

        def evaluate(values: Array) -> tuple[float, Array]:
            parameters = to_parameters(values)
            matrix, jacobian = self.derive(parameters)
            value, gradient_by_matrix = cost(matrix)
            gradient = jacobian @ gradient_by_matrix.ravel() + 2 * pull * parameters
            return value + pull * float(parameters @ parameters), unit * gradient[free]

        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-6, "gtol": 1e-5}
        best = minimize(evaluate, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options)
        return to_parameters(best.x), float(best.fun)


def nearest_orthogonal(matrices: Array) -> Array:
    """Return the orthogonal factor of the polar decomposition of matrices (..., 3, 3)."""
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def gradient_by_matrix(point_gradients: Array, points: Array) -> Array:
    """Convert a cost's gradient by each mapped point into its gradient by the matrix."""
    return np.column_stack(
        [point_gradients.T @ points, np.ones(len(point_gradients)) @ point_gradients]
    )


def prior_weight(volume: float, scale: float) -> float:
    """Return an L2 prior weight that outweighs chance MI in `volume` mm³ at `scale` mm."""
    return 60 * scale / volume


def matrix_cost(
    moving: BSplineInterpolator, points: Array, fixed_values: Array, metric: Metric
) -> MatrixCost:
    """Return the metric between the fixed values and the moving image, as a cost of a matrix."""

    def cost(matrix: Array) -> tuple[float, Array]:
        values, gradients = moving.read(points, matrix)
        value, _, d_values = metric(fixed_values, values)
        gradients *= d_values[:, None]
        return value, gradient_by_matrix(gradients, points)

    return cost


def scattered_points(inside: Array, affine: Array, count: int) -> Array:
    """Return points at fixed random places in a mask, in an order that is quick to read."""
    rng = np.random.default_rng(0)
    voxels = np.argwhere(inside)
    count = min(count, 2 * len(voxels))
    chosen = voxels[((np.arange(count) + rng.random(count)) * (len(voxels) / count)).astype(int)]
    return (chosen + rng.uniform(-0.5, 0.5, chosen.shape)) @ affine[:3, :3].T + affine[:3, 3]
