"""The spherical polar Fourier (SPF) basis for several shells: Gauss-Laguerre functions times SH."""

import numpy as np
from scipy import special

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import sh_basis, sh_degrees
from tractwise._runtime.errors import GradientError, check_count, check_range
from tractwise._runtime.types import Array
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.odf._spf_descent import Problem, descend
from tractwise.quality.noise import estimate_noise

_DAMPING = 5e-4, 2e-5  # of l²(l+1)² and of n²(n+1)²
_DECAY_PER_ORDER = 1.5  # of the highest b-value times the diffusivity
_LEFT_OUT = 1e6  # a damping that holds a term at zero


def radial(x: Array, order: int) -> Array:
    """Return the radial functions, shape (..., order + 1), at ``q / √γ``; orthonormal in x²dx."""
    n, squares = np.arange(order + 1), x[..., None] ** 2
    norms = np.sqrt(2 * special.factorial(n) / special.gamma(n + 1.5))
    return norms * np.exp(-squares / 2) * special.eval_genlaguerre(n, 0.5, squares)


def spf(
    masked: MaskedSignal,
    *,
    order: int | None,
    radial_order: int | None,
    rician: bool,
    spatial: float,
    sigma: float | None,
    diffusion_time: float,
    displacement: float | None,
) -> Solver:
    """Fit by damped least squares, then descend on the Rician likelihood and a spatial penalty."""
    check_range("spatial", spatial, 0)
    check_range("diffusion_time", diffusion_time, 0, 10, above=True)
    if displacement is not None:
        check_range("displacement, in mm,", displacement, 0, 0.1, above=True)
    if sigma is not None:
        check_range("sigma", sigma, 0)
    scan, volumes = masked.scan, masked.weighted
    if len(masked.shells) < 2:
        raise GradientError(
            f"spf needs two or more weighted shells, but {scan.name} has {scan.gradients}. Use "
            "`model='csd'` or qball."
        )
    order = min(masked.lmax(volumes, None), 6) if order is None else masked.lmax(volumes, order)
    # The first radial function decays as the signal's mean over directions does: at first by the
    # arithmetic mean of the eigenvalues, and over all of q-space by their geometric mean.
    eigenvalues = masked.tensors._eigenvalues.clip(1e-5).astype(np.float64)
    diffusivity = float(
        np.median(np.sqrt(eigenvalues.mean(axis=1) * eigenvalues.prod(axis=1) ** (1 / 3)))
    )
    if radial_order is not None:
        anisotropic_order = radial_order
    else:
        # An order that the signal's decay does not reach swings beyond the shells, where the ODF
        # is mostly decided. The mean over directions, which gives rtop, needs order 2.
        reach = 1 + int(diffusivity * masked.shells[-1].b / _DECAY_PER_ORDER)
        anisotropic_order = min(len(masked.shells), reach, 4)
        radial_order = min(len(masked.shells), max(reach, 2), 4)
    check_count("radial_order", radial_order)
    gradients, ls = scan.gradients[volumes], sh_degrees(order)

    def design(x: Array, directions: Array) -> Array:
        return (radial(x, radial_order)[:, :, None] * sh_basis(directions, order)[:, None]).reshape(
            len(x), -1
        )

    ns = np.arange(radial_order + 1)[:, None]
    damping = (_DAMPING[0] * (ls * (ls + 1)) ** 2 + _DAMPING[1] * (ns * (ns + 1)) ** 2).ravel()
    damping[((ns > anisotropic_order) & (ls > 0)).ravel()] = _LEFT_OUT
    origin = design(np.zeros(3 * len(ls)), hemisphere(3 * len(ls)))  # where the signal is 1
    measured = design(np.sqrt(2 * diffusivity * gradients.bvals), gradients.directions)
    if sigma is None:
        sigma = estimate_noise(scan, mask=masked.tensors.mask) if rician or spatial else 0.0
    problem = Problem(measured, origin.T @ origin + np.diag(damping), origin.sum(axis=0), sigma)
    coefficients = descend(masked, volumes, problem, rician=rician, spatial=spatial)

    x, step = np.linspace(0, 12, 2401, retstep=True)
    shells = radial(x, radial_order).T * x**2 * step
    scale = (8 * np.pi**2 * diffusion_time * diffusivity) ** -0.5  # √γ, per mm
    if displacement is None:  # the integral over the plane across each direction
        features = np.outer(radial(x, radial_order).T @ x * step, special.eval_legendre(ls, 0))
    else:
        bessel = special.spherical_jn(ls, 2 * np.pi * scale * displacement * x[:, None])
        features = 4 * np.pi * scale**3 * (-1) ** (ls // 2) * (shells @ bessel)

    def solve(rows: slice) -> FitResult:
        block = coefficients[rows].reshape(-1, radial_order + 1, len(ls))
        odf_sh = (block * features).sum(axis=1)
        if displacement is None:
            odf_sh *= np.where(odf_sh[:, :1] > 0, 0.5 / np.sqrt(np.pi) / (odf_sh[:, :1] + 1e-30), 0)
        rtop = np.sqrt(4 * np.pi) * scale**3 * block[:, :, 0] @ shells.sum(axis=1)
        return FitResult(odf_sh, maps={"rtop": rtop})

    settings = {"radial_order": radial_order, "sigma": sigma, "scale_diffusivity": diffusivity}
    return Solver(solve, settings, 4096)
