"""Growing, shrinking and filling masks, by balls measured in mm."""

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
        left = (1.001 * radius) ** 2 - (j * voxel_size[1]) ** 2 - (k * voxel_size[2]) ** 2
        if left >= 0:
            row = rows[min(int(np.sqrt(left) / voxel_size[0]), reach[0])]
            grown[:, _shifted(j), _shifted(k)] |= row[:, _shifted(-j), _shifted(-k)]
    return grown


def erode(mask: Bools, radius: float, voxel_size: Array) -> Bools:
    """Remove every voxel within `radius` of the outside. The image's border is not outside."""
    return ~dilate(~mask, radius, voxel_size)


def large_components(mask: Bools, share: float, least: int = 1) -> Bools:
    """Keep the connected parts with at least `share` of the largest one's voxels."""
    framed = _framed(mask, False)
    edges, parts = _runs(framed, in_plane=False)
    sizes = np.bincount(parts, edges[1::2] - edges[::2], minlength=1)
    is_large = sizes >= max(share * sizes.max(), min(least, sizes.max()))
    return _painted(framed.shape, edges, is_large[parts])


def holes(mask: Bools, *, in_plane: bool = False) -> Bools:
    """Mark what the mask encloses, in 3D or within each slice along the third axis."""
    framed = _framed(~mask, True)
    edges, parts = _runs(framed, in_plane)
    return _painted(framed.shape, edges, parts != parts[0])  # the frame is all one part


def _framed(mask: Bools, value: bool) -> Bools:
    return np.pad(np.ascontiguousarray(mask.T), 1, constant_values=value).T


def _runs(framed: Bools, in_plane: bool) -> tuple[Array, Array]:
    """Return where runs of voxels start and stop, laid out flat, and the part that each is in.

    SciPy labels a voxel at a time, and importing it takes as long as fitting a brain.
    """
    edges = np.flatnonzero(np.diff(framed.ravel(order="F"), prepend=False, append=False))
    parts = np.arange(len(edges) // 2)
    for step in framed.strides[1 : 3 - in_plane]:
        _join(edges, step, parts)
    return edges, parts


@kernel
def _join(edges: Array, step: int, parents: Array) -> None:
    """Join the runs that have voxels `step` apart."""
    own = other = 0
    while own < len(parents) and other < len(parents):
        start, stop = edges[2 * own] + step, edges[2 * own + 1] + step
        if edges[2 * other] < stop and start < edges[2 * other + 1]:
            parents[find_root(parents, other)] = find_root(parents, own)
        if stop < edges[2 * other + 1]:
            own += 1
        else:
            other += 1
    point_to_roots(parents)


def _painted(shape: tuple[int, ...], edges: Array, chosen: Bools) -> Bools:
    """Return the voxels of some runs, without the frame."""
    values = np.zeros(len(edges) + 1, dtype=bool)
    values[1::2] = chosen
    flat = np.repeat(values, np.diff(edges, prepend=0, append=np.prod(shape)))
    return np.asfortranarray(flat.reshape(shape, order="F")[1:-1, 1:-1, 1:-1])


def _shifted(by: int) -> slice:
    return slice(by, None) if by >= 0 else slice(None, by)
