"""A voxel as a few of many fixed tensors (CFARI)."""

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
_MOST = 24  # tensors in a voxel


def sparse(masked: MaskedSignal, *, sparsity: float, diffusivities: Sequence[float]) -> Solver:
    """Minimize the squared misfit plus β times the fibers' fractions, none of which is negative."""
    check_range("sparsity", sparsity, 0)
    if np.shape(diffusivities) != (2,) or not 0 <= diffusivities[1] < diffusivities[0] <= 0.01:
        raise OptionError(
            "diffusivities are those along and across a fiber, in mm²/s: 2e-3,0.5e-3."
        )
    volumes, (along, across) = masked.weighted, diffusivities
    gradients = masked.scan.gradients[volumes]
    rates = across + (along - across) * (hemisphere(_AXES) @ gradients.directions.T) ** 2
    atoms = np.exp(
        -gradients.bvals * np.vstack([rates, np.full(len(volumes), (along + 2 * across) / 3)])
    )
    gram = atoms @ atoms.T
    # A fiber must beat the isotropic tensor by so many SDs of what noise would give it.
    contrast = np.linalg.norm(atoms - np.outer(gram[-1] / gram[-1, -1], atoms[-1]), axis=1)

    def solve(rows: slice) -> FitResult:
        signal = masked.attenuation(rows, volumes).astype(np.float64)
        pulls, weights = signal @ atoms.T, np.zeros((len(signal), len(atoms)))
        work = (
            np.empty(_MOST, np.intp),
            np.empty((_MOST, _MOST)),
            np.empty(_MOST),
            np.empty(len(atoms)),
        )
        _non_negative(gram, pulls, weights, work)
        freedom = np.maximum(len(volumes) - (weights > 0).sum(axis=1), 1)
        noise = np.sqrt(((weights @ atoms - signal) ** 2).sum(axis=1) / freedom)
        _non_negative(gram, pulls - sparsity * np.outer(noise, contrast), weights, work)
        fibers = weights[:, :-1]
        return FitResult(fibers @ lobes(_AXES), merged_peaks(fibers), {"isotropic": weights[:, -1]})

    return Solver(solve)


@kernel
def _non_negative(
    gram: Array, pulls: Array, weights: Array, work: tuple[Array, Array, Array, Array]
) -> None:
    """Minimize ``w' G w / 2 - p' w`` by Lawson and Hanson's active set, from the given weights."""
    chosen, lower, trial, slopes = work
    for n in range(len(pulls)):
        own, pull, count = weights[n], pulls[n], 0
        for m in range(len(own)):
            if own[m] > 0:
                chosen[count], count = m, count + 1
        for _ in range(4 * _MOST):
            count = _feasible(gram, pull, own, chosen, count, lower, trial)
            for m in range(len(own)):
                slopes[m] = pull[m]
            for k in range(count):
                line, weight = gram[chosen[k]], own[chosen[k]]
                for m in range(len(own)):
                    slopes[m] -= weight * line[m]
            best, steepest = -1, 1e-7 * gram[-1, -1]
            for m in range(len(own)):
                if slopes[m] > steepest and own[m] == 0:
                    best, steepest = m, slopes[m]
            if best < 0 or count == _MOST:
                break
            chosen[count], count = best, count + 1


@inline
def _feasible(
    gram: Array, pull: Array, own: Array, chosen: Array, count: int, lower: Array, trial: Array
) -> int:
    """Move toward the best weights of the chosen, dropping each that reaches 0 on the way."""
    while count:
        for i in range(count):
            for j in range(i + 1):
                total = gram[chosen[i], chosen[j]] * (1 + 1e-12 * (i == j))
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                lower[i, j] = 1 / math.sqrt(max(total, 1e-14)) if i == j else total * lower[j, j]
            total = pull[chosen[i]]
            for k in range(i):
                total -= lower[i, k] * trial[k]
            trial[i] = total * lower[i, i]
        share, first = 1.0, -1
        for i in range(count - 1, -1, -1):
            for k in range(i + 1, count):
                trial[i] -= lower[k, i] * trial[k]
            trial[i] *= lower[i, i]
            reach = own[chosen[i]] / (own[chosen[i]] - trial[i] + 1e-300)
            if trial[i] <= 0 and reach <= share:
                share, first = reach, i
        for i in range(count):
            own[chosen[i]] += share * (trial[i] - own[chosen[i]])
        if first < 0:
            break
        own[chosen[first]], chosen[first], count = 0.0, chosen[count - 1], count - 1
    return count
