"""The level of noise in a scan."""

import numpy as np
from scipy import special

from tractwise._runtime import papers
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.regions import Region
from tractwise.core.scan import Scan, mean_volume
from tractwise.quality.mask import mask_for
from tractwise.quality.redundancy import find_redundancy

_PATCHES, _MIN_PATCHES = 300, 60
_MIN_INDEPENDENT = 4  # volumes
_BLOCK_VALUES = 200_000
_VOLUMES = 64  # beyond this many, each patch costs much more and tells more, so fewer are taken


@papers.cites(papers.VERAART_2016_NOISE, papers.KOAY_2006)
def estimate_noise(scan: Scan, *, mask: Region | None = None) -> float:
    """Estimate the noise from within the tissue, so a zeroed background does not matter.

    Blank volumes and copies of others are left out. The estimate is the median, over up to 300
    patches, of the level that the Marchenko-Pastur law gives for the patch's weakest principal
    components [1]_, corrected for Rician bias [2]_.

    Parameters
    ----------
    scan : Scan
        Noise that varies over the image gives its typical level.
    mask : Image or Sphere, optional
        Where to look; by default the brain mask.

    Returns
    -------
    float
        The standard deviation of the noise in each channel of the complex signal, in signal units.
    """
    inside = tissue_mask(scan) if mask is None else mask_for(scan, mask).data
    independent = find_redundancy(scan.data).independent
    if len(independent) < _MIN_INDEPENDENT:  # a phantom without noise, or too few volumes to tell
        independent = np.arange(len(scan.gradients))
    volumes, is_b0 = len(independent), scan.gradients.is_b0[independent]
    width = patch_shape(scan.grid.shape, volumes)
    count = int(np.clip(_PATCHES * (_VOLUMES / volumes) ** 2, _MIN_PATCHES, _PATCHES))
    centers = np.argwhere(inside.T)[:, ::-1]
    centers = centers[np.random.default_rng(0).permutation(len(centers))[:count]]
    offsets = np.indices(width).reshape(3, -1).T
    corners = np.clip(centers - np.array(width) // 2, 0, np.subtract(scan.grid.shape, width))
    weighted = ~is_b0 | is_b0.all()

    def inspect(block: slice) -> tuple[Array, Array]:
        indices = np.moveaxis(corners[block, None] + offsets, -1, 0)
        patches = scan.data[*indices][..., independent].astype(np.float64)
        patches = np.nan_to_num(patches, posinf=0, neginf=0)
        patch_sds = _by_components(patches) if volumes >= 6 else _by_detail(patches, width)
        return patch_sds, np.median(patches, axis=1)[:, weighted].mean(axis=1)

    results = run_all(
        inspect, blocks(len(corners), max(_BLOCK_VALUES // (len(offsets) * volumes), 1))
    )
    patch_sds, signals = map(np.concatenate, zip(*results, strict=True))
    magnitude_sd = float(np.median(patch_sds))
    if magnitude_sd == 0:
        return 0.0
    # Magnitudes near the noise floor vary less than the noise does.
    levels = np.quantile(signals, np.linspace(0.05, 0.95, 10))
    snr = np.linspace(0, 30, 301)
    mean = rician_mean(snr)
    sigma = magnitude_sd
    for _ in range(6):
        sigma = magnitude_sd / np.sqrt(np.interp(levels / sigma, mean, 2 + snr**2 - mean**2).mean())
    return float(sigma)


def _by_components(patches: Array) -> Array:
    """Return the MP-PCA noise SD of each of the patches (patches, voxels, volumes)."""
    centered = patches - patches.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(centered.swapaxes(1, 2) @ centered)
    return np.sqrt(marchenko_pastur(values, patches.shape[1] - 1)[0])


def _by_detail(patches: Array, width: tuple[int, ...]) -> Array:
    """Take the finest detail of each patch and volume, where there are too few components."""
    detail = patches.reshape(len(patches), *width, -1)
    for axis in np.flatnonzero(np.array(width) > 1) + 1:
        detail = np.diff(detail, axis=axis) / np.sqrt(2)
    medians = np.median(np.abs(detail).reshape(len(detail), -1, detail.shape[-1]), axis=1)
    return 1.4826 * medians.ravel()


def tissue_mask(scan: Scan) -> Bools:
    """Return the brain mask or, for a scan that lacks a b0 or a weighted volume, what is bright."""
    if 0 < scan.gradients.is_b0.sum() < len(scan.gradients):
        return mask_for(scan, None).data
    mean = mean_volume(scan, np.arange(len(scan.gradients)))
    return mean >= min(mean.mean(), mean.max())


def rician_mean(snr: Array) -> Array:
    """Return the mean magnitude of a signal of `snr` times the noise, in units of the noise."""
    x = snr**2 / 4
    return np.sqrt(np.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))


def patch_shape(shape: tuple[int, ...], volumes: int) -> tuple[int, ...]:
    """Return the smallest odd cube, cut to the image, with more voxels than `volumes`."""
    for width in range(5, max(shape) + 7, 2):
        patch = tuple(min(width, n) for n in shape)
        if np.prod(patch) > max(volumes, 70):
            break
    return patch


def marchenko_pastur(eigenvalues: Array, samples: int) -> tuple[Array, Array]:
    """Return the noise variance and the number of noise components of each row of eigenvalues.

    The eigenvalues are those of ``X' X``, smallest first, where X has `samples` independent rows.
    """
    small, large = sorted((eigenvalues.shape[1], max(samples, 1)))
    eigenvalues = np.maximum(eigenvalues[:, -small:], 0)
    # A volume that is a sum of others gives an eigenvalue of 0, which would pass for the noise.
    # Where most are 0, there is no noise.
    is_zero = eigenvalues < 1e-6 * eigenvalues[:, small // 2, None]
    has_noise = eigenvalues[:, small // 2, None] > 1e-9 * eigenvalues[:, -1:]
    least = np.where(is_zero, np.inf, eigenvalues).min(axis=1, keepdims=True)
    eigenvalues = np.where(is_zero & has_noise, least, eigenvalues)
    count = np.arange(1, small + 1)
    dof = large - (small - count)  # each signal component uses up one (Cordero-Grande 2019)
    by_mean = np.cumsum(eigenvalues, axis=1) / (count * dof)
    by_width = (eigenvalues - eigenvalues[:, :1]) / (4 * np.sqrt(count * dof))
    last = small - 1 - np.argmax((by_width <= by_mean)[:, ::-1], axis=1)
    return by_mean[np.arange(len(eigenvalues)), last], last + 1
