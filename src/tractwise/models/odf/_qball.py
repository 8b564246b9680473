"""Analytical Q-ball imaging, by the Funk-Radon transform."""

import numpy as np
from scipy.special import eval_legendre

from tractwise._numerics.harmonics.basis import sh_basis, sh_degrees
from tractwise._runtime.errors import check_range
from tractwise._runtime.types import Array
from tractwise.models._protocol import FitResult, MaskedSignal, Solver


def smooth_fitting(directions: Array, lmax: int, regularization: float) -> Array:
    """Return the matrix from amplitudes to SH coefficients, under a Laplace-Beltrami penalty."""
    check_range("regularization", regularization, 0)
    basis, ls = sh_basis(directions, lmax), sh_degrees(lmax)
    penalty = np.diag(np.sqrt(regularization) * ls * (ls + 1))
    return np.linalg.pinv(np.vstack([basis, penalty]))[:, : len(basis)]


def qball(
    masked: MaskedSignal,
    *,
    shell: float | None,
    order: int | None,
    solid_angle: bool,
    regularization: float,
) -> Solver:
    """Average the signal over each great circle; or, for a constant solid angle, Aganj's form."""
    b, volumes = masked.one_shell(shell)
    order = masked.lmax(volumes, order)
    ls = sh_degrees(order)
    factors = eval_legendre(ls, 0) * (-ls * (ls + 1) / (8 * np.pi) if solid_angle else 1)
    amp_to_sh = smooth_fitting(masked.scan.gradients.directions[volumes], order, regularization)

    def solve(rows: slice) -> FitResult:
        signal = masked.attenuation(rows, volumes)
        if solid_angle:
            signal = np.log(-np.log(signal.clip(0.001, 0.999)))
        odf_sh = signal @ (amp_to_sh.T * factors)
        odf_sh[:, 0] += solid_angle * 0.5 / np.sqrt(np.pi)
        return FitResult(odf_sh)

    return Solver(solve, {"shell": b}, 4096)
