"""Non-local means without the Rician bias."""

from itertools import product

import numpy as np
from scipy import ndimage

from tractwise._runtime.errors import check_choice
from tractwise._runtime.jit import inline, kernel
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.scan import Scan
from tractwise.prepare.denoise._shared import Radius, noise_level, radii
from tractwise.prepare.denoise.denoise import Denoised
from tractwise.quality.noise import rician_mean

_TOLERANCES = {"patch": 1.0, "smoothed": 0.6}  # Aja-Fernández's h, in SDs of the noise
_SMOOTHING = 0.8  # voxels
_RUN = 1 << 17  # voxels worked on at a time, which stay in the cache


def nlm(
    scan: Scan,
    data: Array,
    *,
    sigma: float | None,
    bias: str,
    distance: str,
    radius_voxels: Radius,
) -> Denoised:
    """Average each voxel with those around it that look alike, a volume at a time."""
    check_choice("bias", bias, ("nlca", "unlm", "none"))
    check_choice("distance", distance, _TOLERANCES)
    search_radii = radii(radius_voxels, data.shape)[::-1]
    noise = noise_level(scan, sigma)
    if noise <= 1e-6 * np.abs(data[..., 0]).max():
        return Denoised(data, {"sigma": noise})

    # In a padded volume laid out flat, each neighbor is at a fixed offset.
    margins = [(r + 1, r + 1) for r in search_radii]
    valid = np.pad(np.ones(data.T.shape[1:], dtype=np.float32), margins)
    strides = np.array(valid.strides) // valid.itemsize
    shifts = np.array(list(product(*(range(-r, r + 1) for r in search_radii)))) @ strides
    sides = strides * (np.array(data.T.shape[1:]) > 1) * (distance == "patch")
    inner = tuple(slice(before, -after) for before, after in margins)
    snr = np.linspace(0, 40, 4001)

    def denoise_volume(volume: Array) -> None:
        image = np.pad(volume / np.float32(noise), margins, mode="edge")
        guide = (
            image
            if distance == "patch"
            else ndimage.gaussian_filter(image, _SMOOTHING, mode="nearest")
        )
        values = (image * image if bias == "nlca" else image).ravel()
        sums = np.zeros((3, image.size), dtype=np.float32)
        scratch = np.empty((2, _RUN + 2 * sides.sum()), dtype=np.float32)
        scale = np.float32(1 / (27 * _TOLERANCES[distance] ** 2))
        _average(
            guide.ravel(), values, valid.ravel(), shifts[shifts > 0], sides, scale, scratch, sums
        )
        # A voxel counts as much as its most similar neighbor, but at least as a copy with other
        # noise would: else a unique detail would be averaged away.
        self_weight = np.maximum(
            sums[2], np.float32(np.exp(-2 / _TOLERANCES[distance] ** 2 * (distance == "patch")))
        )
        mean = ((sums[0] + self_weight * values) / (sums[1] + self_weight)).reshape(image.shape)[
            inner
        ]
        if bias == "nlca":
            mean = np.sqrt(np.maximum(mean - 2, 0))
        elif bias == "unlm":
            mean = mean - np.interp(mean, rician_mean(snr), rician_mean(snr) - snr, right=0)
        volume[:] = np.where(
            volume == 0, 0, noise * (np.maximum(mean, 0) if bias == "unlm" else mean)
        )

    run_all(denoise_volume, data.T, "Denoising")
    return Denoised(data, {"sigma": noise})


@kernel
def _average(
    guide: Array,
    values: Array,
    valid: Array,
    shifts: Array,
    sides: Array,
    scale: np.float32,
    scratch: Array,
    sums: Array,
) -> None:
    """Sum each voxel's weighted neighbors and their weights, and keep its greatest weight."""
    margin = sides[0] + sides[1] + sides[2]
    for start in range(margin, len(guide), _RUN):
        for shift in shifts:
            count = min(_RUN, len(guide) - margin - shift - start)
            if count <= 0:
                continue
            a, b, length = scratch[0], scratch[1], count + 2 * margin
            here, there = guide[start - margin :], guide[start - margin + shift :]
            for i in range(length):
                a[i] = (here[i] - there[i]) * (here[i] - there[i])
            for side in sides:  # a box of 3x3x3, an axis at a time
                length -= 2 * side
                middle, last = a[side:], a[2 * side :]
                for i in range(length):
                    b[i] = a[i] + middle[i] + last[i]
                a, b = b, a
            here, there = valid[start:], valid[start + shift :]
            for i in range(count):
                a[i] = _decay(a[i] * scale) * here[i] * there[i]
            _add(a[:count], values[start + shift :], sums, start)
            _add(a[:count], values[start:], sums, start + shift)


@inline
def _decay(x: float) -> float:
    """Return about exp(-x), as (1 - x/32)³², which vectorizes; 0 where that would be denormal."""
    y = np.float32(1) - x * np.float32(1 / 32)
    y = y if y > np.float32(0.25) else np.float32(0)
    for _ in range(5):
        y *= y
    return y  # type: ignore[return-value]


@inline
def _add(weights: Array, values: Array, sums: Array, start: int) -> None:
    totals, counts, greatest = sums[0, start:], sums[1, start:], sums[2, start:]
    for i in range(len(weights)):
        totals[i] += weights[i] * values[i]
        counts[i] += weights[i]
        greatest[i] = weights[i] if weights[i] > greatest[i] else greatest[i]
