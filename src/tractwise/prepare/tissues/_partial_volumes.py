"""Partial volume fractions of CSF, gray and white matter in a bias-corrected T1."""

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from tractwise._runtime.types import Array, Bools
from tractwise.prepare.tissues._priors import Priors

_SURE = 0.85  # a prior from which a voxel is a sample of its tissue
_NEIGHBORS = 1.5  # nats that a tissue gains if all of a voxel's neighbors have it


def partial_volumes(data: Array, inside: Bools, priors: Priors | None) -> Array:
    """Return shape (3, voxels inside). A voxel mixes the two tissues between which it lies.

    Its neighbors sway it by as much as noise leaves in doubt.
    """
    values = data[inside]
    means, variance = _pure_tissues(values)
    dark, bright = means[:2], means[1:]  # the pure tissues at the ends of the two mixtures
    if priors is not None:
        # The histogram's darkest part is as much bone and air as CSF.
        sure = [values[probabilities > _SURE] for probabilities in priors.tissues[:2]]
        if min(map(len, sure)) and np.median(sure[0]) < np.median(sure[1]) < bright.mean():
            dark = np.array([np.median(samples) for samples in sure])
    fractions, field = _mixture(values, dark, bright), np.zeros((3, *data.shape), np.float32)
    for _ in range(2):
        field[:, inside] = fractions
        log_prior = _NEIGHBORS * ndimage.uniform_filter(field, (0, 3, 3, 3))[:, inside]
        gradients = np.diff(log_prior, axis=0) / np.diff([dark, bright])
        fractions = _mixture(
            values + variance * np.where(values < means[1], *gradients), dark, bright
        )
    if priors is not None:
        # Myelin and iron make a nucleus bright, so its brightness does not tell its mixture.
        moved = priors.nuclei * fractions[2]
        fractions[1:] += moved, -moved
    return fractions


def _mixture(values: Array, dark: Array, bright: Array) -> Array:
    csf, white = np.interp(values, dark, (1, 0)), np.interp(values, bright, (0, 1))
    return np.array([csf, (1 - csf) * (1 - white), (1 - csf) * white])


def _pure_tissues(values: Array) -> tuple[Array, float]:
    """Fit the histogram with three tissues of one variance, and even mixtures of each two."""
    counts, edges = np.histogram(values, 200, tuple(np.quantile(values, (0.001, 0.997))))
    levels, counts = (edges[1:] + edges[:-1]) / 2, counts / counts.sum()
    below, sums = (np.cumsum(x) for x in (counts + 1e-12, counts * levels))
    i, j = np.triu_indices(len(levels) - 1, 1)
    sizes, totals = (np.array([x[i], x[j] - x[i], x[-1] - x[j]]) for x in (below, sums))
    means = (totals / sizes)[:, (totals**2 / sizes).sum(axis=0).argmax()]  # Otsu's split

    positions = np.linspace(0, 2, 17)
    mixes = np.maximum(1 - np.abs(positions[:, None] - np.arange(3)), 0)
    kinds = (np.floor(positions) + np.ceil(positions)).astype(int)
    proportions, variance = np.full(5, 0.2), np.diff(means).min() ** 2 / 16
    for _ in range(200):
        priors = np.log(proportions / np.bincount(kinds) + 1e-12)[kinds, None]
        squared_residuals = (levels - (mixes @ means)[:, None]) ** 2
        weights = softmax(priors - squared_residuals / (2 * variance), axis=0) * counts + 1e-15
        masses = weights.sum(axis=1)
        proportions = np.bincount(kinds, masses)
        variance = (weights * squared_residuals).sum() + np.ptp(levels) ** 2 / 1e5
        means = np.linalg.solve(mixes.T * masses @ mixes, mixes.T @ weights @ levels)
    return np.sort(means), variance
