"""The tensor distribution function: a probability over cylindrical tensors."""

from itertools import product

import numpy as np

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._numerics.harmonics.basis import sh_sampling
from tractwise._numerics.harmonics.maxima import sh_peaks
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.odf_field import PEAK_COUNT, PEAK_THRESHOLD
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.odf._atoms import ORDER, lobes
from tractwise.models.odf._fiber_eigenvalues import fiber_eigenvalues
from tractwise.quality.noise import estimate_noise

# The entropy depends on the grid and on when the descent stops, so both are fixed.
_AXES, _STEPS, _STEP_SIZE = 120, 200, 3.0
_FIBERS = np.array(list(product((1.0, 1.4, 1.8, 2.2), (0.15, 0.35, 0.6)))) * 1e-3
_ISOTROPIC = (
    np.array([0.3, 0.8, 1.5, 3.0]) * 1e-3
)  # isotropic tensors, which have no axis to repeat on
_SLACK = 12.0  # noise variances of squared error over the least, at which the descent stops
_LOBE = 0.87  # the cosine within which axes belong to a peak's lobe


def tdf(masked: MaskedSignal) -> Solver:
    """Descend on the log probability, from a uniform start, until the residuals are noise."""
    volumes = masked.weighted
    if len(masked.shells) < 2:
        notice(
            "Model",
            "With one shell, tdf cannot tell a fiber's share of a voxel from its diffusivity, so "
            "the eigenvalues of crossing fibers are rough. They need two shells.",
        )
    sigma = estimate_noise(masked.scan, mask=masked.tensors.mask)
    gradients, axes = masked.scan.gradients[volumes], hemisphere(_AXES)
    axial, radial = _FIBERS.T[..., None, None]
    adcs = radial + (axial - radial) * (axes @ gradients.directions.T) ** 2
    adcs = adcs.reshape(-1, len(volumes))
    dictionary = np.exp(
        -gradients.bvals * np.vstack([adcs, np.outer(_ISOTROPIC, np.ones(len(volumes)))])
    )
    mean_atom = dictionary.mean(axis=0)
    _, singular_values, basis = np.linalg.svd(dictionary - mean_atom, full_matrices=False)
    basis = basis[
        singular_values > 2e-3 * singular_values[0]
    ].T  # the rest of the signal is beyond any of them
    reduced_atoms = (dictionary - mean_atom) @ basis
    # An isotropic tensor weighs as much as a row of axes, or its entropy would seem low.
    repeats = np.r_[np.ones(len(adcs)), np.full(len(_ISOTROPIC), _AXES)].astype(np.float32)
    odfs = _odfs(axes)

    def solve(rows: slice) -> FitResult:
        variance = (sigma / masked.s0(rows)) ** 2
        # The noise floor would pass for slow diffusion along the fibers.
        signal = np.sqrt(np.maximum(masked.attenuation(rows, volumes) ** 2 - variance, 0))
        weights = _descend((signal - mean_atom) @ basis, reduced_atoms, repeats, variance[:, 0])
        entropy = -(weights * np.log(weights + 1e-38)) @ repeats
        orientations = weights[:, : len(adcs)].reshape(-1, len(_FIBERS), _AXES).sum(axis=1)
        sh = orientations @ lobes(_AXES)
        sh[:, 0] = 0.5 / np.sqrt(np.pi)  # with the isotropic tensors, the weights sum to 1
        peaks = _peaks(sh, orientations, axes)
        maps = {
            "entropy": entropy,
            "isotropy": np.exp(entropy),
            "eigenvalues": fiber_eigenvalues(signal, variance[:, 0], gradients, peaks),
            "diffusion_odf": weights * repeats @ odfs,
        }
        return FitResult(sh, peaks, maps)

    return Solver(solve, {"sigma": sigma}, 64)


def _descend(target: Array, reduced_atoms: Array, repeats: Array, variance: Array) -> Array:
    """Return the tensors' weights at the first step that fits as well as noise lets one tell.

    Later steps only fit the noise: they split lobes, and lower the entropy most where the
    directions are fewest. The minimum error is the reference, as the model's misfit is unknown.
    """
    to_logs = (reduced_atoms.T * (_STEP_SIZE / (reduced_atoms**2).sum(axis=1).max())).astype(
        np.float32
    )
    sums = (np.c_[reduced_atoms, np.ones(len(reduced_atoms))] * repeats[:, None]).astype(np.float32)
    target = target.astype(np.float32)

    def unscaled(factors: Array) -> Array:
        logs = factors @ to_logs
        logs -= logs.max(axis=1, keepdims=True)
        return np.exp(np.maximum(logs, -40, out=logs), out=logs)

    # Each step adds a sum of the atoms' signals to the logarithm, so that sum's few factors do.
    factors = lookahead = np.zeros_like(target)
    path, errors = [], np.empty((_STEPS + 1, len(target)))
    for step in range(_STEPS + 1):
        totals = unscaled(lookahead) @ sums
        residuals = target - totals[:, :-1] / totals[:, -1:]
        path.append(lookahead)
        errors[step] = np.vecdot(residuals, residuals)
        previous, factors = factors, lookahead + residuals
        lookahead = factors + (factors - previous) * np.float32(step / (step + 3))
    stops = (errors <= errors.min(axis=0) + _SLACK * variance).argmax(axis=0)
    weights = unscaled(np.array(path)[stops, np.arange(len(stops))])
    return weights / (weights @ repeats)[:, None]


def _peaks(sh: Array, orientations: Array, axes: Array) -> Array:
    """Return the maxima of the orientation distribution, each as long as the weight of its lobe."""
    peaks = sh_peaks(sh, PEAK_COUNT, PEAK_THRESHOLD)
    peaks = peaks / (np.linalg.norm(peaks, axis=2, keepdims=True) + 1e-30)
    cosines = np.abs(peaks @ axes.T)
    in_lobe = (cosines > _LOBE) & (cosines == cosines.max(axis=1, keepdims=True))
    masses = np.matvec(in_lobe, orientations - orientations.min(axis=1, keepdims=True))
    masses *= masses >= np.maximum(PEAK_THRESHOLD * masses.max(axis=1, keepdims=True), 0.02)
    order = np.argsort(-masses, axis=1, kind="stable")[..., None]
    return np.take_along_axis(peaks * masses[..., None], order, axis=1)


def _odfs(axes: Array) -> Array:
    """Return the SH coefficients of each tensor's diffusion ODF, whose mass is 1."""
    directions, _, amp_to_sh = sh_sampling(ORDER, 300)
    axial, radial = _FIBERS.T[..., None, None]
    values = (1 / radial + (1 / axial - 1 / radial) * (axes @ directions.T) ** 2) ** -0.5
    sh = np.vstack([values.reshape(-1, 300), np.ones((len(_ISOTROPIC), 300))]) @ amp_to_sh.T
    return (sh / sh[:, :1] * 0.5 / np.sqrt(np.pi)).astype(np.float32)
