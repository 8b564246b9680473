"""The geometry of a triangle mesh: its closed surfaces, and which lie within which."""

from typing import Annotated, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array, Bools
from tractwise.simulate import _keys as keys
from tractwise.simulate.monte_carlo.substrate import INSIDE, OUTSIDE, SHEATH, Substrate, triangles


def _corners(key: str, value: Any) -> Array:
    corners = np.asarray(value)
    if corners.shape[1:] != (3, 3) or corners.dtype.kind not in "iuf" or not len(corners):
        raise OptionError(f"{key} must be triangles, as an array of shape (n, 3, 3).")
    if not np.isfinite(corners).all():
        raise DataError(f"{key} has corners that are not numbers.")
    return corners.astype(np.float64)


def mesh(
    random: np.random.Generator,
    *,
    mesh: Annotated[Array, _corners],
    unit: Annotated[str, keys.one_of(*keys.LENGTH.units)] = "um",
    box: Annotated[Array, keys.several(keys.LENGTH, 3)] | None = None,
) -> Substrate:
    """Make walls of triangles, which repeat in a `box` about their middle."""
    corners = mesh * keys.LENGTH.units[unit]
    low, extent = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    if not 0.05 < extent.max() < 2e4:
        raise OptionError(f"The mesh is {extent.max():.3g} um across. Is geometry.unit {unit!r}?")
    size = extent + 0.1 * extent.max() if box is None else box
    if (extent > 2 * size).any():
        raise OptionError(f"geometry.box is under half the mesh, which spans {extent.round(3)} um.")
    origin = (size - extent) / 2 - low
    corners, surface, is_closed = _surfaces(corners + origin)
    if not is_closed.all():
        notice(
            "Simulation",
            f"{(~is_closed).sum()} of the mesh's {len(is_closed)} surfaces are open. They are "
            "walls, but the water on both sides counts as one compartment.",
        )
    volumes = np.bincount(surface, np.linalg.det(corners)) / 6
    corners = np.where((volumes < 0)[surface, None, None], corners[:, ::-1], corners)
    outer = _containers(corners, surface, np.where(is_closed, np.abs(volumes), 0))
    inner = np.where(is_closed, np.arange(1, len(outer) + 1), outer)
    kinds = np.r_[OUTSIDE, np.where(np.isin(inner, outer[is_closed]), SHEATH, INSIDE)]
    walls = triangles(corners, inner[surface], outer[surface])
    backs = ~is_closed[surface]
    walls = walls.joined(triangles(corners[backs, ::-1], *[outer[surface[backs]]] * 2))
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1) / 2
    widest = np.argsort(-areas)[: max(len(areas) // 2, 1)]
    tried = np.r_[widest[0], random.permutation(widest)[:2000]]
    test_points = np.array([0.29, 0.34, 0.37]) @ corners[tried]
    test_points -= 1e-5 * normals[tried] / (2 * areas[tried, None])
    substrate = Substrate(
        size,
        kinds,
        test_points[0],
        inner[surface[tried[0]]],
        2 * np.abs(volumes[is_closed]).sum() / areas.sum() if is_closed.any() else size.min() / 4,
        flat=walls,
        origin=origin,
        start="inside" if box is None and is_closed.any() else "everywhere",
    )
    if (substrate.compartments(test_points % size) != inner[surface[tried]]).mean() > 0.005:
        raise DataError(
            "The mesh's surfaces cut through each other, or their copies in geometry.box do, so "
            "its compartments are not defined. Join them into one surface, or part them."
        )
    return substrate


def _surfaces(corners: Array) -> tuple[Array, Array, Bools]:
    """Return the triangles wound alike, the surface of each, and which surfaces are closed."""
    snapped = np.round(corners.reshape(-1, 3) / (1e-7 * np.ptp(corners)))
    faces = np.unique(snapped, axis=0, return_inverse=True)[1].reshape(-1, 3)
    valid = np.flatnonzero((faces != np.roll(faces, 1, axis=1)).all(axis=1))
    valid = valid[np.unique(np.sort(faces[valid], axis=1), axis=0, return_index=True)[1]]
    if not len(valid):
        raise DataError("The mesh's triangles have no area.")
    corners, faces, count = corners[valid], faces[valid], len(valid)
    starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    edge_keys = np.minimum(starts, ends) * len(snapped) + np.maximum(starts, ends)
    _, edge, sharing = np.unique(edge_keys, return_inverse=True, return_counts=True)
    paired = np.flatnonzero(sharing[edge] == 2)
    a, b = paired[np.argsort(edge[paired], kind="stable")].reshape(-1, 2).T
    # Each triangle is two nodes, one per winding. Neighbors agree if they run an edge both ways.
    clash = (starts[a] == starts[b]) * count
    links = np.r_[a // 3, a // 3 + count], np.r_[b // 3 + clash, b // 3 + count - clash]
    graph = sparse.coo_array((np.ones(2 * len(a)), links), shape=(2 * count, 2 * count))
    forward, flipped = connected_components(graph, directed=False)[1].reshape(2, -1)
    surface = np.unique(np.minimum(forward, flipped), return_inverse=True)[1]
    pieces = np.column_stack([surface.repeat(3), edge])
    sides, uses = np.unique(pieces, axis=0, return_counts=True)
    is_closed = np.bincount(sides[:, 0], uses % 2) + np.bincount(surface, forward == flipped) == 0
    return (
        np.where((forward > flipped)[:, None, None], corners[:, ::-1], corners),
        surface,
        is_closed,
    )


def _containers(corners: Array, surface: Array, volumes: Array) -> Array:
    """Return the compartment around each surface: that of the smallest which winds about it."""
    parts = np.split(corners[np.argsort(surface)], np.cumsum(np.bincount(surface))[:-1])
    low, high = (np.array([f(part, axis=(0, 1)) for part in parts]) for f in (np.min, np.max))
    containers = np.zeros(len(parts), int)
    for n, part in enumerate(parts):
        around = np.flatnonzero((low < low[n]).all(1) & (high > high[n]).all(1) & (volumes > 0))
        for other in around[np.argsort(-volumes[around])]:
            rays = parts[other] - part[0].mean(axis=0)
            rays /= np.linalg.norm(rays, axis=2, keepdims=True)
            cosines = (rays * np.roll(rays, 1, axis=1)).sum(axis=(1, 2))
            if np.arctan2(np.linalg.det(rays), 1 + cosines).sum() > np.pi:  # half a solid angle
                containers[n] = other + 1
    return containers
