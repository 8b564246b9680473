"""Aligning two tractograms with no images, by iterative closest fiber."""

import numpy as np
from scipy.spatial.transform import Rotation

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, RegistrationError
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.bundles.features import as_tractogram, closest, equidistant, even_sample
from tractwise.core.tractogram import Tractogram
from tractwise.core.transform import Transform

_POINTS = 8
_TILTS = np.radians(30) * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
_FARTHEST = 0.4  # of the fibers' spread: the typical distance of closest fibers in a true match


@papers.cites(papers.MAYER_GREENSPAN_2008)
def align_tracts(moving: Tractogram, fixed: Tractogram) -> Transform:
    """Find the affine transform between two brains' streamlines [1]_.

    Each streamline is matched to the closest of the other brain, and the transform is fitted to
    the matches, again and again. Either brain may have only a few bundles.

    Parameters
    ----------
    moving, fixed : Tractogram
        Their order and direction play no part. They may be turned by up to about 45 degrees.

    Returns
    -------
    Transform

    Raises
    ------
    RegistrationError
        If the closest streamlines stay far apart.
    """
    own, others = _long_lines(moving), _long_lines(fixed)
    starts = [np.eye(4)]
    for turn in Rotation.from_rotvec(_TILTS).as_matrix():
        shift = others.mean(axis=(0, 1)) - turn @ own.mean(axis=(0, 1))
        starts.append(np.vstack([np.c_[turn, shift], (0, 0, 0, 1)]))
    tries = run_all(lambda start: _iterate(own, others, start, (80, 800), 14, np.inf), starts)
    matrix = min(tries, key=lambda found: found[1])[0]
    matrix = _iterate(own, others, matrix, (250, 2000), 12, 0.03)[0]
    matrix, distance = _iterate(own, others, matrix, (500, 6000), 14, 0.001)
    spread = min(np.sqrt(x.reshape(-1, 3).var(axis=0).sum()) for x in (own, others))
    stretches = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if distance > _FARTHEST * spread or not 0.6 < stretches[2] <= stretches[0] < 1.67:
        raise RegistrationError(
            f"The alignment of the streamlines failed: the closest ones stay {distance:.0f} mm "
            f"apart, at sizes times {stretches[2]:.2f} to {stretches[0]:.2f}. Align the two "
            "brains' images instead, and give that `transform`."
        )
    return Transform(np.linalg.inv(matrix), fixed=fixed.grid, moving=moving.grid)


def _long_lines(tracts: Tractogram) -> Array:
    """Sample the longer streamlines, in an order that they themselves set."""
    some = tracts[even_sample(len(tracts), 20_000)]
    if not len(some) or not some.lengths.max() > 0:
        raise DataError("There are no streamlines to align.")
    lines = equidistant(some[some.lengths >= 0.4 * np.quantile(some.lengths, 0.95)], 24)
    lines = lines[np.argsort(lines.mean(axis=1) @ (0.31, 0.57, 0.76), kind="stable")]
    return lines[np.random.default_rng(0).permutation(len(lines))]


def _iterate(
    own: Array, others: Array, matrix: Array, sizes: tuple[int, int], rounds: int, stiffness: float
) -> tuple[Array, float]:
    """Refine the matrix from `own` to `others`, asking for the closest of so many for so many."""
    asked, among = sizes
    fixed = equidistant(as_tractogram(others[:among]), _POINTS)
    for _ in range(rounds):
        # Sampled after the transform, since a stretch moves equidistant points along a line.
        moved = equidistant(as_tractogram(apply_affine(matrix, own[:among])), _POINTS)
        (forth, ahead), (back, behind) = run_all(
            lambda pair: closest(pair[0][:asked], pair[1]), [(moved, fixed), (fixed, moved)]
        )
        # The brain with more bundles has streamlines that match nothing, and these fade out.
        distance = float(min(np.median(ahead), np.median(behind)))
        weights = [(1 + (x / (1.5 * distance + 0.01)) ** 2) ** -2 / len(x) for x in (ahead, behind)]
        sources, targets = np.r_[moved[:asked], back], np.r_[forth, fixed[:asked]]
        step = _best_fit(sources, targets, np.repeat(np.concatenate(weights), _POINTS), stiffness)
        matrix = step @ matrix
        if np.abs(apply_affine(step, moved[:50]) - moved[:50]).max() < 0.02:
            break
    return matrix, distance


def _best_fit(sources: Array, targets: Array, weights: Array, stiffness: float) -> Array:
    """Fit an affine transform, drawn toward the best rigid one where the points leave it open."""
    weights = weights / weights.sum()
    first, second = (x.reshape(-1, 3).astype(np.float64) for x in (sources, targets))
    middles = weights @ first, weights @ second
    first, second = first - middles[0], second - middles[1]
    across, spread = second.T * weights @ first, first.T * weights @ first
    left, _, right = np.linalg.svd(across)
    linear = left * (1, 1, np.linalg.det(left @ right)) @ right
    if stiffness < np.inf:
        pull = stiffness * np.trace(spread) + 1e-9
        linear = (across + pull * linear) @ np.linalg.inv(spread + pull * np.eye(3))
    return np.vstack([np.c_[linear, middles[1] - linear @ middles[0]], (0, 0, 0, 1)])
