"""The tensor distribution function: a probability over cylindrical tensors."""

from itertools import product

import numpy as np

from tractwise.core._harmonics import sampling
from tractwise.core._sphere import hemisphere
from tractwise.core._types import Array
from tractwise.models._atoms import ORDER, lobes, merged_peaks
from tractwise.models._sampled import Sampled, Solved, Solver

# The entropy depends on the grid and on when the descent stops, so both are fixed.
_AXES, _STEPS, _PACE = 120, 200, 3.0
_FIBERS = np.array(list(product((1.0, 1.4, 1.8, 2.2), (0.15, 0.35, 0.6)))) * 1e-3
_ROUND = np.array([0.3, 0.8, 1.5, 3.0]) * 1e-3  # isotropic tensors, which have no axis to repeat on


def tdf(sampled: Sampled) -> Solver:
    """Descend on the logarithm of the probability, with momentum, from an even start."""
    volumes = sampled.weighted
    gradients, axes = sampled.scan.gradients[volumes], hemisphere(_AXES)
    along, across = _FIBERS.T[..., None, None]
    rates = (across + (along - across) * (axes @ gradients.directions.T) ** 2).reshape(
        -1, len(volumes)
    )
    atoms = np.exp(-gradients.bvals * np.vstack([rates, np.outer(_ROUND, np.ones(len(volumes)))]))
    middle = atoms.mean(axis=0)
    _, sizes, ways = np.linalg.svd(atoms - middle, full_matrices=False)
    ways = ways[sizes > 2e-3 * sizes[0]].T  # the rest of the signal is beyond any of them
    shapes = (atoms - middle) @ ways
    # An isotropic tensor weighs as much as a row of axes, or its entropy would seem low.
    repeats = np.r_[np.ones(len(rates)), np.full(len(_ROUND), _AXES)].astype(np.float32)
    pushes = (shapes.T * (_PACE / (shapes**2).sum(axis=1).max())).astype(np.float32)
    sums = (np.c_[shapes, np.ones(len(atoms))] * repeats[:, None]).astype(np.float32)
    odfs = _odfs(axes)

    def solve(rows: slice) -> Solved:
        wanted = ((sampled.attenuation(rows, volumes) - middle) @ ways).astype(np.float32)
        # Each step adds a sum of the atoms' signals to the logarithm, so that sum's few factors do.
        factors = ahead = np.zeros_like(wanted)
        for step in range(_STEPS + 1):
            logs = ahead @ pushes
            logs -= logs.max(axis=1, keepdims=True)
            weights = np.exp(np.maximum(logs, -40, out=logs), out=logs)
            totals = weights @ sums
            before, factors = factors, ahead + wanted - totals[:, :-1] / totals[:, -1:]
            ahead = factors + (factors - before) * np.float32(step / (step + 3))
        weights /= totals[:, -1:]
        entropy = -(weights * np.log(weights + 1e-38)) @ repeats
        fibers = weights[:, : len(rates)].reshape(-1, len(_FIBERS), _AXES)
        orientations = fibers.sum(axis=1)
        peaks = merged_peaks(orientations - orientations.min(axis=1, keepdims=True))
        maps = {
            "entropy": entropy,
            "isotropy": np.exp(entropy),
            "eigenvalues": _eigenvalues(fibers, peaks, axes),
            "diffusion_odf": weights * repeats @ odfs,
        }
        terms = orientations @ lobes(_AXES)
        terms[:, 0] = 0.5 / np.sqrt(np.pi)  # with the isotropic tensors, the weights sum to 1
        return Solved(terms, peaks, maps)

    return Solver(solve, block=64)


def _eigenvalues(fibers: Array, peaks: Array, axes: Array) -> Array:
    """Return each peak's expected diffusivities along and across it."""
    sizes = np.linalg.norm(peaks, axis=2, keepdims=True)
    weights = (np.abs(peaks @ axes.T) > 0.93 * sizes) @ fibers.mT
    return weights @ _FIBERS / (weights.sum(axis=2, keepdims=True) + 1e-30)


def _odfs(axes: Array) -> Array:
    """Return the harmonics of each tensor's diffusion ODF, whose mass is 1."""
    directions, _, fitting = sampling(ORDER, 300)
    along, across = _FIBERS.T[..., None, None]
    values = (1 / across + (1 / along - 1 / across) * (axes @ directions.T) ** 2) ** -0.5
    terms = np.vstack([values.reshape(-1, 300), np.ones((len(_ROUND), 300))]) @ fitting.T
    return (terms / terms[:, :1] * 0.5 / np.sqrt(np.pi)).astype(np.float32)
