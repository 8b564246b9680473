"""Growing, shrinking and filling masks, by balls measured in mm."""

from itertools import product

import numpy as np
from scipy import ndimage

from tractwise.core._types import Array, Bools


def dilate(mask: Bools, radius: float, voxel_size: Array) -> Bools:
    """Add every voxel within `radius` of the mask."""
    # A ball is a stack of rows, so a few shifted copies do what SciPy does a voxel at a time.
    reach = (radius / voxel_size + 1e-3).astype(int)
    rows = [mask]
    for shift in range(1, reach[0] + 1):
        rows.append(rows[-1].copy(order="K"))
        rows[-1][shift:] |= mask[:-shift]
        rows[-1][:-shift] |= mask[shift:]
    grown = np.zeros_like(mask)
    for j, k in product(*(range(-n, n + 1) for n in reach[1:])):
        left = (1.001 * radius) ** 2 - (j * voxel_size[1]) ** 2 - (k * voxel_size[2]) ** 2
        if left >= 0:
            row = rows[min(int(np.sqrt(left) / voxel_size[0]), reach[0])]
            grown[:, _shifted(j), _shifted(k)] |= row[:, _shifted(-j), _shifted(-k)]
    return grown


def erode(mask: Bools, radius: float, voxel_size: Array) -> Bools:
    """Remove every voxel within `radius` of the outside. The image's border is not outside."""
    return ~dilate(~mask, radius, voxel_size)


def large_parts(mask: Bools, share: float, least: int = 1) -> Bools:
    """Keep the connected parts with at least `share` of the largest one's voxels."""
    found = ndimage.label(mask.T)[0][mask.T]
    sizes = np.bincount(found, minlength=1)
    kept = np.zeros_like(mask)
    kept.T[mask.T] = (sizes >= max(share * sizes.max(), min(least, sizes.max())))[found]
    return kept


def holes(mask: Bools, *, in_plane: bool = False) -> Bools:
    """Mark what the mask encloses, in 3D or within each slice along the third axis."""
    structure = ndimage.generate_binary_structure(3, 1)
    structure[::2] &= not in_plane
    labels, count = ndimage.label(~mask.T, structure)
    enclosed = np.arange(count + 1) > 0
    for axis in range(in_plane, 3):
        enclosed[labels.take([0, -1], axis=axis)] = False
    return enclosed.take(labels).T


def _shifted(by: int) -> slice:
    return slice(by, None) if by >= 0 else slice(None, by)
