"""Constrained spherical deconvolution."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.harmonics.basis import sh_basis, sh_count, sh_degrees, sh_sampling
from tractwise._numerics.least_squares import solve_packed
from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.odf._response import single_fiber_response, zonal

_CONSTRAINTS = 300  # directions, in which a negative amplitude is penalized
_PENALTY, _RIDGE = 50.0, 2e-4  # as in MRtrix3, so that one response gives both the same fibers
_MOST_ROUNDS = 50


def csd(
    masked: MaskedSignal,
    *,
    shell: float | None,
    order: int | None,
    response: ArrayLike | None,
) -> Solver:
    """Find the fiber distribution that, blurred by one fiber's signal, gives the voxel's."""
    b, volumes = masked.one_shell(shell)
    order = masked.lmax(volumes, order, may_exceed=True)
    if response is None:
        kernel = single_fiber_response(masked, volumes, order)
    else:
        kernel = _given(np.array(response, dtype=np.float64, ndmin=2), masked, b, order)
    gains = (kernel / kernel[0] / zonal(np.array(1.0), order))[sh_degrees(order) // 2]
    forward = masked.sh_basis(volumes, order) * gains
    normal = forward.T @ forward
    normal += _RIDGE * normal[0, 0] * np.eye(len(normal))
    fixed = normal[np.tril_indices(len(normal))].astype(np.float32)[:, None]
    amplitudes, wide, products = _constraints(order)
    low = min(sh_count(4), len(normal))
    first = (amplitudes[:, :low] @ np.linalg.pinv(forward[:, :low], rcond=1e-4)).astype(np.float32)
    back = forward.T.astype(np.float32)

    def solve(rows: slice) -> FitResult:
        signal = masked.signal(rows, volumes).T / np.float32(kernel[0])
        right, is_negative = back @ signal, first @ signal < 0
        terms, active = np.zeros_like(right), np.arange(right.shape[1])
        for _ in range(_MOST_ROUNDS):
            lower = products @ (wide @ is_negative.astype(np.float32))
            lower += fixed
            terms[:, active] = found = solve_packed(lower, right.take(active, axis=1))
            now = amplitudes @ found < 0
            has_changed = (now != is_negative).any(axis=0)
            active, is_negative = active[has_changed], now[:, has_changed]
            if not len(active):
                break
        return FitResult(terms.T)

    as_mrtrix = f"# Shells: {b:.0f}\n{' '.join(map(repr, kernel.tolist()))}\n"
    settings = {"shell": b, "response": kernel.tolist()}
    return Solver(solve, settings, files={"response.txt": as_mrtrix})


@cache
def _constraints(order: int) -> tuple[Array, Array, Array]:
    """Return the basis at the constraints, and two factors of its packed outer products.

    Products of two harmonics are harmonics of twice the order, so the factors are narrower.
    """
    count = max(_CONSTRAINTS, 3 * sh_count(order))
    basis, (i, j) = sh_sampling(order, count)[1], np.tril_indices(sh_count(order))
    products = basis[:, i] * basis[:, j] * _PENALTY**2 / (_CONSTRAINTS * count)
    wide = np.linalg.qr(sh_basis(sh_sampling(order, count)[0], 2 * order))[0]
    return tuple(np.array(x, np.float32, order="C") for x in (basis, wide.T, products.T @ wide))  # type: ignore[return-value]


def _given(rows: Array, masked: MaskedSignal, b: float, order: int) -> Array:
    """Take a response's row for the shell. One of several rows is a shell's, b0 first or not."""
    shells = [shell.b for shell in masked.shells]
    if rows.ndim != 2 or len(rows) not in (1, len(shells), len(shells) + 1):
        raise OptionError(
            f"The response needs one row, or one for each of {masked.scan.gradients}."
        )
    row = rows[0] if len(rows) == 1 else rows[shells.index(b) - len(shells)]
    if not (len(row) > 1 and np.isfinite(row).all() and row[0] > 0 > row[1]):
        raise OptionError(
            "A response is a fiber's zonal harmonics of order 0, 2, 4 ...: the first is positive "
            "and the second negative."
        )
    return np.pad(row, (0, order))[: order // 2 + 1]
