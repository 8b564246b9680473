"""Streamline counts: track density images and connectomes."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tractwise._runtime.errors import DataError, OptionError, check_range
from tractwise._runtime.options import AdultLength, scaled
from tractwise.core.grid import Grid
from tractwise.core.image import Image, OnGrid
from tractwise.core.overlap import check_overlap
from tractwise.core.passage import visit_counts
from tractwise.core.scale import notice_scale, tract_scale
from tractwise.core.tractogram import Tractogram
from tractwise.io.images.labels import whole_labels

_RADIUS = AdultLength(4)


def density(
    tracts: Tractogram, *, reference: OnGrid | Grid | None = None, voxel_size: float | None = None
) -> Image:
    """Count the streamlines that run through each voxel, each once.

    Parameters
    ----------
    tracts : Tractogram
        Their segments count, not only their points.
    reference : Image or Grid, optional
        The voxels; by default those that the tractogram records.
    voxel_size : float, optional
        Cover the same space with voxels of this size, in mm.

    Returns
    -------
    Image
    """
    grid = reference.grid if isinstance(reference, OnGrid) else reference or tracts.grid
    if grid is None:
        raise OptionError("The streamlines record no grid. Give an image as `reference`.")
    if voxel_size is not None:
        check_range("voxel_size", voxel_size, grid.voxel_size.min() / 10)
        grid = grid.resized(voxel_size)
    check_overlap(tracts, grid, "the tractogram", "the reference")
    return Image(visit_counts(tracts, grid).astype(np.int32), grid.affine, "density")


def connectome(tracts: Tractogram, labels: Image, *, radius: float = _RADIUS) -> pd.DataFrame:
    """Count the streamlines that end in each pair of regions.

    Parameters
    ----------
    tracts : Tractogram
        Only their two ends count.
    labels : Image
        A parcellation: integer labels, with 0 for no region, on any grid.
    radius : float, optional
        An end outside all regions goes to the nearest labeled voxel within this distance in mm,
        since tracking stops short of the cortex. The default follows the size of the anatomy.

    Returns
    -------
    DataFrame
        Symmetric, with the labels as its index and columns. ``attrs["unassigned"]`` counts the
        streamlines with an end in no region.
    """
    check_range("radius", radius, 0)
    data = whole_labels(labels)
    if data.ndim != 3 or not data.any():
        raise DataError(
            f"{labels.name or 'The labels'} must be a 3D image of whole numbers, not all 0."
        )
    check_overlap(tracts, labels.grid, "the tractogram", labels.name or "the labels")
    names = np.unique(data[data != 0])
    if len(names) > 20_000:
        raise DataError(f"{labels.name} has {len(names):,} values. Is it a label image?")
    ends = tracts.points[np.r_[tracts.offsets[:-1], tracts.offsets[1:] - 1]]
    end_labels = Image(data, labels.affine).sample(ends, interpolation="nearest", outside=0)
    if isinstance(radius, AdultLength):
        notice_scale(scale := tract_scale(tracts, labels.grid))
        radius = scaled(radius, scale)
    if radius:
        tree = KDTree(labels.grid.to_world(np.argwhere(data)))
        nearest = tree.query(ends[end_labels == 0], distance_upper_bound=radius)[1]
        end_labels[end_labels == 0] = np.append(data[data != 0], 0)[nearest]
    pairs = end_labels.reshape(2, -1)
    first, last = np.searchsorted(names, pairs[:, pairs.all(axis=0)])
    counts = np.bincount(first * len(names) + last, minlength=len(names) ** 2)
    counts, index = counts.reshape(len(names), -1), names.astype(np.int64)
    table = pd.DataFrame(counts + counts.T - np.diag(counts.diagonal()), index, index)
    table.attrs["unassigned"] = len(tracts) - len(first)
    return table.rename_axis("region")
