"""Persistent angular structure: the maximum-entropy function that explains the signal."""

import numpy as np

from tractwise._numerics.harmonics.basis import sh_sampling
from tractwise._numerics.harmonics.maxima import sh_peaks
from tractwise._numerics.least_squares import solve_packed
from tractwise._runtime.errors import check_range
from tractwise._runtime.types import Array
from tractwise.core.odf_field import PEAK_COUNT, PEAK_THRESHOLD
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.odf._atoms import lobes

_POINTS = 500  # axes; with their opposites, Sakaie's 1,000 points
_MAX_ITERATIONS = 25
_RIDGE = 2e-6  # keeps a lobe from growing narrower than the points are apart; noise adds to it


def pas(masked: MaskedSignal, *, shell: float | None, pas_radius: float | None) -> Solver:
    """Fit ``exp(λ0 + Σ λj cos(r qj·x))`` by Levenberg-Marquardt, many voxels at once.

    For an r near 1.4, such sums of cosines span the SH up to lmax 6, to within 1e-5. Those
    stand in for them: they are fewer, and far better conditioned.
    """
    b, volumes = masked.one_shell(shell)
    if pas_radius is None:  # at a higher b, 1.4 could not give a fiber's contrast
        pas_radius = round(1.4 * max(b / 1000, 1) ** 0.35, 2)
    check_range("pas_radius", pas_radius, 0.5, 4)
    points, basis, _ = sh_sampling(min(masked.lmax(volumes, None), 6), _POINTS)
    basis = basis * np.sqrt(4 * np.pi)
    waves = np.cos(pas_radius * masked.scan.gradients.directions[volumes] @ points.T) / _POINTS
    # The signal's few combinations that the model can change at all.
    left = np.linalg.svd(waves @ basis, full_matrices=False)[0] / np.sqrt(len(volumes))
    n_coefficients, reduced = basis.shape[1], left.T @ waves
    products = (reduced.T[:, :, None] * basis[:, None]).reshape(_POINTS, -1).astype(np.float32)
    exponents, summing = basis.T.astype(np.float32), reduced.T.astype(np.float32)
    is_penalized, (i, j) = np.arange(n_coefficients) > 0, np.tril_indices(n_coefficients)

    def solve(rows: slice) -> FitResult:
        signal = masked.attenuation(rows, volumes)
        signal = signal / (signal.mean(axis=1, keepdims=True) + 1e-9)
        target = (signal @ left).astype(np.float32)
        unexplained = np.maximum((signal**2).mean(axis=1) - (target**2).sum(axis=1), 0)
        ridge = np.outer(
            _RIDGE + 0.3 * unexplained / max(len(volumes) - n_coefficients, 5), is_penalized
        )

        def evaluate(coefficients: Array, voxels: Array) -> tuple[Array, Array, Array]:
            density = np.exp(np.clip(coefficients.astype(np.float32) @ exponents, -25, 15))
            residuals = density @ summing - target[voxels]
            return (
                density,
                residuals,
                (residuals.astype(np.float64) ** 2).sum(axis=1)
                + (coefficients**2 * ridge[voxels]).sum(axis=1),
            )

        coefficients, active = np.zeros((len(signal), n_coefficients)), np.arange(len(signal))
        coefficients[:, 0] = -np.log(waves.sum(axis=1).mean().clip(0.05))
        (density, residuals, costs), damping = (
            evaluate(coefficients, active),
            np.full(len(signal), 1e-3),
        )
        for _ in range(_MAX_ITERATIONS):
            jacobian = (
                (density[active] @ products)
                .reshape(-1, n_coefficients, n_coefficients)
                .astype(np.float64)
            )
            lower = np.ascontiguousarray((jacobian.mT @ jacobian)[:, i, j].T)
            lower[i == j] += ridge[active].T + damping[active]
            rhs = (residuals[active, None] @ jacobian)[:, 0] + ridge[active] * coefficients[active]
            trial = coefficients[active] - np.nan_to_num(solve_packed(lower, rhs.T.copy()).T)
            tried = evaluate(trial, active)
            gain = costs[active] - tried[2]
            for kept, new in zip(
                (coefficients, density, residuals, costs), (trial, *tried), strict=True
            ):
                kept[active[gain > 0]] = new[gain > 0]
            damping[active] *= np.where(gain > 0, 0.25, 6)
            active = active[
                (gain <= 0)
                | (gain > 2e-3 * costs[active])
                | (damping[active] > 5 * ridge[active, -1])
            ]
            if not len(active):
                break
        density /= density.sum(axis=1, keepdims=True)
        return FitResult(density @ lobes(_POINTS), _peaks(coefficients, density, points))

    return Solver(solve, {"shell": b, "pas_radius": pas_radius}, 128)


def _peaks(exponents: Array, density: Array, points: Array) -> Array:
    """Return the exponent's exact maxima, each as long as the mass that lies close around it."""
    exponents = exponents.copy()
    exponents[:, 0] = 0
    axes = sh_peaks(exponents, 2 * PEAK_COUNT, 0.0)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True) + 1e-30
    cosines = np.abs(axes @ points.T)
    in_lobe = (cosines == cosines.max(axis=1, keepdims=True)) & (cosines > 0.9)
    masses = (in_lobe * (density - density.min(axis=1, keepdims=True))[:, None]).sum(axis=2)
    masses *= masses >= PEAK_THRESHOLD * masses.max(axis=1, keepdims=True)
    best = np.argsort(-masses, axis=1)[:, :PEAK_COUNT, None]
    return np.take_along_axis(axes * masses[..., None], best, axis=1)
