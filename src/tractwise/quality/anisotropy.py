"""Tissue whose fibers are less anisotropic than adult white matter."""

import numpy as np

from tractwise._numerics.tensor_maps import fractional_anisotropy
from tractwise.core.tensor_field import TensorField

_SAMPLE = 5000  # voxels
_ADULT_FA = 0.5  # the 99th percentile is 0.64 to 0.81 in adult brains, and under 0.4 in a newborn
_WHITE_MATTER_MD = 1.25e-3  # mm²/s; where FA is high, brains have under 1e-3 and muscle 1.5e-3
_COHERENT = 0.8  # the mean cosine between the v1 of neighbors; noise has 0.5


def is_weakly_anisotropic(tensors: TensorField) -> bool:
    """Tell whether there are fibers of low FA, as in a newborn, muscle or a hardware phantom."""
    rows = np.arange(0, len(tensors._voxels), max(len(tensors._voxels) // _SAMPLE, 1))
    if len(rows) < 500:
        return False
    eigenvalues = tensors._eigenvalues[rows]
    fa = fractional_anisotropy(eigenvalues)
    # The very highest FA is often noise at the mask's rim, so fibers are judged by the top fifth.
    strong = fa >= np.quantile(fa, 0.8)
    strong_fa, strong_md = np.median(fa[strong]), np.median(eigenvalues[strong].mean(axis=1))
    is_muscle = strong_md > _WHITE_MATTER_MD and strong_fa < _ADULT_FA
    if not (is_muscle or np.quantile(fa, 0.99) < _ADULT_FA) or strong_fa < 0.1:
        return False
    rows = rows[strong & (rows + 1 < len(tensors._voxels))]
    rows = rows[tensors._voxels[rows + 1] == tensors._voxels[rows] + 1]
    v1 = tensors._eigenvectors[:, 0]
    return len(rows) > 50 and bool(np.abs(np.vecdot(v1[rows], v1[rows + 1])).mean() > _COHERENT)
