"""Anisotropic smoothing: dI/dt = div(T grad I), with one T for all volumes."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import ndimage

from tractwise._numerics.eigen import adjugate, tensor_row
from tractwise._numerics.flat import flat_volumes, voxel_indices
from tractwise._runtime.errors import DataError, check_count
from tractwise._runtime.jit import kernel
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array, Vector
from tractwise.core.scan import Scan
from tractwise.prepare.denoise._borders import Borders
from tractwise.prepare.denoise.denoise import Denoised
from tractwise.quality.noise import estimate_noise, tissue_mask

_TIME_STEP = 0.06  # in squares of the voxel's shortest edge
_RIDGE = 1e-3  # of the structure tensor's trace
_MAX_ITERATIONS = 120  # iterations
_REFRESH = 4  # iterations with one T, once the worst noise has left it
_TISSUE_FRACTION = 0.06  # of what is removed, at which to stop
_OPENING = 40  # iterations over which similar neighbors come to be smoothed evenly, whatever T is
_PAIRS = list(combinations(range(3), 2))  # the order of a tensor's last three elements


def anisotropic(scan: Scan, data: Array, *, iterations: int | None) -> Denoised:
    """Smooth along edges; by default for as long as what is removed is noise."""
    if iterations is not None:
        check_count("iterations", iterations, 0)
    volumes = list(flat_volumes(data))
    try:
        voxels = voxel_indices(tissue_mask(scan))
    except DataError:  # a given number of iterations can be taken on any image
        if iterations is None:
            raise
        voxels = np.arange(len(volumes[0]))
    voxels = voxels[:: max(len(voxels) // 20_000, 1) | 1]
    stopping = _StoppingRule(scan, data, voxels) if iterations is None else None
    borders = Borders(data, scan.voxel_size, voxels)
    limit = _MAX_ITERATIONS if iterations is None else iterations
    done = 0
    while done < limit and not (stopping and stopping.removes_tissue()):
        if done < _REFRESH or done % _REFRESH == 0:
            shifts, weights = _edges(_diffusivity(data, scan.voxel_size), scan.voxel_size)
            borders.adjust(shifts, weights, _TIME_STEP * min(done / _OPENING, 1))

        def step(volume: Array, shifts: Array = shifts, weights: Array = weights) -> None:
            _step(volume.copy(), shifts, weights, volume)

        run_all(step, [*volumes, stopping.noise_volume] if stopping else volumes)
        done += 1
        report_progress("Denoising", done / limit)
    report_progress("Denoising", 1)
    return Denoised(data, {"iterations": done})


class _StoppingRule:
    """Compares what smoothing takes from the tissue with what it takes from a volume of noise.

    While only noise goes, their ratio stays at the noise's variance, which the first iteration
    measures. So a noisy scan gets many iterations, and a clean one few.
    """

    def __init__(self, scan: Scan, data: Array, voxels: Array) -> None:
        self.voxels = voxels
        self.volumes, self.sigma = flat_volumes(data), estimate_noise(scan)
        self.measured = self.volumes.take(self.voxels, axis=1).astype(np.float64)
        self.noise_volume = np.random.default_rng(0).choice(
            np.array([-1, 1], np.float32), self.volumes.shape[1]
        )
        self.signs = self.noise_volume[self.voxels]
        self.variance: float | None = None

    def removes_tissue(self) -> bool:
        lost = ((self.noise_volume[self.voxels] - self.signs) ** 2).mean()
        if lost == 0:
            return bool(self.sigma <= 1e-4 * self.measured.mean())
        # The median of the volumes, since the b0's bright CSF would stop it for all the others.
        ratio = (
            np.median(((self.volumes.take(self.voxels, axis=1) - self.measured) ** 2).mean(axis=1))
            / lost
        )
        self.variance = self.variance or min(ratio, 9 * self.sigma**2)
        return bool(ratio > (1 + _TISSUE_FRACTION) * self.variance)


def _diffusivity(data: Array, voxel_size: Array) -> Array:
    """Return T (6, z, y, x) in the image's axes: the inverse structure tensor, of trace 3."""
    products = np.zeros((6, *data.T.shape[1:]), dtype=np.float32)
    scales = tuple((1 / voxel_size / max(float(np.abs(data[..., 0]).max()), 1e-30)).tolist())
    run_all(lambda z: _gradient_products(data.T, z, scales, products), range(data.shape[2]))
    width = (voxel_size.min() / voxel_size)[::-1]
    run_all(
        lambda part: ndimage.gaussian_filter(part, width, output=part, mode="nearest", truncate=3),
        products,
    )
    rows = products.reshape(6, -1).T
    run_all(lambda block: _invert(rows[block]), blocks(len(rows), 1 << 16))
    return products


@kernel
def _gradient_products(volumes: Array, z: int, scales: Vector, products: Array) -> None:
    _, depth, height, width = volumes.shape
    for y in range(height):
        for volume in volumes:
            line = volume[z, y]
            front, back = volume[z, min(y + 1, height - 1)], volume[z, max(y - 1, 0)]
            above, below = volume[min(z + 1, depth - 1), y], volume[max(z - 1, 0), y]
            for x in range(width):
                u = (line[min(x + 1, width - 1)] - line[max(x - 1, 0)]) * scales[0]
                v, w = (front[x] - back[x]) * scales[1], (above[x] - below[x]) * scales[2]
                for k, product in enumerate((u * u, v * v, w * w, u * v, u * w, v * w)):
                    products[k, z, y, x] += product


@kernel
def _invert(rows: Array) -> None:
    for i in range(len(rows)):
        g = tensor_row(rows, i)
        inverse = adjugate(g, -_RIDGE * (g[0] + g[1] + g[2]) - 1e-30)
        scale = 3.0 / (inverse[0] + inverse[1] + inverse[2])
        for k in range(6):
            rows[i, k] = inverse[k] * scale


def _edges(diffusivity: Array, voxel_size: Array) -> tuple[Array, Array]:
    """Return the flat shift and the weights of each of the nine kinds of edge between voxels.

    What flows out of one end of an edge flows into the other, so the mean is kept. No edge
    crosses the image's border.
    """
    t: Any = diffusivity.T
    scale = _TIME_STEP * voxel_size.min() ** 2 / np.outer(voxel_size, voxel_size)
    strides = np.cumprod([1, *t.shape[:2]])
    weights: Any = np.zeros((*t.shape[:3], 9), dtype=np.float32, order="F")

    def ends(**sides: int) -> tuple[slice, ...]:
        return tuple((slice(-1), slice(1, None), slice(None))[sides.get(name, 2)] for name in "xyz")

    for i, name in enumerate("xyz"):
        low, high = ends(**{name: 0}), ends(**{name: 1})
        weights[*low, i] = scale[i, i] * np.minimum(t[*low, i], t[*high, i])
    shifts = strides.tolist()
    for k, (i, j) in enumerate(_PAIRS, 3):
        corners = [ends(**{"xyz"[i]: a, "xyz"[j]: b}) for a, b in ((0, 0), (1, 0), (0, 1), (1, 1))]
        for sign, (a, b) in ((1, (0, 3)), (-1, (1, 2))):
            coupling = np.minimum(sign * t[*corners[a], k], sign * t[*corners[b], k])
            weights[*corners[a], len(shifts)] = scale[i, j] * np.maximum(coupling, 0)
            shifts.append(strides[j] + sign * strides[i])
        for axis in (i, j):  # what the diagonals carry, the axes need not
            weights[..., axis] -= np.float32(scale[i, j]) * np.abs(t[..., k])
    return np.array(shifts), flat_volumes(np.maximum(weights, 0, out=weights))


@kernel
def _step(old: Array, shifts: Array, weights: Array, new: Array) -> None:
    for start in range(0, len(old), 8192):
        for edge in range(len(shifts)):
            shift = shifts[edge]
            weight, here, there = weights[edge, start:], old[start:], old[start + shift :]
            gains, loses = new[start:], new[start + shift :]
            count = min(8192, len(there))
            for i in range(count):
                gains[i] += weight[i] * (there[i] - here[i])
            for i in range(count):
                loses[i] -= weight[i] * (there[i] - here[i])
