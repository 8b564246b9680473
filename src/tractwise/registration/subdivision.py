"""Doubling a grid so that the new values have the least divergence and curl."""

from functools import cache
from itertools import combinations_with_replacement, product
from typing import TypeVar

import numpy as np

from tractwise._numerics.eigen import decompose
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError
from tractwise._runtime.findings import notice
from tractwise._runtime.threads import in_order
from tractwise._runtime.types import Array, Bools
from tractwise.core.image import Image
from tractwise.core.tensor_field import TensorField

Field = TypeVar("Field", Image, TensorField)

_DIVERGENCE, _CURL = 0.9, 0.1
_ELEMENTS: dict[int, list[tuple[int, ...]]] = {
    3: [(0,), (1,), (2,)],
    6: [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)],
    15: list(combinations_with_replacement(range(3), 4)),
}
_HALVING = np.array([[1, 0], [0.5, 0.5], [0, 1]])
_TRILINEAR = np.kron(np.kron(_HALVING, _HALVING), _HALVING)
_DIFFERENCE = np.array([[-1, 1, 0], [-0.5, 0, 0.5], [0, -1, 1]])


@papers.cites(papers.YASSINE_2008)
def subdivide(field: Field) -> Field:
    """Put new samples halfway between the old ones, minimizing divergence and curl [1]_.

    Each cell is solved on its own, with divergence weighted 0.9 and curl 0.1. Cells that share a
    new sample take the mean of their values for it. For a brain's tensors, linear interpolation is
    more accurate, and a notice says so.

    Parameters
    ----------
    field : TensorField or Image
        An image holds, in world axes, vectors (3 volumes) or symmetric tensors of order 2 (xx, yy,
        zz, xy, xz, yz) or of order 4 (15 volumes: xxxx, xxxy, xxxz, xxyy ... zzzz). At the edge
        of a `TensorField`'s mask, and where a new tensor would not be positive definite, the
        result is trilinear.

    Returns
    -------
    TensorField or Image
        With 2n - 1 samples for n along each axis. The old ones are kept.
    """
    if field.data.ndim != 4 or field.shape[3] not in _ELEMENTS:
        raise DataError(f"Subdivision needs 3, 6 or 15 volumes, not the shape {field.shape}.")
    affine = field.affine @ np.diag([0.5, 0.5, 0.5, 1])
    # Nothing varies across a single slice, which makes it Yassine's two-dimensional case.
    to_voxels = field.grid._inverse[:3, :3] * (np.array(field.grid.shape) > 1)[:, None]
    operator = _operator(field.shape[3], tuple(to_voxels.ravel().tolist()))
    if isinstance(field, Image):
        data = field.data.astype(np.result_type(field.data, np.float32))
        return Image(
            _upsampled(data) + _corrections(data, np.ones(field.grid.shape, bool), operator),
            affine,
            field.name,
        )
    notice(
        "Interpolation",
        "On real brains, subdivision predicts tensors worse than linear interpolation does: it "
        "takes them to be free of divergence, and a bundle that bends or ends is not.",
    )
    inside = field.mask.data
    mask_fraction = _upsampled(inside.astype(np.float32))
    fine = _upsampled(field.data)
    fine[mask_fraction < 0.5] = 0
    fine /= np.maximum(mask_fraction, 0.5)[..., None]
    changes = _corrections(field.data, inside, operator)
    for plane, change in zip(fine, changes, strict=True):
        changed = change.any(axis=-1)
        tensors = plane[changed] + change[changed]
        plane[changed] = np.where(decompose(tensors)[0][:, 2:] > 0, tensors, plane[changed])
    return TensorField(fine, affine)


def _upsampled(data: Array) -> Array:
    for axis in range(3):
        coarse = np.moveaxis(data, axis, 0)
        fine = np.empty((2 * len(coarse) - 1, *coarse.shape[1:]), dtype=data.dtype)
        fine[::2], fine[1::2] = coarse, (coarse[1:] + coarse[:-1]) / 2
        data = np.moveaxis(fine, 0, axis)
    return data


def _corrections(data: Array, inside: Bools, operator: Array) -> Array:
    """Return what to add to trilinear values: the mean of what each whole cell would add."""
    crop = tuple(slice(2 * n - 1) for n in inside.shape)
    # A single slice is a slab that does not vary.
    padding = [(0, int(n == 1)) for n in inside.shape]
    data, inside = (
        np.pad(data, [*padding, (0, 0)], mode="edge"),
        np.pad(inside, padding, mode="edge"),
    )
    nx, ny, nz, count = data.shape
    sums = np.zeros((2 * nx - 1, 2 * ny - 1, 2 * nz - 1, count + 1), dtype=data.dtype)

    def solve(x: int) -> tuple[Array, Array, Array]:
        corners = [
            (x + i, slice(j, ny - 1 + j), slice(k, nz - 1 + k)) for i, j, k in np.ndindex(2, 2, 2)
        ]
        y, z = np.nonzero(np.all([inside[corner] for corner in corners], axis=0))
        cells = np.hstack([data[corner][y, z] for corner in corners])
        return y, z, np.insert((cells @ operator.T).reshape(len(y), 27, count), count, 1, axis=2)

    for x, (y, z, changes) in enumerate(in_order(solve, range(nx - 1))):
        for n, (i, j, k) in enumerate(np.ndindex(3, 3, 3)):
            sums[2 * x + i, 2 * y + j, 2 * z + k] += changes[:, n]
    sums[..., :-1] /= np.maximum(sums[..., -1:], 1)
    return sums[*crop, :-1]


@cache
def _operator(count: int, to_voxels: tuple[float, ...]) -> Array:
    """Return the matrix from a cell's 8 corners to the change of its 27 trilinear samples."""
    identity = np.eye(3)
    differences = [
        np.kron(
            np.kron(*(_DIFFERENCE if a == axis else identity for a in range(2))),
            _DIFFERENCE if axis == 2 else identity,
        )
        for axis in range(3)
    ]
    derivatives = np.tensordot(
        np.reshape(to_voxels, (3, 3)).T, differences, axes=1
    )  # along the world's axes
    elements = _ELEMENTS[count]

    def derivative(axis: int, index: tuple[int, ...]) -> Array:
        return np.kron(derivatives[axis], np.eye(count)[elements.index(tuple(sorted(index)))])

    equations = []
    for rest in product(range(3), repeat=len(elements[0]) - 1):
        equations.append(_DIVERGENCE * sum(derivative(i, (i, *rest)) for i in range(3)))
        equations += [
            _CURL * (derivative(i, (j, *rest)) - derivative(j, (i, *rest)))
            for i, j in ((0, 1), (1, 2), (2, 0))
        ]
    system = np.vstack(equations)
    is_new = np.repeat(_TRILINEAR.max(axis=1) < 1, count)
    operator = np.zeros((27 * count, 8 * count))
    operator[is_new] = (
        -np.linalg.pinv(system[:, is_new]) @ system @ np.kron(_TRILINEAR, np.eye(count))
    )
    return operator
