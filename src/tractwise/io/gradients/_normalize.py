"""From a table as it was stored to b-values and unit directions."""

import numpy as np

from tractwise._runtime.errors import GradientError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.types import Array, Bools
from tractwise.core.gradients import Gradients, check_table
from tractwise.io.images.volume import RawTable

_NORM_TOLERANCE = 0.01


def interpret(
    table: RawTable, b0_threshold: float, scale_b: bool | None
) -> tuple[Gradients, Bools]:
    """Return the gradients of the measured volumes, and which volumes those are."""
    try:
        check_table(table.bvals, table.vectors, b0_threshold)
    except GradientError as error:
        raise GradientError(f"{table.source}: {error}") from None
    bvals = table.bvals
    vectors = np.where((np.abs(table.vectors) < 1e9).all(axis=1, keepdims=True), table.vectors, 0)
    norms = np.linalg.norm(vectors, axis=1)
    weighted = bvals > b0_threshold
    directed = weighted & (norms > 1e-6)
    if weighted.any() and not directed.any():
        raise GradientError(
            f"{table.source}: every weighted volume has the direction 0 0 0. These are the "
            "scanner's trace images, which have no directions; export the original series."
        )
    if not weighted.any() and bvals.max() <= 30 and bvals.min() < 0.1 * bvals.max():
        directions = np.unique(vectors[(bvals > 0.1 * bvals.max()) & (norms > 0.5)], axis=0)
        if len(directions) >= 6:
            caution(
                "Gradient table",
                f"{table.source} has {len(directions)} directions, but its highest b is "
                f"{bvals.max():g}, so all count as b0s. If the b-values are in ms/μm², multiply "
                "them by 1000.",
            )
    scale_b = table.norms_scale_b if scale_b is None else scale_b
    if scale_b is None:
        scale_b = _norms_carry_b(bvals[directed], norms[directed], table.source)
    if scale_b:
        # With one nominal b for all, a zero vector is the b0; beside a true b0 it is a trace.
        bvals = np.where(directed | weighted.all(), bvals * norms**2, bvals)
    is_trace = (bvals > b0_threshold) & ~directed
    if is_trace.any():
        notice(
            "Gradient table",
            f"{table.source}: left out volume {', '.join(map(str, np.flatnonzero(is_trace)))} "
            "(counting from 0). It has a b-value but no direction, so it is a derived trace image.",
        )
    kept = ~is_trace
    times = table.take(kept)
    try:
        return Gradients(
            bvals[kept],
            vectors[kept],
            b0_threshold=b0_threshold,
            timing=times.timing,
            echo_times=times.echo_times,
        ), kept
    except GradientError as error:
        raise GradientError(f"{table.source}: {error}") from None


def _norms_carry_b(bvals: Array, norms: Array, source: str) -> bool:
    if (np.abs(norms - 1) <= _NORM_TOLERANCE + 1e-9).all():
        return False
    span = f"{source}: the vectors' norms run from {norms.min():.3g} to {norms.max():.3g}"
    if np.allclose(norms, np.sqrt(bvals / bvals.max()), rtol=0, atol=_NORM_TOLERANCE):
        notice(
            "Gradient table",
            f"{span}, which the b-values already allow for. They are normalized; b is kept.",
        )
        return False
    if np.ptp(bvals) <= 0.02 * bvals.max() and abs(norms.max() - 1) <= _NORM_TOLERANCE:
        notice(
            "Gradient table",
            f"{span} at one nominal b, so each b-value is scaled by its squared norm.",
        )
        return True
    raise GradientError(
        f"{span}, and it is not clear what that means. Choose `scale_b` to multiply each b-value "
        "by its squared norm, or `scale_b=False` to keep the b-values."
    )
