"""Niethammer's tubular segmentation: the voxels around a fiber whose v1 runs along it."""

from typing import Any

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from tractwise._numerics.eigen import decompose
from tractwise._numerics.morphology import dilate
from tractwise._numerics.symmetric import from_matrices
from tractwise._runtime.errors import DataError, OptionError, check_range
from tractwise._runtime.options import scaled
from tractwise._runtime.types import Array, Bools
from tractwise.bundles.features import closest, equidistant, even_sample
from tractwise.core.overlap import check_overlap
from tractwise.core.passage import visit_counts
from tractwise.core.regions import bounding_box
from tractwise.core.resampling import resample
from tractwise.core.scale import anatomy_scale
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.segmentation._total_variation import minimize_total_variation

_FIRST_CONCENTRATION, _CONCENTRATIONS = 10.0, (5.0, 40.0)


def tubular(
    field: TensorField,
    *,
    fiber: Tractogram | None,
    radius: float,
    weight: float,
    turning: bool,
) -> tuple[Bools, dict[str, Any]]:
    """Fit a Watson distribution inside and a uniform one outside, with a surface area penalty."""
    if fiber is None:
        raise OptionError("The method tubular needs a representative `fiber`.")
    check_range("radius", radius, 0, above=True)
    check_range("weight", weight, 0, above=True)
    scale = anatomy_scale(field.mask)
    radius = scaled(radius, scale)
    size = field.voxel_size
    line = resample(_most_central(fiber), spacing=float(size.min()) / 2)
    check_overlap(line, field.grid, "the fiber", "the tensors")
    core = (visit_counts(line, field.grid) > 0) & field.mask.data
    if not core.any():
        raise DataError("The fiber runs through no voxel of the tensors' mask.")
    box = bounding_box(dilate(core, radius, size), margin=1)
    distances, nearest = KDTree(line.points).query(
        field.grid.centers()[box], distance_upper_bound=radius + size.max()
    )
    core, v1 = core[box], field.v1.data[box]
    band = ((distances <= radius) | core) & field.mask.data[box]
    tangents = np.gradient(ndimage.gaussian_filter1d(line.points, 3, 0, mode="nearest"), axis=0)
    axes = np.zeros((*band.shape, 3))
    axes[band] = tangents[nearest[band]] if turning else _mean_axis(v1[core])
    axes = _diffused(axes / (np.linalg.norm(axes, axis=3, keepdims=True) + 1e-30), core, band)
    squared_cosines = (axes * v1).sum(axis=3) ** 2

    concentration, level = _FIRST_CONCENTRATION, 1.0 * core
    for _ in range(6):
        costs = np.log(special.hyp1f1(0.5, 1.5, concentration)) - concentration * squared_cosines
        level = minimize_total_variation(weight * costs, level, core, band, size / scale)
        labels = ndimage.label(level >= 0.5, np.ones((3, 3, 3)))[0]
        inside = np.isin(labels, labels[core])
        previous, concentration = (
            concentration,
            float(np.clip(1 / (1.000001 - squared_cosines[inside].mean()), *_CONCENTRATIONS)),
        )
        if abs(concentration - previous) < 0.02 * previous:
            break
    mask = np.zeros(field.grid.shape, dtype=bool)
    mask[box] = inside
    return mask, {"concentration": concentration}


def _most_central(tracts: Tractogram) -> Tractogram:
    tracts = Tractogram(tracts.points, tracts.offsets)[tracts.lengths > 0]
    if not len(tracts):
        raise DataError("The fiber has no length.")
    sample = tracts[even_sample(len(tracts), 200)]
    lines = equidistant(sample, 12)
    return sample[[int(np.argmin([closest(lines, line[None])[1].sum() for line in lines]))]]


def _mean_axis(vectors: Array) -> Array:
    return np.linalg.eigh(vectors.T @ vectors)[1][:, 2]


def _diffused(axes: Array, core: Bools, band: Bools) -> Array:
    """Let the fiber's axes diffuse through the band, which smooths where nearest points jump.

    Watson's distribution is round about the tangent, so the frame's two normals play no part.
    """
    products = from_matrices(axes[..., :, None] * axes[..., None, :]).astype(np.float32)
    fixed = products[core]
    for _ in range(4):
        products = ndimage.uniform_filter(products, (3, 3, 3, 1), mode="constant")
        products *= (band / (products[..., :3].sum(axis=3) + 1e-9))[..., None]
        products[core] = fixed
    axes[band] = decompose(products[band])[1][:, 0]
    return axes
