"""A test of whether sequences of different SNR have the same response latency.

Risser et al. compare each voxel's own times. But the prior smooths a noisier curve more, which
moves its half peak earlier, so equal responses come out different. Here each sequence is averaged
over the same voxels, and all are smoothed alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from tractwise._runtime.types import Array
from tractwise.stats._response_curve import fit_curves, p_values, roughness, shape_scores, timing
from tractwise.stats._sessions import Lags, Session, Whitened, noise_model, pooled, whiten

TIMES = ("time_to_peak", "time_to_half_peak")
_RESPONSE_ALPHA = 1e-3  # the p-value of a mean curve that is clear enough to be timed
_SIZE_SHAPES = 4  # the smoothest, which hold nearly all of a response
_DRAWS = 1000
# The time of a peak is mostly noise at the smoothing that is best for the curve as a whole.
_EXTRA_SMOOTHING = 30


class Comparison(NamedTuple):
    """A row per sequence: its curve in % per s, and `TIMES` with their standard errors in s.

    They are NaN for a sequence with no clear response, which takes no part in the `p_values`.
    """

    curves: Array
    times: Array
    errors: Array
    p_values: Array


class _Mean(NamedTuple):
    """The mean of a sequence's voxels, scaled so that its noise has a variance of 1."""

    sessions: Whitened
    curve: Array  # as smooth as its own noise asks for
    prior: float


def compare_timing(sequences: Sequence[Sequence[Session]], lags: Lags) -> Comparison:
    """Time the mean responses of sequences on the same voxels, and test whether they differ."""
    amplitudes = np.array([_amplitudes(item, lags) for item in sequences])
    curves = np.full((len(sequences), lags.last + 2), np.nan)
    times, errors = np.full((2, len(sequences), len(TIMES)), np.nan)
    clear = list(range(len(sequences)))
    while clear:
        means = [_mean(sequences[n], amplitudes, n, clear, lags) for n in clear]
        p = [p_values(shape_scores(mean.sessions))[0] for mean in means]
        if max(p) < _RESPONSE_ALPHA:
            break
        del clear[np.argmax(p)]
    if not clear:
        return Comparison(curves, times, errors, np.full(len(TIMES), np.nan))

    smoothers = _equal_smoothers(means)
    smoothed = [
        mean.sessions.moments[0] @ item for mean, item in zip(means, smoothers, strict=True)
    ]
    curves[clear] = np.array(smoothed) / lags.step
    null = _null_times(means, smoothers, lags.step)
    # Where the designs differ, equal responses would still give slightly unequal times.
    biases = null.mean(axis=2) - null.mean(axis=(0, 2))
    times[clear] = np.column_stack(timing(curves[clear], lags.step)) - biases
    errors[clear] = np.hypot(null.std(axis=2), lags.step / 100)
    common = np.average(times[clear], axis=0, weights=errors[clear] ** -2)
    chi2 = (((times[clear] - common) / errors[clear]) ** 2).sum(axis=0)
    p = special.chdtrc(len(clear) - 1, chi2) if len(clear) > 1 else np.nan * chi2
    return Comparison(curves, times, errors, p)


def _whitened(sessions: Sequence[Session], lags: Lags) -> Whitened:
    ar, weights = noise_model(sessions, lags)
    # One series tells its autocorrelation roughly, and too little of it overstates the evidence.
    standard_error = sum(session.series.shape[1] for session in sessions) ** -0.5
    level = min(float(ar.mean()) + 2 * standard_error, 0.95)
    return pooled([whiten(session, lags, level) for session in sessions], weights)


def _amplitudes(sessions: Sequence[Session], lags: Lags) -> Array:
    """Return each voxel's signed response over its noise SD, and that SD."""
    scores = shape_scores(_whitened(sessions, lags))
    along = scores.values @ np.linalg.eigh(scores.values.T @ scores.values)[1][:, -1]
    # The size is not that projection, which would favor the voxels of the usual timing.
    smooth = scores.values[:, :_SIZE_SHAPES]
    size = np.sqrt(np.maximum((smooth**2 - 1).sum(axis=1), 0.1))
    return np.array([np.copysign(size, along * along.sum()), scores.sd])


def _mean(
    sessions: Sequence[Session], amplitudes: Array, index: int, among: list[int], lags: Lags
) -> _Mean:
    """Weight the voxels of one sequence by their amplitudes in the others.

    Then a voxel counts as much in each mean, and no weight depends on the noise that it weights.
    """
    weights = amplitudes[[n for n in among if n != index], 0].prod(axis=0) / amplitudes[index, 1]
    weights *= np.copysign(1 / np.abs(weights).sum(), weights.sum())
    # The noise of the mean is measured on the mean, so voxels need not be independent.
    mean = _whitened([s._replace(series=weights[None] @ s.series) for s in sessions], lags)
    mean = pooled([mean], shape_scores(mean).sd ** -2)
    curves, _, prior = fit_curves([mean])
    return _Mean(mean, curves[0, 1:-1], float(prior[0]))


def _equal_smoothers(means: Sequence[_Mean]) -> list[Array]:
    """Return the matrices from X'y to the curves, which all smooth as the noisiest needs."""
    sizes = [np.trace(mean.sessions.gram) for mean in means]
    weight = max(1 / (mean.prior * size) for mean, size in zip(means, sizes, strict=True))
    penalty = _EXTRA_SMOOTHING * weight * roughness(len(means[0].curve))
    return [
        np.pad(np.linalg.inv(mean.sessions.gram + size * penalty), ((0, 0), (1, 1)))
        for mean, size in zip(means, sizes, strict=True)
    ]


def _null_times(means: Sequence[_Mean], smoothers: Sequence[Array], step: float) -> Array:
    """Time simulated sequences that all have the clearest one's curve, each at its own SNR."""
    shape = max(means, key=lambda mean: mean.curve @ mean.sessions.gram @ mean.curve).curve
    rng, times = np.random.default_rng(0), []
    for mean, smoother in zip(means, smoothers, strict=True):
        gram = mean.sessions.gram
        amplitude = mean.sessions.moments[0] @ shape / (shape @ gram @ shape)
        moments = rng.multivariate_normal(
            amplitude * gram @ shape, gram, _DRAWS, check_valid="ignore", method="eigh"
        )
        times.append(timing(moments @ smoother, step))
    return np.array(times)
