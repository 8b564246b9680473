"""Linear coefficients under Rician noise and an edge-preserving spatial penalty."""

from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e

from tractwise._numerics.tensor_maps import neighbor_rows
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.models._protocol import MaskedSignal

_ROUNDS = 10
_SIDES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 0), (0, 0, -1)]


class Problem(NamedTuple):
    """The design; what the origin and the damping add to the normal equations; and the noise."""

    design: Array
    normal: Array
    right: Array
    sigma: float


def descend(
    masked: MaskedSignal, volumes: Array, problem: Problem, *, rician: bool, spatial: float
) -> Array:
    """Return a row of coefficients per voxel.

    Each round replaces the likelihood and the penalty by the squares that touch them at the last
    result, and minimizes those, so it needs no step size.
    """
    design, parts = problem.design, blocks(len(masked), 2048)
    normal = design.T @ design + problem.normal
    sizes, ways = np.linalg.eigh(normal)
    terms = np.zeros((len(masked), len(normal)), np.float32)
    rounds = _ROUNDS * (problem.sigma > 0 and (rician or spatial > 0))
    neighbors = np.column_stack(list(neighbor_rows(masked.tensors._masked, _SIDES)))
    gram = (design.T @ design).astype(np.float32)
    for number in range(rounds + 1):
        last, terms = terms, np.empty_like(terms)

        def update(
            rows: slice, last: Array = last, terms: Array = terms, is_first: bool = not number
        ) -> None:
            signal = masked.attenuation(rows, volumes)
            variance = (problem.sigma / masked.s0(rows)) ** 2
            if rician and not is_first:
                overlap = signal * (last[rows] @ design.T).clip(0) / variance
                signal = signal * i1e(overlap) / i0e(overlap)
            right = signal @ design + problem.right
            if not spatial or is_first:
                terms[rows] = right @ ways / sizes @ ways.T
                return
            # Neighbors are compared by the signals that they predict, in SDs of their noise.
            others = last[neighbors[rows]]
            steps = others - last[rows, None]
            squares = ((steps @ gram) * steps).sum(axis=2) / (variance * len(normal))
            weights = spatial / 3 * (neighbors[rows] >= 0) / (1 + squares) ** 2
            total = weights.sum(axis=1, keepdims=True)
            pulled = (weights[:, None] @ others)[:, 0]
            terms[rows] = (right @ ways / sizes @ ways.T + pulled) / (1 + total)

        run_all(update, parts)
        report_progress("Fitting spf", (number + 1) / (rounds + 1))
    return terms
