"""Each tool's component order and frame for the six elements of a tensor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tractwise._numerics.symmetric import from_matrices
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid, bvec_frame


class TensorFormat(NamedTuple):
    """How a tool stores tensors: their order, and the matrix from its frame to the world."""

    order: str
    frame: str
    to_world: Callable[[Grid], Array]

    def matrix(self, grid: Grid) -> Array:
        """Return the 6x6 matrix from its elements to ours."""
        return element_matrix(self.order, self.to_world(grid))


TENSOR_FORMATS = {
    "mrtrix": TensorFormat("xx yy zz xy xz yz", "world RAS+", lambda grid: np.eye(3)),
    "fsl": TensorFormat("xx xy xz yy yz zz", "FSL bvec axes", bvec_frame),
    "dipy": TensorFormat("xx xy yy xz yz zz", "FSL bvec axes", bvec_frame),
    "ants": TensorFormat("xx xy yy xz yz zz", "image axes", lambda grid: grid.axes),
}
SYMMETRIC_MATRIX = "dipy or ants"  # what NIfTI's intent tells: the order, but not the frame


def element_matrix(order: str, frame: Array) -> Array:
    """Return the 6x6 matrix from elements in `order` and `frame` to ours."""
    columns = []
    for pair in order.split():
        i, j = map("xyz".index, pair)
        element = np.zeros((3, 3))
        element[i, j] = element[j, i] = 1
        columns.append(from_matrices(frame @ element @ frame.T))
    return np.array(columns).T


def mix_volumes(data: Array, matrix: Array) -> Array:
    """Multiply each voxel's values by a matrix."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.tensordot(matrix.astype(np.float32), data.T, axes=1).T
