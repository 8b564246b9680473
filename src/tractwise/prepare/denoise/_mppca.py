"""Marchenko-Pastur PCA, on overlapping patches."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tractwise._runtime.errors import DataError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.jit import kernel
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import in_order
from tractwise._runtime.types import Array
from tractwise.core.scan import Scan
from tractwise.prepare.denoise._shared import Radius, radii
from tractwise.prepare.denoise.denoise import Denoised
from tractwise.quality.noise import marchenko_pastur, patch_shape
from tractwise.quality.redundancy import find_redundancy

_MIN_VOLUMES = 4


def mppca(scan: Scan, data: Array, *, radius_voxels: Radius | None) -> Denoised:
    """Keep the components of each patch that stand above the noise, and average the patches."""
    if done := [key.lower() for key in ("Denoising", "Corrections") if scan.metadata.get(key)]:
        caution(
            "Denoising",
            f"{scan.name} has been through {' and '.join(done)}, which hides its noise from "
            "MP-PCA. Denoise the raw scan, once.",
        )
    redundancy = find_redundancy(data)
    independent = redundancy.independent
    if not _MIN_VOLUMES <= len(independent) < data.shape[3]:
        return _by_patches(scan, data, radius_voxels)
    # A copy repeats its source's noise, which would then pass for signal.
    result = _by_patches(scan, data.T[independent].T, radius_voxels)
    data[..., independent] = result.data
    for volume, (source, factor) in enumerate(zip(*redundancy, strict=True)):
        if source != volume:
            data[..., volume] = factor * data[..., source]
    return result._replace(data=data)


def _by_patches(scan: Scan, data: Array, radius_voxels: Radius | None) -> Denoised:
    shape, volumes = data.shape[:3], data.shape[3]
    width = patch_shape(shape, volumes)
    if radius_voxels is not None:
        width = tuple(np.minimum(2 * np.array(radii(radius_voxels, shape)) + 1, shape).tolist())
    if volumes < _MIN_VOLUMES or math.prod(width) < 8:
        raise DataError(
            f"MP-PCA needs at least 4 volumes and patches of 8 voxels, but {scan.name} has "
            f"{volumes} and {math.prod(width)}. Try the method nlm."
        )
    if volumes < 15:
        notice(
            "Denoising",
            f"MP-PCA finds little to remove in {volumes} volumes. Try the method anisotropic.",
        )
    # A patch at every voxel, as dwidenoise has, would take 27 times as long for little gain.
    xs, ys, zs = (
        np.linspace(0, n - w, -(-(n - w) // (w // 2 + 1)) + 1).round().astype(np.int64)
        for n, w in zip(shape, width, strict=True)
    )

    def slab(z: int) -> Array:
        """Return weighted sums over a slab: the volumes, then the noise, then the weights."""
        source = np.ascontiguousarray(data[:, :, z : z + width[2]])
        windows = sliding_window_view(source, (*width, volumes))[:, :, 0, 0]
        sums = np.zeros((*source.shape[:3], volumes + 2), dtype=np.float32)
        for x in xs:
            patches = windows[x, ys].reshape(len(ys), -1, volumes)
            _accumulate(*_denoised_patches(patches), ys, sums[x : x + width[0]], width[1])
        return sums

    # A slab is finished, and can take the place of its input, once no later one reaches into it.
    noise = np.empty(shape, dtype=np.float32, order="F")
    carried = np.zeros((*shape[:2], 0, volumes + 2), dtype=np.float32)
    for z, end, sums in zip(zs, [*zs[1:], shape[2]], in_order(slab, zs), strict=True):
        sums[:, :, : carried.shape[2]] += carried
        done, carried = sums[:, :, : end - z], sums[:, :, end - z :]
        done[..., :-1] /= done[..., -1:]
        data[:, :, z:end], noise[:, :, z:end] = done[..., :-2], done[..., -2]
        report_progress("Denoising", end / shape[2])
    return Denoised(data, {"radius_voxels": [w // 2 for w in width]}, noise)


def _denoised_patches(patches: Array) -> tuple[Array, Array, Array]:
    """Return patches (n, voxels, volumes) without noise, its level, and each one's weight."""
    mean = patches.mean(axis=1, keepdims=True)
    centered = (patches - mean).astype(np.float64)
    eigenvalues, eigenvectors = np.linalg.eigh(centered.swapaxes(1, 2) @ centered)
    # Voxels that a scanner or a mask has zeroed hold no noise.
    filled = np.asarray(patches.any(axis=2))
    variance, dropped = marchenko_pastur(eigenvalues, patches.shape[1] - 1)
    variance *= filled.shape[1] / np.maximum(filled.sum(axis=1), 1)
    rank = min(eigenvalues.shape[1], patches.shape[1] - 1) - dropped
    top = max(rank.max(), 1)
    kept = eigenvectors[..., -top:] * (np.arange(top)[::-1] < rank[:, None])[:, None]
    clean = (centered @ kept @ kept.swapaxes(1, 2) + mean) * filled[..., None]
    return clean, np.sqrt(variance), 1 / (1 + rank)


@kernel
def _accumulate(
    patches: Array, noise: Array, weights: Array, ys: Array, sums: Array, height: int
) -> None:
    volumes = patches.shape[2]
    for n in range(len(ys)):
        voxel = 0
        for x in range(sums.shape[0]):
            for y in range(ys[n], ys[n] + height):
                for z in range(sums.shape[2]):
                    target, source = sums[x, y, z], patches[n, voxel]
                    for volume in range(volumes):
                        target[volume] += weights[n] * source[volume]
                    target[volumes] += weights[n] * noise[n]
                    target[volumes + 1] += weights[n]
                    voxel += 1
