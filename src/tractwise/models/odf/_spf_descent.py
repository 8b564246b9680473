"""Linear coefficients under Rician noise and an edge-preserving spatial penalty."""

from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from tractwise._numerics.tensor_maps import neighbor_rows
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.models._protocol import MaskedSignal

_ITERATIONS = 10
_SIDES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 0), (0, 0, -1)]


class Problem(NamedTuple):
    """The design matrix; the origin's and damping's terms of the normal equations; the noise."""

    design: Array
    normal: Array
    rhs: Array
    sigma: float


def descend(
    masked: MaskedSignal, volumes: Array, problem: Problem, *, rician: bool, spatial: float
) -> Array:
    """Return a row of coefficients per voxel.

    Each iteration minimizes quadratic majorizers of the likelihood and the penalty at the last
    result, so it needs no step size.
    """
    design, parts = problem.design, blocks(len(masked), 2048)
    normal = design.T @ design + problem.normal
    eigenvalues, eigenvectors = np.linalg.eigh(normal)
    coefficients = np.zeros((len(masked), len(normal)), np.float32)
    iterations = _ITERATIONS * (problem.sigma > 0 and (rician or spatial > 0))
    neighbors = np.column_stack(list(neighbor_rows(masked.tensors._masked, _SIDES)))
    gram = (design.T @ design).astype(np.float32)
    for iteration in range(iterations + 1):
        previous, coefficients = coefficients, np.empty_like(coefficients)

        def update(
            rows: slice,
            previous: Array = previous,
            coefficients: Array = coefficients,
            is_first: bool = not iteration,
        ) -> None:
            signal = masked.attenuation(rows, volumes)
            variance = (problem.sigma / masked.s0(rows)) ** 2
            if rician and not is_first:
                bessel_argument = signal * (previous[rows] @ design.T).clip(0) / variance
                signal = signal * i1e(bessel_argument) / i0e(bessel_argument)
            rhs = signal @ design + problem.rhs
            if not spatial or is_first:
                coefficients[rows] = rhs @ eigenvectors / eigenvalues @ eigenvectors.T
                return
            # Neighbors are compared by the signals that they predict, in SDs of their noise.
            others = previous[neighbors[rows]]
            differences = others - previous[rows, None]
            squares = ((differences @ gram) * differences).sum(axis=2) / (variance * len(normal))
            weights = spatial / 3 * (neighbors[rows] >= 0) / (1 + squares) ** 2
            total = weights.sum(axis=1, keepdims=True)
            neighbor_sum = (weights[:, None] @ others)[:, 0]
            coefficients[rows] = (
                rhs @ eigenvectors / eigenvalues @ eigenvectors.T + neighbor_sum
            ) / (1 + total)

        run_all(update, parts)
        report_progress("Fitting spf", (iteration + 1) / (iterations + 1))
    return coefficients
