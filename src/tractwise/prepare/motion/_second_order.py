"""Eddy currents of second order: a quadratic displacement along the phase-encoding axis.

A volume's displacement is the quadratic form of a symmetric 4x4 matrix, in world mm.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import fdtri

from tractwise._runtime.types import Array
from tractwise.registration.transforms.affine import AffineParameters

MIN_VOLUMES = 6
_BLOCK = 0.4  # of the head's radius: errors farther apart than this count as independent
_CONFIDENCE = 0.999
_OWN_EXCESS = 3.0  # times the expected variance; anisotropy that is not predicted gives up to 2
_CLIP = 4.0  # robust standard deviations


def displacement(form: Array, points: Array) -> Array:
    """Return the mm by which a quadratic form moves points of shape (n, 3)."""
    rows = np.ascontiguousarray(points.T)
    return ((form[:3, :3].T @ rows + 2 * form[3, :3, None]) * rows).sum(axis=0) + form[3, 3]


class SecondOrderFit:
    """Gauss-Newton steps that explain a shell's residuals by quadratic displacements.

    All volumes share one Jacobian, that of their mean, which holds little noise or anisotropy.
    """

    def __init__(
        self, model: AffineParameters, pe_vector: Array, points: Array, mean: Array, gradient: Array
    ) -> None:
        to_local = np.eye(4)
        to_local[:3] = np.c_[model.axes.T, -model.axes.T @ model.center] / model.radius
        to_local = to_local[[axis for axis in range(4) if axis == 3 or axis not in model.held]]
        linear = np.c_[points, np.ones(len(points))] @ to_local.T
        pairs = list(combinations_with_replacement(range(len(to_local) - 1), 2))
        quadratic = np.column_stack([linear[:, i] * linear[:, j] for i, j in pairs])

        # Each term sheds what the affine registration has already taken up of it.
        along = (gradient @ pe_vector)[:, None]
        taken_up = np.linalg.lstsq(along * linear, along * quadratic)[0]
        forms = np.zeros((len(pairs), len(to_local), len(to_local)))
        forms[:, -1] = -taken_up.T
        forms[range(len(pairs)), *np.transpose(pairs)] = 1
        self._forms = to_local.T @ (forms + forms.mT) @ to_local / 2

        # What is left of motion, and a gain that varies linearly, are nuisance terms.
        nuisance = np.hstack([linear * column[:, None] for column in (*gradient.T, mean)])
        jacobian = along * quadratic
        jacobian -= nuisance @ np.linalg.lstsq(nuisance, jacobian)[0]
        self._influence = np.linalg.pinv(jacobian)
        cells = np.floor(linear / _BLOCK).astype(np.int64) @ 1000 ** np.arange(len(to_local))
        self._blocks = np.unique(cells, return_inverse=True)[1]

    def step(self, residuals: Array, directions: Array, to_residuals: Array) -> Array:
        """Return the forms to add, as far as they stand out from chance; else zeros.

        Eddy currents grow with the gradient, so the part that is linear in `directions` is pooled
        over the volumes. `to_residuals` is the matrix that took the volumes to their `residuals`.
        """
        limits = _CLIP * 1.48 * np.median(np.abs(residuals))
        estimates, covariances = map(
            np.array, zip(*map(self._estimate, residuals.clip(-limits, limits)), strict=True)
        )
        typical = np.median(np.trace(covariances, axis1=1, axis2=2))
        if not typical > 0:
            return np.zeros((len(residuals), 4, 4))
        variances = np.maximum(np.trace(covariances, axis1=1, axis2=2) / typical, 1)[:, None]
        precision = np.linalg.pinv((covariances / variances[:, None]).mean(axis=0))

        def chi_squared(values: Array) -> float:
            return float(np.sum(values @ precision * values / variances))

        design = to_residuals @ directions
        slopes, _, rank, _ = np.linalg.lstsq(design / variances**0.5, estimates / variances**0.5)
        own = estimates - design @ slopes
        pooled_dof, own_dof = np.array([rank, len(own) - 1 - rank]) * len(precision)
        excess = chi_squared(own) / own_dof
        f_ratio = chi_squared(design @ slopes) / max(pooled_dof, 1) / max(excess, 1)
        terms = np.zeros_like(own)
        if f_ratio > fdtri(pooled_dof, own_dof, _CONFIDENCE):
            terms += (1 - 1 / f_ratio) * directions @ slopes
        if excess > _OWN_EXCESS:
            # Wiener deconvolution: the prediction of each volume holds the others' displacements.
            left = estimates - to_residuals @ terms
            own = np.linalg.solve(to_residuals + np.diag(variances[:, 0]) / excess, left)
            terms += own - own.mean(axis=0)
        return np.tensordot(terms, self._forms, 1)

    def _estimate(self, residuals: Array) -> tuple[Array, Array]:
        """Return one volume's terms, and their covariance from the scatter between blocks."""
        parts = np.array([np.bincount(self._blocks, -row * residuals) for row in self._influence])
        centered = parts - parts.mean(axis=1, keepdims=True)
        return parts.sum(axis=1), centered @ centered.T
