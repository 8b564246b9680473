"""Smooth displacements on cubic B-splines, and the search for the best one."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image

# From a displacement (components, x, y, z) and further parameters to a cost and both its slopes.
FieldCost = Callable[[Array, Array], tuple[float, Array, Array]]
NOTHING = np.zeros(0)


class Splines:
    """Knots about `spacing` mm apart over a grid.

    The search works on the cosine transform of their coefficients. Bending is then a plain sum of
    squares, and scaling by it lets broad and fine shapes converge together.
    """

    def __init__(self, grid: Grid, spacing: float) -> None:
        self._bases, curvatures = [], []
        for count, edge in zip(grid.shape, grid.voxel_size, strict=True):
            cells = max(round(count * edge / spacing), 1)
            places = (np.arange(count) + 0.5) * cells / count
            design = BSpline.design_matrix(places, np.arange(-3.0, cells + 4), 3).toarray()
            self._bases.append(fft.dct(design, norm="ortho", axis=1).astype(np.float32))
            waves = np.arange(cells + 3) * np.pi / (cells + 3)
            curvatures.append((2 - 2 * np.cos(waves)) / (count * edge / cells) ** 2)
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

        `curvature` is about that of the cost, per mm² of displacement.
        """
        bending = stiffness * self._bending
        units = 1 / np.sqrt(curvature * self._sizes + 2 * bending)
        unit = 1 / np.sqrt(curvature)
        first = _along_axes(start, [np.linalg.pinv(basis, rcond=0.02) for basis in self._bases])

        def placed(values: Array) -> tuple[Array, Array]:
            own = values[: first.size].reshape(first.shape)
            return first + units * own, extra + unit * values[first.size :]

        def evaluate(values: Array) -> tuple[float, Array]:
            terms, further = placed(values)
            value, by_field, by_further = cost(_along_axes(terms, self._bases), further)
            by_terms = _along_axes(by_field, [basis.T for basis in self._bases])
            slope = units * (by_terms + 2 * bending * terms)
            return value + (bending * terms**2).sum(), np.append(slope, unit * by_further)

        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-6, "gtol": 0, "maxcor": 7}
        zero = np.zeros(first.size + len(extra))
        terms, further = placed(
            minimize(evaluate, zero, jac=True, method="L-BFGS-B", options=options).x
        )
        return _along_axes(terms, self._bases), further


def regridded(field: Array, old: Grid, new: Grid) -> Array:
    """Interpolate a displacement, shape (components, x, y, z), onto a `resized` grid."""
    matrices = []
    for before, after in zip(old.shape, new.shape, strict=True):
        places = np.clip((np.arange(after) + 0.5) * before / after - 0.5, 0, before - 1)
        matrices.append(np.maximum(1 - np.abs(places[:, None] - np.arange(before)), 0))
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
