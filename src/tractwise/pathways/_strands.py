"""Levin's strands: curves from a muscle's origin to its insertion that fill it."""

import numpy as np
from scipy import ndimage, spatial

from tractwise._numerics.eigen import decompose
from tractwise._runtime.errors import check_range
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.resampling import resample, smooth
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.pathways._curves import as_tracts
from tractwise.pathways._front import Front, Metric, propagate
from tractwise.pathways._pair import Bundle, ConnectorResult, Pair

_ITERATIONS = 120
_BLUR = 0.7  # voxels
_ASTRAY, _POOR = 30.0, 0.15  # degrees from the fibers; and the fraction that gets a notice


def strands(pair: Pair, *, stiffness: float, alignment: float, repulsion: float) -> ConnectorResult:
    """Lower the strands' energy with their ends fixed and their nodes within the mask.

    Each term is a mean over segments, with lengths in units of a segment or of their spacing.
    """
    for name, weight in (
        ("stiffness", stiffness),
        ("alignment", alignment),
        ("repulsion", repulsion),
    ):
        check_range(name, weight, 0)
    front = propagate(pair.axes, pair.grid, pair.voxels[1], Metric(1.0))
    origins = pair.voxels[0][np.isfinite(front.costs[pair.voxels[0]])]
    if not len(origins):
        return ConnectorResult()
    muscle = _Muscle(pair, np.isfinite(front.costs))
    lines = _first_strands(pair, muscle, front, _farthest_points(pair, origins))
    length = float(lines.lengths.mean())
    count = int(np.clip(length / pair.grid.voxel_size.mean(), 8, 100))
    nodes = muscle.confined(
        resample(smooth(lines), points=count).points.reshape(-1, count, 3).astype(np.float64)
    )
    segment, spacing = length / (count - 1), np.sqrt(muscle.volume / length / pair.count)
    rate = 0.3 / (stiffness + alignment + repulsion + 1e-9)
    for _ in range(_ITERATIONS):
        moves = np.diff(nodes, axis=1)
        fibers = muscle.fibers((nodes[:, 1:] + nodes[:, :-1]) / 2, moves)
        # Stiffness pulls each segment shorter, and the fibers turn it their way.
        tensions = stiffness * 0.1 * moves + alignment * (
            moves - fibers * np.linalg.norm(moves, axis=2, keepdims=True)
        ) * np.linalg.norm(fibers, axis=2, keepdims=True)
        force = (
            np.diff(tensions, axis=1)
            + repulsion * 0.02 * segment * _repulsion(nodes, spacing)[:, 1:-1]
        )
        nodes[:, 1:-1] = muscle.confined(nodes[:, 1:-1] + rate * force)
    muscle.check(nodes, spacing)
    return ConnectorResult([Bundle(as_tracts(nodes))])


class _Muscle:
    """The voxels that strands may use."""

    def __init__(self, pair: Pair, inside: Array) -> None:
        self.pair, self.volume = pair, inside.sum() * pair.grid.voxel_volume
        outside = ~inside.reshape(pair.grid.shape, order="F")
        self.nearest = ndimage.distance_transform_edt(outside, pair.grid.voxel_size, False, True)
        # Muscle has an FA of about 0.2, so one voxel's v1 is noisy, but no FA is too low to count.
        self.voxels, field = np.flatnonzero(inside), pair.field
        masked = field.data * pair.image(inside, 0).data[..., None]
        blurred = ndimage.gaussian_filter(masked, _BLUR, axes=(0, 1, 2))
        self.tensors = TensorField(blurred, field.affine)

    def confined(self, points: Array) -> Array:
        """Move any point that is outside to just within the nearest voxel."""
        grid = self.pair.grid
        voxels = grid.to_voxels(points)
        rounded = np.clip(np.rint(voxels).astype(np.intp), 0, np.subtract(grid.shape, 1))
        nearest_inside = np.moveaxis(self.nearest[:, *np.moveaxis(rounded, -1, 0)], 0, -1)
        return grid.to_world(np.clip(voxels, nearest_inside - 0.49, nearest_inside + 0.49))

    def fibers(self, points: Array, headings: Array) -> Array:
        """Return v1 at points, signed along headings, or zero where there is none."""
        tensors = self.tensors.sample(points.reshape(-1, 3))
        values, vectors = decompose(tensors)
        v1 = (vectors[:, 0] * (values[:, :1] > 1.02 * values[:, 1:2])).reshape(points.shape)
        return v1 * np.sign(np.vecdot(v1, headings))[..., None]

    def check(self, nodes: Array, spacing: float) -> None:
        """Report strands that do not follow the fibers, or that leave much of the muscle empty."""
        moves = np.diff(nodes, axis=1)
        moves /= np.linalg.norm(moves, axis=2, keepdims=True) + 1e-9
        fibers = self.fibers((nodes[:, 1:] + nodes[:, :-1]) / 2, moves)
        angles = np.degrees(np.arccos(np.vecdot(fibers, moves).clip(0, 1)))
        astray = (angles > _ASTRAY).mean()
        reach = max(1.5 * spacing, self.pair.grid.voxel_size.max())
        distances = spatial.KDTree(nodes.reshape(-1, 3)).query(self.pair.centers(self.voxels))[0]
        empty = (distances > reach).mean()
        if max(astray, empty) > _POOR:
            notice(
                "Routes",
                f"The strands run over {_ASTRAY:g} degrees from the fibers for {astray:.0%} of "
                f"their length, and leave {empty:.0%} of the muscle empty. In a pennate muscle, "
                "fibers run between its aponeuroses, not its ends: give those as the regions.",
            )


def _farthest_points(pair: Pair, voxels: Array) -> Array:
    """Choose points evenly over the origin's cross-section, by farthest point sampling."""
    random = np.random.default_rng(pair.seed)
    voxels = random.choice(voxels, 30 * pair.count)
    points = (
        pair.centers(voxels)
        + random.uniform(-0.49, 0.49, (len(voxels), 3)) @ pair.grid.affine[:3, :3].T
    )
    along = pair.centers(pair.voxels[1]).mean(axis=0) - points.mean(axis=0)
    flat = points - np.outer(points @ along, along) / (along @ along + 1e-12)
    chosen, nearest = (
        [],
        np.linalg.norm(flat - flat.mean(axis=0), axis=1).max()
        - np.linalg.norm(flat - flat.mean(axis=0), axis=1),
    )
    for n in range(pair.count):
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(
            nearest if n else np.inf, np.linalg.norm(flat - flat[chosen[-1]], axis=1)
        )
    return points[chosen]


def _first_strands(pair: Pair, muscle: _Muscle, front: Front, points: Array) -> Tractogram:
    """Follow the fibers toward the insertion, which settles where each strand ends."""
    distances = Image(
        front.costs.reshape(pair.grid.shape, order="F")[tuple(muscle.nearest)], pair.grid.affine
    )
    downhill = Image(
        -np.moveaxis(np.array(np.gradient(distances.data)), 0, -1) @ pair.grid._inverse[:3, :3],
        pair.grid.affine,
    )
    step, trail = float(pair.grid.voxel_size.min()) / 2, [points]
    for _ in range(int(3 * distances.sample(points).max() / step) + 1):
        toward = downhill.sample(points, outside=0)
        directions = muscle.fibers(points, toward)
        directions = np.where(
            (directions * toward).sum(axis=1, keepdims=True) > 0.2, directions, toward
        )
        going = distances.sample(points, interpolation="nearest", outside=0) > 0
        points = muscle.confined(points + step * directions * going[:, None])
        trail.append(points)
    lines = []
    for line, last in zip(np.swapaxes(trail, 0, 1), pair.voxels_at(points), strict=True):
        # The front's path completes a strand that got stuck.
        lines.append(np.vstack([line, pair.centers(np.array(front.path(last)))[1:]]))
    return Tractogram.from_streamlines(lines)


def _repulsion(nodes: Array, spacing: float) -> Array:
    """Return the repulsive force on each node from those of other strands within `spacing`."""
    flat = nodes.reshape(-1, 3)
    i, j = spatial.KDTree(flat).query_pairs(spacing, output_type="ndarray").T
    others = i // nodes.shape[1] != j // nodes.shape[1]
    i, j = i[others], j[others]
    gaps = flat[i] - flat[j]
    sizes = np.linalg.norm(gaps, axis=1, keepdims=True) + 1e-9
    forces, total = gaps / sizes * (1 - sizes / spacing), np.zeros_like(flat)
    np.add.at(total, i, forces)
    np.add.at(total, j, -forces)
    return total.reshape(nodes.shape)
