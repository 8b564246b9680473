"""Sparse fits over a dictionary of fixed tensors (CFARI)."""

import math
from collections.abc import Sequence

import numpy as np

from tractwise._numerics.geometry.sphere import hemisphere
from tractwise._runtime.errors import OptionError, check_range
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.types import Array
from tractwise.models._protocol import FitResult, MaskedSignal, Solver
from tractwise.models.odf._atoms import lobes, merged_peaks

_AXES = 241
_MAX_ATOMS = 24  # nonzero weights in a voxel


def sparse(masked: MaskedSignal, *, sparsity: float, diffusivities: Sequence[float]) -> Solver:
    """Minimize the squared misfit plus β times the fibers' fractions, none of which is negative."""
    check_range("sparsity", sparsity, 0)
    if np.shape(diffusivities) != (2,) or not 0 <= diffusivities[1] < diffusivities[0] <= 0.01:
        raise OptionError(
            "diffusivities are those along and across a fiber, in mm²/s: 2e-3,0.5e-3."
        )
    volumes, (axial, radial) = masked.weighted, diffusivities
    gradients = masked.scan.gradients[volumes]
    adcs = radial + (axial - radial) * (hemisphere(_AXES) @ gradients.directions.T) ** 2
    dictionary = np.exp(
        -gradients.bvals * np.vstack([adcs, np.full(len(volumes), (axial + 2 * radial) / 3)])
    )
    gram = dictionary @ dictionary.T
    # A fiber must beat the isotropic tensor by so many SDs of what noise would give it.
    contrast = np.linalg.norm(
        dictionary - np.outer(gram[-1] / gram[-1, -1], dictionary[-1]), axis=1
    )

    def solve(rows: slice) -> FitResult:
        signal = masked.attenuation(rows, volumes).astype(np.float64)
        correlations, weights = signal @ dictionary.T, np.zeros((len(signal), len(dictionary)))
        work = (
            np.empty(_MAX_ATOMS, np.intp),
            np.empty((_MAX_ATOMS, _MAX_ATOMS)),
            np.empty(_MAX_ATOMS),
            np.empty(len(dictionary)),
        )
        _nnls(gram, correlations, weights, work)
        dof = np.maximum(len(volumes) - (weights > 0).sum(axis=1), 1)
        noise = np.sqrt(((weights @ dictionary - signal) ** 2).sum(axis=1) / dof)
        _nnls(gram, correlations - sparsity * np.outer(noise, contrast), weights, work)
        fibers = weights[:, :-1]
        return FitResult(fibers @ lobes(_AXES), merged_peaks(fibers), {"isotropic": weights[:, -1]})

    return Solver(solve)


@kernel
def _nnls(
    gram: Array, correlations: Array, weights: Array, work: tuple[Array, Array, Array, Array]
) -> None:
    """Minimize ``w' G w / 2 - p' w`` by Lawson and Hanson's active set, from the given weights."""
    active, lower, trial, gradient = work
    for n in range(len(correlations)):
        w, correlation, count = weights[n], correlations[n], 0
        for m in range(len(w)):
            if w[m] > 0:
                active[count], count = m, count + 1
        for _ in range(4 * _MAX_ATOMS):
            count = _feasible(gram, correlation, w, active, count, lower, trial)
            for m in range(len(w)):
                gradient[m] = correlation[m]
            for k in range(count):
                gram_row, weight = gram[active[k]], w[active[k]]
                for m in range(len(w)):
                    gradient[m] -= weight * gram_row[m]
            best, steepest = -1, 1e-7 * gram[-1, -1]
            for m in range(len(w)):
                if gradient[m] > steepest and w[m] == 0:
                    best, steepest = m, gradient[m]
            if best < 0 or count == _MAX_ATOMS:
                break
            active[count], count = best, count + 1


@inline
def _feasible(
    gram: Array, correlation: Array, w: Array, active: Array, count: int, lower: Array, trial: Array
) -> int:
    """Step toward the active set's Cholesky solution, dropping each atom that reaches 0."""
    while count:
        for i in range(count):
            for j in range(i + 1):
                total = gram[active[i], active[j]] * (1 + 1e-12 * (i == j))
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                lower[i, j] = 1 / math.sqrt(max(total, 1e-14)) if i == j else total * lower[j, j]
            total = correlation[active[i]]
            for k in range(i):
                total -= lower[i, k] * trial[k]
            trial[i] = total * lower[i, i]
        step_size, blocking = 1.0, -1
        for i in range(count - 1, -1, -1):
            for k in range(i + 1, count):
                trial[i] -= lower[k, i] * trial[k]
            trial[i] *= lower[i, i]
            max_step = w[active[i]] / (w[active[i]] - trial[i] + 1e-300)
            if trial[i] <= 0 and max_step <= step_size:
                step_size, blocking = max_step, i
        for i in range(count):
            w[active[i]] += step_size * (trial[i] - w[active[i]])
        if blocking < 0:
            break
        w[active[blocking]], active[blocking], count = 0.0, active[count - 1], count - 1
    return count
