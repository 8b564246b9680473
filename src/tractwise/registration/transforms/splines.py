"""Cubic B-spline displacement fields, and their optimization by L-BFGS."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image

# Maps a displacement (components, x, y, z) and extra parameters to a cost and both gradients.
FieldCost = Callable[[Array, Array], tuple[float, Array, Array]]
NOTHING = np.zeros(0)


class Splines:
    """B-spline control points about `spacing` mm apart over a grid.

    The optimizer works on the DCT of the coefficients. The bending energy is then a plain sum of
    squares, and preconditioning by it lets low and high frequencies converge together.
    """

    def __init__(self, grid: Grid, spacing: float) -> None:
        self._bases, curvatures = [], []
        for count, edge in zip(grid.shape, grid.voxel_size, strict=True):
            cells = max(round(count * edge / spacing), 1)
            positions = (np.arange(count) + 0.5) * cells / count
            design = BSpline.design_matrix(positions, np.arange(-3.0, cells + 4), 3).toarray()
            self._bases.append(fft.dct(design, norm="ortho", axis=1).astype(np.float32))
            frequencies = np.arange(cells + 3) * np.pi / (cells + 3)
            curvatures.append((2 - 2 * np.cos(frequencies)) / (count * edge / cells) ** 2)
        # What a unit of each term adds to the mean square of the displacement, and its Laplacian.
        self._sizes = reduce(np.multiply.outer, [(b**2).mean(axis=0) for b in self._bases])
        self._bending = reduce(np.add.outer, curvatures) ** 2 / self._sizes.size

    def search(
        self,
        cost: FieldCost,
        start: Array,
        extra: Array = NOTHING,
        *,
        stiffness: float,
        curvature: float,
        steps: int,
    ) -> tuple[Array, Array]:
        """Minimize the cost plus `stiffness` times the mean squared Laplacian, in 1/mm².

        `curvature` approximates the cost's second derivative, per mm² of displacement.
        """
        bending = stiffness * self._bending
        units = 1 / np.sqrt(curvature * self._sizes + 2 * bending)
        unit = 1 / np.sqrt(curvature)
        initial = _along_axes(start, [np.linalg.pinv(basis, rcond=0.02) for basis in self._bases])

        def unpack(values: Array) -> tuple[Array, Array]:
            update = values[: initial.size].reshape(initial.shape)
            return initial + units * update, extra + unit * values[initial.size :]

        def evaluate(values: Array) -> tuple[float, Array]:
            coefficients, parameters = unpack(values)
            value, d_field, d_parameters = cost(_along_axes(coefficients, self._bases), parameters)
            d_coefficients = _along_axes(d_field, [basis.T for basis in self._bases])
            gradient = units * (d_coefficients + 2 * bending * coefficients)
            return value + (bending * coefficients**2).sum(), np.append(
                gradient, unit * d_parameters
            )

        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-6, "gtol": 0, "maxcor": 7}
        zero = np.zeros(initial.size + len(extra))
        coefficients, parameters = unpack(
            minimize(evaluate, zero, jac=True, method="L-BFGS-B", options=options).x
        )
        return _along_axes(coefficients, self._bases), parameters


def regridded(field: Array, old: Grid, new: Grid) -> Array:
    """Interpolate a displacement, shape (components, x, y, z), onto a `resized` grid."""
    matrices = []
    for before, after in zip(old.shape, new.shape, strict=True):
        positions = np.clip((np.arange(after) + 0.5) * before / after - 0.5, 0, before - 1)
        matrices.append(np.maximum(1 - np.abs(positions[:, None] - np.arange(before)), 0))
    return _along_axes(field, matrices)


def as_image(field: Array, grid: Grid) -> Image:
    """Turn a displacement of shape (3, x, y, z) into an image."""
    return Image(np.moveaxis(field, 0, -1), grid.affine)


def _along_axes(values: Array, matrices: list[Array]) -> Array:
    first, second, third = (matrix.astype(np.float32, copy=False) for matrix in matrices)
    count, x, y, z = values.shape
    values = (values.astype(np.float32, copy=False).reshape(-1, z) @ third.T).reshape(
        count * x, y, -1
    )
    values = (second @ values).reshape(count, x, -1)
    return (first @ values).reshape(count, len(first), len(second), len(third))
