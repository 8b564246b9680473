"""Where fibers cross, the tensors of the one fiber population that runs as a bundle does."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from tractwise._numerics.symmetric import from_matrices, outer
from tractwise._runtime.types import Array
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram, tangents_of

_REACH = 10.0  # mm


def along_peaks(tensors: TensorField, peaks: Array, bundle: Tractogram) -> TensorField:
    """Turn the tensors near a bundle onto the peak that is nearest to its direction.

    They keep their FA and MD, so that what is isotropic still supports nothing.
    """
    voxels = np.argwhere(tensors.mask.data & peaks[..., :3].any(axis=3))
    tree = KDTree(bundle.points)
    distances, nearest = tree.query(tensors.grid.to_world(voxels), distance_upper_bound=_REACH)
    index, nearest = tuple(voxels[distances < _REACH].T), nearest[distances < _REACH]
    axes = peaks[index].reshape(len(nearest), peaks.shape[3] // 3, 3)
    axes = axes / (np.linalg.norm(axes, axis=2, keepdims=True) + 1e-30)
    best = np.abs(np.vecdot(axes, tangents_of(bundle)[nearest, None])).argmax(axis=1)
    axis, fa = axes[np.arange(len(axes)), best], tensors.fa.data[index][:, None]
    excess = fa / np.sqrt(3 - 2 * fa**2)  # the eigenvalues are MD (1 + 2a, 1 - a, 1 - a)
    shapes = (1 - excess) * from_matrices(np.eye(3)) + 3 * excess * outer(axis)
    data = tensors.data.copy(order="F")
    data[index] = shapes * tensors.md.data[index][:, None]
    return replace(tensors, data=data)
