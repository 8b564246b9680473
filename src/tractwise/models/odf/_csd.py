"""Constrained spherical deconvolution."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import sh_count, sh_degrees
from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import Array
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.odf._penalized import Constraints, solve_penalized
from tractwise.models.odf._response import response_rows, single_fiber_response, zonal

_CONSTRAINTS = 300  # directions, in which a negative amplitude is penalized
_PENALTY, _RIDGE = 50.0, 2e-4  # as in MRtrix3, so that one response gives both the same FODs


def csd(
    masked: MaskedSignal,
    *,
    shell: float | None,
    order: int | None,
    response: ArrayLike | None,
) -> Solver:
    """Fit the FOD whose convolution with the single-fiber response gives the voxel's signal."""
    b, volumes = masked.one_shell(shell)
    lmax = masked.lmax(volumes, order, may_exceed=True)
    if response is None:
        response_zh = single_fiber_response(masked, volumes, lmax)
    else:
        response_zh = _response_for_shell(response_rows(response), masked, b, lmax)
    response_rh = (response_zh / response_zh[0] / zonal(np.array(1.0), lmax))[sh_degrees(lmax) // 2]
    forward = masked.sh_basis(volumes, lmax) * response_rh
    normal = forward.T @ forward
    normal += _RIDGE * normal[0, 0] * np.eye(len(normal))
    packed_normal = normal[np.tril_indices(len(normal))].astype(np.float32)
    constraints, initial_count = _constraints(lmax), min(sh_count(4), len(normal))
    low_order_fit = np.linalg.pinv(forward[:, :initial_count], rcond=1e-4)
    initial_fit = np.float32(constraints.sh_to_amp[:, :initial_count] @ low_order_fit)
    forward = forward.astype(np.float32)

    def solve(rows: slice) -> FitResult:
        signal = masked.signal(rows, volumes) / np.float32(response_zh[0])
        rhs, initial = signal @ forward, signal @ initial_fit.T
        return FitResult(solve_penalized(packed_normal, rhs, constraints, initial))

    as_mrtrix = f"# Shells: {b:.0f}\n{' '.join(map(repr, response_zh.tolist()))}\n"
    settings = {"shell": b, "response": response_zh.tolist()}
    return Solver(solve, settings, 1024, files={"response.txt": as_mrtrix})


@cache
def _constraints(lmax: int) -> Constraints:
    count = max(_CONSTRAINTS, 3 * sh_count(lmax))
    return Constraints.at(hemisphere(count), lmax, _PENALTY**2 / (_CONSTRAINTS * count))


def _response_for_shell(rows: Array, masked: MaskedSignal, b: float, lmax: int) -> Array:
    """Take the shell's row of a response, which has one row, or one per shell (b0 optional)."""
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
    return np.pad(row, (0, lmax))[: lmax // 2 + 1]
