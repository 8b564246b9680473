"""Binary morphology with balls measured in mm, connected components and hole filling."""

from itertools import product

import numpy as np

from tractwise._numerics.union_find import find_root, point_to_roots
from tractwise._runtime.jit import kernel
from tractwise._runtime.types import Array, Bools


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
        remaining = (1.001 * radius) ** 2 - (j * voxel_size[1]) ** 2 - (k * voxel_size[2]) ** 2
        if remaining >= 0:
            row = rows[min(int(np.sqrt(remaining) / voxel_size[0]), reach[0])]
            grown[:, _shifted(j), _shifted(k)] |= row[:, _shifted(-j), _shifted(-k)]
    return grown


def erode(mask: Bools, radius: float, voxel_size: Array) -> Bools:
    """Remove every voxel within `radius` of the outside. The image's border is not outside."""
    return ~dilate(~mask, radius, voxel_size)


def large_components(mask: Bools, fraction: float, least: int = 1) -> Bools:
    """Keep the connected components with at least `fraction` of the largest one's voxels."""
    padded = _padded(mask, False)
    edges, components = _runs(padded, in_plane=False)
    sizes = np.bincount(components, edges[1::2] - edges[::2], minlength=1)
    is_large = sizes >= max(fraction * sizes.max(), min(least, sizes.max()))
    return _mask_of_runs(padded.shape, edges, is_large[components])


def holes(mask: Bools, *, in_plane: bool = False) -> Bools:
    """Mark what the mask encloses, in 3D or within each slice along the third axis."""
    padded = _padded(~mask, True)
    edges, components = _runs(padded, in_plane)
    return _mask_of_runs(
        padded.shape, edges, components != components[0]
    )  # the padding is one component


def _padded(mask: Bools, value: bool) -> Bools:
    return np.pad(np.ascontiguousarray(mask.T), 1, constant_values=value).T


def _runs(padded: Bools, in_plane: bool) -> tuple[Array, Array]:
    """Return where runs of voxels start and stop, laid out flat, and each run's component.

    SciPy labels a voxel at a time, and importing it takes as long as fitting a brain.
    """
    edges = np.flatnonzero(np.diff(padded.ravel(order="F"), prepend=False, append=False))
    components = np.arange(len(edges) // 2)
    for step in padded.strides[1 : 3 - in_plane]:
        _join(edges, step, components)
    return edges, components


@kernel
def _join(edges: Array, step: int, parents: Array) -> None:
    """Join the runs that have voxels `step` apart."""
    run = other = 0
    while run < len(parents) and other < len(parents):
        start, stop = edges[2 * run] + step, edges[2 * run + 1] + step
        if edges[2 * other] < stop and start < edges[2 * other + 1]:
            parents[find_root(parents, other)] = find_root(parents, run)
        if stop < edges[2 * other + 1]:
            run += 1
        else:
            other += 1
    point_to_roots(parents)


def _mask_of_runs(shape: tuple[int, ...], edges: Array, chosen: Bools) -> Bools:
    """Return the voxels of some runs, without the padding."""
    values = np.zeros(len(edges) + 1, dtype=bool)
    values[1::2] = chosen
    flat = np.repeat(values, np.diff(edges, prepend=0, append=np.prod(shape)))
    return np.asfortranarray(flat.reshape(shape, order="F")[1:-1, 1:-1, 1:-1])


def _shifted(by: int) -> slice:
    return slice(by, None) if by >= 0 else slice(None, by)
