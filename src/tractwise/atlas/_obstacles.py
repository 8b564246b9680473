"""Regions that hold a bundle still, and lesions that it must go around."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tractwise._runtime.errors import DataError
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.passage import pack_region, passes_through
from tractwise.core.regions import Region, contains, region_bounds, region_name
from tractwise.core.scale import rescaled
from tractwise.core.tractogram import Tractogram, owners, segment_lengths

_THAW = 12.0  # mm from a frozen region, over which points become free
_DETOUR = 8.0  # mm along a streamline, over which a push is spread


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Some regions, with the signed distance to their surface in mm: negative within."""

    regions: Sequence[Region]
    distances: Image

    @classmethod
    def of(cls, regions: Sequence[Region], scale: float = 1.0) -> "Obstacle":
        """Compute the signed distance map around the regions, enlarged to adult size."""
        name, regions = region_name(regions[0]), rescaled(regions, 1 / scale)
        boxes = np.array([region_bounds(region) for region in regions])
        low, high = boxes[:, 0].min(axis=0) - _THAW - 6, boxes[:, 1].max(axis=0) + _THAW + 6
        size = max(1.0, float((high - low).prod() / 1e6) ** (1 / 3))
        affine = np.diag([size, size, size, 1])
        affine[:3, 3] = low + 0.01
        centers = Grid(tuple((high - low) // size + 2), affine).centers()
        inside = np.any([contains(region, centers) for region in regions], axis=0)
        if not inside.any():
            raise DataError(f"{name} is under {size * scale:.3g} mm thick. Give a larger one.")
        outer, inner = (ndimage.distance_transform_edt(x, size) for x in (~inside, inside))
        distances = np.where(inside, size / 2 - inner, outer - size / 2).astype(
            np.float32, order="F"
        )
        return cls(regions, Image(distances, affine))

    @property
    def margin(self) -> float:
        """The mm that cover the errors of the distances."""
        return 1.5 * float(self.distances.voxel_size[0])

    def distance(self, points: Array) -> Array:
        """Return the mm from the surface, or any large number if far."""
        return self.distances.sample(points, outside=1e3)

    def met_by(self, tracts: Tractogram) -> Bools:
        """Tell which streamlines run through."""
        return np.any(
            [passes_through(tracts, pack_region(region)) for region in self.regions], axis=0
        )


def mobility_of(points: Array, frozen: Obstacle | None) -> Array:
    """Return how freely each point moves: from 0 in a frozen region to 1."""
    if frozen is None:
        return np.ones(len(points))
    fraction = np.clip((frozen.distance(points) - frozen.margin) / _THAW, 0, 1)
    return fraction * fraction * (3 - 2 * fraction)


def pushed_aside(tracts: Tractogram, lesion: Obstacle, mobility: Array) -> Tractogram:
    """Bend the streamlines that meet a lesion around it, each on the side that is nearer."""
    points, owner = tracts.points.astype(np.float64), owners(tracts)
    offsets = np.eye(3) * lesion.margin
    for _ in range(120):
        penetration = np.maximum(lesion.margin - lesion.distance(points), 0) * (mobility > 0)
        lines = np.unique(owner[penetration > 0.1 * lesion.margin])
        if not len(lines):
            break
        near = np.flatnonzero(np.isin(owner, lines))
        gradients = np.zeros_like(points)
        for axis, offset in enumerate(offsets):
            gradients[near, axis] = lesion.distance(points[near] + offset) - lesion.distance(
                points[near] - offset
            )
        steps = segment_lengths(replace(tracts, points=points))
        for line in lines:
            rows = slice(*tracts.offsets[line : line + 2])
            width = _DETOUR / (steps[rows].mean() + 1e-3)
            points[rows] += mobility[rows, None] * _push(
                points[rows], penetration[rows], gradients[rows], width
            )
    return replace(tracts, points=points)


def _push(points: Array, penetration: Array, gradients: Array, width: float) -> Array:
    """Return a smooth shift across a streamline, of at most 1.5 mm."""
    along = np.gradient(points, axis=0) if len(points) > 1 else np.zeros((1, 3))
    along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-12
    # The small constant decides for one that runs through the very middle.
    outward = gradients + np.array([0.003, 0.005, 0.007])
    outward -= along * (outward * along).sum(axis=1, keepdims=True)
    outward *= (penetration / (np.linalg.norm(outward, axis=1) + 1e-12))[:, None]
    push = ndimage.gaussian_filter1d(outward, width, axis=0, mode="nearest")
    return push * min(penetration.max() + 0.1, 1.5) / (np.linalg.norm(push, axis=1).max() + 1e-12)
