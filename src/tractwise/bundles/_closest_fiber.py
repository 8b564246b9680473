"""Aligning two tractograms with no images, by iterative closest fiber."""

import numpy as np
from scipy.spatial.transform import Rotation

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, RegistrationError
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.bundles.features import as_tractogram, closest, equidistant, even_sample
from tractwise.core.scale import decimals, tract_scale
from tractwise.core.tractogram import Tractogram
from tractwise.core.transform import Transform

_POINTS = 8
_TILTS = np.radians(30) * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
_MAX_DISTANCE = 0.4  # of the fibers' spread: the typical distance of closest fibers in a true match


@papers.cites(papers.MAYER_GREENSPAN_2008)
def align_tracts(moving: Tractogram, fixed: Tractogram) -> Transform:
    """Find the affine transform between two brains' streamlines [1]_.

    Each streamline is matched to the closest of the other brain, and the transform is fitted to
    the matches, iteratively. Either brain may have only a few bundles.

    Parameters
    ----------
    moving, fixed : Tractogram
        Their order and direction have no effect. They may be rotated by up to about 45 degrees.

    Returns
    -------
    Transform

    Raises
    ------
    RegistrationError
        If the closest streamlines stay far apart.
    """
    scale = min(tract_scale(moving), tract_scale(fixed))  # either may be too little to tell
    moving_lines, fixed_lines = _long_lines(moving) / scale, _long_lines(fixed) / scale
    starts = [np.eye(4)]
    for rotation in Rotation.from_rotvec(_TILTS).as_matrix():
        translation = fixed_lines.mean(axis=(0, 1)) - rotation @ moving_lines.mean(axis=(0, 1))
        starts.append(np.vstack([np.c_[rotation, translation], (0, 0, 0, 1)]))
    tries = run_all(
        lambda start: _iterate(moving_lines, fixed_lines, start, (80, 800), 14, np.inf), starts
    )
    matrix = min(tries, key=lambda attempt: attempt[1])[0]
    matrix = _iterate(moving_lines, fixed_lines, matrix, (250, 2000), 12, 0.03)[0]
    matrix, distance = _iterate(moving_lines, fixed_lines, matrix, (500, 6000), 14, 0.001)
    spread = min(np.sqrt(x.reshape(-1, 3).var(axis=0).sum()) for x in (moving_lines, fixed_lines))
    stretches = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if distance > _MAX_DISTANCE * spread or not 0.6 < stretches[2] <= stretches[0] < 1.67:
        raise RegistrationError(
            f"The alignment of the streamlines failed: the closest ones stay "
            f"{distance * scale:.{decimals(scale)}f} mm apart, at sizes times {stretches[2]:.2f} "
            f"to {stretches[0]:.2f}. Align the two brains' images instead, and give that "
            "`transform`."
        )
    matrix[:3, 3] *= scale
    return Transform(np.linalg.inv(matrix), fixed=fixed.grid, moving=moving.grid)


def _long_lines(tracts: Tractogram) -> Array:
    """Sample the longer streamlines, in an order set by their centroids."""
    sample = tracts[even_sample(len(tracts), 20_000)]
    if not len(sample) or not sample.lengths.max() > 0:
        raise DataError("There are no streamlines to align.")
    lines = equidistant(sample[sample.lengths >= 0.4 * np.quantile(sample.lengths, 0.95)], 24)
    lines = lines[np.argsort(lines.mean(axis=1) @ (0.31, 0.57, 0.76), kind="stable")]
    return lines[np.random.default_rng(0).permutation(len(lines))]


def _iterate(
    moving_lines: Array,
    fixed_lines: Array,
    matrix: Array,
    sizes: tuple[int, int],
    rounds: int,
    stiffness: float,
) -> tuple[Array, float]:
    """Refine the matrix from moving to fixed; `sizes` counts the queries and the candidates."""
    query_count, candidate_count = sizes
    fixed = equidistant(as_tractogram(fixed_lines[:candidate_count]), _POINTS)
    for _ in range(rounds):
        # Sampled after the transform, since a stretch moves equidistant points along a line.
        moved = equidistant(
            as_tractogram(apply_affine(matrix, moving_lines[:candidate_count])), _POINTS
        )
        (fixed_matches, forward_distances), (moving_matches, backward_distances) = run_all(
            lambda pair: closest(pair[0][:query_count], pair[1]), [(moved, fixed), (fixed, moved)]
        )
        # The brain with more bundles has streamlines that match nothing, and these fade out.
        distance = float(min(np.median(forward_distances), np.median(backward_distances)))
        weights = [
            (1 + (x / (1.5 * distance + 0.01)) ** 2) ** -2 / len(x)
            for x in (forward_distances, backward_distances)
        ]
        sources, targets = (
            np.r_[moved[:query_count], moving_matches],
            np.r_[fixed_matches, fixed[:query_count]],
        )
        step = _best_fit(sources, targets, np.repeat(np.concatenate(weights), _POINTS), stiffness)
        matrix = step @ matrix
        if np.abs(apply_affine(step, moved[:50]) - moved[:50]).max() < 0.02:
            break
    return matrix, distance


def _best_fit(sources: Array, targets: Array, weights: Array, stiffness: float) -> Array:
    """Fit an affine transform by least squares, regularized toward the best rigid one."""
    weights = weights / weights.sum()
    first, second = (x.reshape(-1, 3).astype(np.float64) for x in (sources, targets))
    centroids = weights @ first, weights @ second
    first, second = first - centroids[0], second - centroids[1]
    cross_covariance, covariance = second.T * weights @ first, first.T * weights @ first
    left, _, right = np.linalg.svd(cross_covariance)
    linear = left * (1, 1, np.linalg.det(left @ right)) @ right
    if stiffness < np.inf:
        ridge = stiffness * np.trace(covariance) + 1e-9
        linear = (cross_covariance + ridge * linear) @ np.linalg.inv(covariance + ridge * np.eye(3))
    return np.vstack([np.c_[linear, centroids[1] - linear @ centroids[0]], (0, 0, 0, 1)])
