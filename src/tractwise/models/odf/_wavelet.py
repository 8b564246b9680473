"""Sharpening the Q-ball ODF by spherical wavelets, with no response function."""

import numpy as np
from scipy.special import eval_legendre

from tractwise._numerics.harmonics.basis import sh_basis, sh_count, sh_degrees, sh_sampling
from tractwise._runtime.errors import check_range
from tractwise._runtime.types import Array
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.odf._qball import smooth_fitting

_REGULARIZATION = 0.001  # less than Q-ball's, since the thresholds deal with the noise


def bands(lmax: int) -> Array:
    """Return the factors (3, terms) of the fine band, the broad one and the rest; they sum to 1."""
    ls = sh_degrees(lmax)
    x = 2 * ls / (lmax * np.array([[3.0], [1.5]]))
    spline = sum(
        k * np.abs(x + n) ** 3 for n, k in zip(range(-2, 3), (1, -4, 6, -4, 1), strict=True)
    )
    return -np.diff(np.vstack([np.ones(len(ls)), spline / 8, np.zeros(len(ls))]), axis=0)


def wavelet(
    masked: MaskedSignal,
    *,
    shell: float | None,
    order: int | None,
    wavelet_threshold: float,
) -> Solver:
    """Keep of each band what stands above its noise, and drop the lowest."""
    check_range("wavelet_threshold", wavelet_threshold, 0)
    b, volumes = masked.one_shell(shell)
    order, directions = masked.lmax(volumes, order), masked.scan.gradients.directions[volumes]
    signal_to_sh = smooth_fitting(directions, order, _REGULARIZATION)
    _, basis, amp_to_sh = sh_sampling(order, 8 * sh_count(order))
    odf = eval_legendre(sh_degrees(order), 0)[:, None] * signal_to_sh
    filters = [(basis * band @ odf).T.astype(np.float32) for band in bands(order)[:-1]]
    low_order = sh_basis(directions, 2 if len(volumes) < 25 else 4)
    residual_maker = np.eye(len(volumes)) - low_order @ np.linalg.pinv(low_order)

    def solve(rows: slice) -> FitResult:
        signal = masked.attenuation(rows, volumes)
        noise = np.sqrt(
            ((signal @ residual_maker) ** 2).sum(axis=1, keepdims=True) / np.trace(residual_maker)
        )
        # Soft thresholding, where Kezele et al. threshold hard, leaves no edges to ring in the SH.
        kept = (
            np.maximum(signal @ f - wavelet_threshold * noise * np.linalg.norm(f, axis=0), 0)
            for f in filters
        )
        return FitResult(sum(kept) @ amp_to_sh.T)

    return Solver(solve, {"shell": b}, 1024)
