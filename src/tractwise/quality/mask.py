"""The brain mask."""

from typing import NamedTuple

import numpy as np

from tractwise._numerics.flat import voxel_indices
from tractwise._numerics.morphology import dilate, erode, holes, large_components
from tractwise._runtime.errors import DataError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import reorder
from tractwise.core.image import Image
from tractwise.core.regions import Region, bounding_box, rasterize_some
from tractwise.core.scan import Scan

_BRIDGE = 0.028  # of the head's length: the radius of what may join the brain to scalp and eyes
_FREE = 2.5  # times the decay of the slowest tissue; gray matter has under 2
_MIN_MEDIUM = 0.3  # of a mask; the CSF around a brain is far less
_STRIDE = 37  # voxels between samples
_BIAS_WIDTH = 0.1  # of the head's length


class _Contrast(NamedTuple):
    """An image less its noise floor, and the level of its tissue."""

    data: Array
    level: float


def brain_mask(scan: Scan) -> Image:
    """Find the brain, with its CSF and without scalp and eyes.

    Tissue is bright in the mean weighted image and CSF in the b0; the skull is dark in both.
    What is joined to the brain only by thin bridges is cut off. A phantom or a limb, which has
    no skull, is kept whole; a fixed specimen loses the buffer around it.

    Parameters
    ----------
    scan : Scan
        It needs a b0 and a weighted volume.

    Returns
    -------
    Image
        Boolean, on the scan's grid.
    """
    # In one order of axes, the result does not depend on how the scan is stored.
    b0, grid = reorder(scan.b0.data, scan.grid)
    dwi = reorder(scan.mean_dwi.data, scan.grid)[0]
    if not b0.max() > 0:
        raise DataError(f"{scan.name} has no signal: its b0 image is nowhere above zero.")
    inside = _find_mask(np.asfortranarray(b0), np.asfortranarray(dwi), grid.voxel_size)
    return Image(np.asfortranarray(reorder(inside, grid, scan.grid)[0]), scan.affine, "mask")


def mask_for(scan: Scan, mask: Region | None) -> Image:
    """Return the user's mask on the scan's grid, or else the brain mask."""
    if mask is None:
        return brain_mask(scan)
    return Image(rasterize_some(mask, scan.grid), scan.affine, "mask")


def _find_mask(b0_image: Array, dwi_image: Array, voxel_size: Array) -> Bools:
    b0, dwi, noise = _contrasts(b0_image, dwi_image)
    signal = b0.data > max(0.15 * b0.level, noise)
    tissue = signal & (dwi.data > 0.5 * dwi.level)
    inside = np.zeros_like(signal)
    if tissue.any() and dwi.level > 0.25 * noise:
        box = bounding_box(signal, margin=2)
        b0, dwi = (c._replace(data=np.asfortranarray(c.data[box])) for c in (b0, dwi))
        inside[box] = _brain(b0, dwi, tissue[box], signal[box], voxel_size)
    if not inside.any():
        inside = large_components(signal, 0.002, least=4)
    if not inside.any():
        return b0_image > 0
    return _without_medium(inside, b0_image, dwi_image, voxel_size)


def _without_medium(inside: Bools, b0: Array, dwi: Array, voxel_size: Array) -> Bools:
    """Leave out the buffer or gel around a specimen. CSF is as free, but most of it lies within."""

    def decay(values: Array, weighted: Array) -> Array:
        return np.log(np.maximum(values, 1e-30)) - np.log(np.maximum(weighted, 1e-30))

    sample = voxel_indices(inside)[::_STRIDE]
    decays = decay(*(image.ravel(order="F")[sample] for image in (b0, dwi)))
    limit = _FREE * np.quantile(decays, 0.1)
    if not limit > 0 or (decays > limit).mean() < _MIN_MEDIUM:
        return inside
    # Within a bright medium the specimen is all that decays slowly, and in one piece.
    radius = 1.5 * voxel_size.min()
    tissue = inside & (decay(b0, dwi) <= limit)
    core = large_components(erode(tissue | holes(tissue), radius, voxel_size), 0.2)
    specimen = dilate(core, 2 * radius, voxel_size) & tissue
    specimen |= holes(specimen, in_plane=True)
    is_solid = erode(specimen, 3 * radius, voxel_size).sum() > 0.2 * specimen.sum() > 0
    if not is_solid or (inside & ~specimen).sum() < _MIN_MEDIUM * inside.sum():
        return inside
    notice("Mask", "The mask leaves out the fluid around the specimen. `mask` gives another.")
    return specimen & inside


def _contrasts(b0: Array, dwi: Array) -> tuple[_Contrast, _Contrast, float]:
    """Return both images, and how far above its floor noise takes the b0."""
    stride = 1 + 6 * (b0.size > 200_000)
    b0_values, dwi_values = (image.ravel(order="F")[::stride] for image in (b0, dwi))
    if not b0_values.max() > 0:
        b0_values, dwi_values = b0.ravel(), dwi.ravel()
    bright = b0_values >= 0.5 * _bright_level(b0_values)
    # Gradients do not dim noise, so air is as bright in one image as in the other.
    air = ~bright & (b0_values < 1.3 * dwi_values)
    floor = float(np.median(dwi_values[air])) if air.mean() > 0.02 else 0.0
    noise = 1.7 * floor  # Rayleigh noise passes 2.7 times its mean once in 300 voxels
    dwi_level = _bright_level(dwi_values[b0_values > floor + noise] - floor)
    tissue = (b0_values > floor + noise) & (dwi_values - floor > 0.5 * dwi_level)
    b0_level = _bright_level(b0_values[tissue if tissue.any() else bright] - floor)
    noise = min(noise, 0.5 * b0_level)
    return _Contrast(b0 - floor, b0_level), _Contrast(dwi - floor, dwi_level), noise


def _bright_level(values: Array) -> float:
    """Return the median of the bright values: those over half of that median."""
    values = np.sort(values[values > 0])
    if not len(values):
        return 0.0
    level = values[-1 - min(len(values) // 500, 100)]
    for _ in range(8):
        level = values[(np.searchsorted(values, 0.4 * level) + len(values)) // 2]
    return float(level)


def _brain(b0: _Contrast, dwi: _Contrast, tissue: Bools, signal: Bools, voxel_size: Array) -> Bools:
    """Return the brain, or no voxel if this is not a head."""
    nothing = np.zeros_like(tissue)
    extent = np.array([s.stop - s.start for s in bounding_box(large_components(tissue, 0.1))])
    length = float((extent * voxel_size).max())
    radius = max(_BRIDGE * length, voxel_size.min())
    voxel_size = np.where(
        extent * voxel_size < 2 * radius, 2 * length, voxel_size
    )  # a few slices: each on its own
    enclosed = holes(tissue, in_plane=True)
    core = large_components(erode(tissue | enclosed, radius, voxel_size), 0.1) & tissue
    is_solid = core.sum() > 0.2 * tissue.sum() and (enclosed & ~signal).sum() < 0.1 * tissue.sum()
    if np.sort(extent)[1] < 20 or not is_solid:
        return nothing

    bias_field = _bias_field(dwi.data, core, _BIAS_WIDTH * length / voxel_size)
    b0_relative, dwi_relative = b0.data / bias_field, dwi.data / bias_field
    b0_relative /= np.median(b0_relative[core][::5])
    bright = ((dwi_relative > 0.5) & (b0_relative > 0.3)) | (b0_relative > 0.9)
    solid = bright | (holes(bright, in_plane=True) & (b0_relative > 0.3))
    core = large_components(erode(solid, radius, voxel_size), 0.1)
    brain = large_components(
        dilate(core, radius + 1.5 * voxel_size.min(), voxel_size) & solid, 0.05
    )

    # What was cut off a head is unlike brain. What was cut off a phantom is more of the same.
    cut = bright & ~brain
    alike = (np.abs(dwi_relative[cut] - 1) < 0.3) & (np.abs(b0_relative[cut] - 1) < 0.3)
    if alike.sum() > 0.4 * (signal & ~brain).sum():
        return nothing
    closed = erode(dilate(brain, radius, voxel_size), radius, voxel_size)
    brain |= (closed | holes(closed, in_plane=True)) & (b0_relative > 0.15)
    # Eddy currents smear the weighted images over the skull, where the b0 stays dark.
    brain &= (b0_relative > 0.55) | erode(brain, 1, np.where(voxel_size > length, 9, 1))
    return brain | holes(brain)


def _bias_field(image: Array, where: Bools, width: Array) -> Array:
    """Return the bias field: an image's smooth level within a mask, extrapolated beyond it."""
    step = np.maximum(width / 2, 1).astype(int)
    coarse = tuple(slice(None, None, n) for n in step)
    weight = where[coarse].astype(np.float32)
    total, count = (_blurred(values, width / step) for values in (image[coarse] * weight, weight))
    gain = (total + 1e-4 * np.median(image[where][::5])) / (count + 1e-4)
    gain = gain.T.astype(np.float32)
    for axis, n in enumerate(step):
        nearest = np.rint(np.arange(image.shape[axis]) / n).astype(int)
        gain = gain.take(nearest, 2 - axis, mode="clip")
    return gain.T


def _blurred(coarse: Array, sigmas: Array) -> Array:
    """Apply a Gaussian as three small matrices, which spares the main job SciPy's import."""
    for count, sigma in zip(coarse.shape, sigmas, strict=True):
        radius = int(4 * sigma + 0.5)
        gaussian = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
        offsets = np.subtract.outer(np.arange(count), np.arange(count))
        weights = (
            gaussian.take(offsets + radius, mode="clip")
            * (np.abs(offsets) <= radius)
            / gaussian.sum()
        )
        coarse = np.tensordot(coarse, weights, (0, 0))
    return coarse
