"""A fitted bundle, and where the data support it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tractwise._numerics.eigen import decompose
from tractwise._numerics.tensor_maps import fractional_anisotropy
from tractwise._runtime.types import Array, Bools
from tractwise.bundles.features import equidistant, even_sample, medoid, runs_backward
from tractwise.core.image import Image
from tractwise.core.scale import tract_scale
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram, offsets_from, owners, segment_lengths, tangents_of
from tractwise.core.transform import Transform

NODES = 50
_MIN_FA, _MAX_ANGLE = 0.2, 30.0


@dataclass(frozen=True, eq=False, repr=False)
class BundleFit:
    """A bundle in the patient. A point is supported where FA is 0.2 or more, and v1 within 30°.

    On ODFs, v1 stands for the peak that is nearest to the bundle's direction.

    Attributes
    ----------
    tracts : Tractogram
        With each point's ``angle`` to v1, in degrees, and its ``support``, 0 or 1.
    start : Tractogram
        The same points before the annealing.
    start_angle : float
        Their median angle to v1.
    placement : Transform
        The first alignment, with the atlas moving and the patient fixed.
    seen : float
        The fraction of the atlas's bundle that lies in the scan. The rest is cut off.
    """

    tracts: Tractogram
    start: Tractogram
    start_angle: float
    placement: Transform
    seen: float = field(default=1.0, kw_only=True)

    def __repr__(self) -> str:
        return f"<BundleFit of {len(self.tracts)} streamlines, {self.support:.0%} supported>"

    @property
    def angle(self) -> float:
        """The median angle to v1, in degrees."""
        return float(np.median(self.tracts.point_data["angle"]))

    @property
    def support(self) -> float:
        """The fraction of points that are supported."""
        return float(self.tracts.point_data["support"].mean())

    @cached_property
    def profile(self) -> dict[str, Any]:
        """For 50 stretches from end to end: the ``mm``, ``x``, ``y``, ``z`` and ``support``."""
        nodes, counts = self._nodes, np.bincount(self._nodes, minlength=NODES)
        columns = dict(zip("xyz", self.tracts.points.T, strict=True))
        columns["support"] = self.tracts.point_data["support"]
        filled = np.flatnonzero(counts)
        means = {
            name: np.interp(
                range(NODES), filled, np.bincount(nodes, values)[filled] / counts[filled]
            )
            for name, values in columns.items()
        }
        return {"mm": (np.arange(NODES) + 0.5) * self.tracts.lengths.mean() / NODES, **means}

    @cached_property
    def guesses(self) -> list[tuple[float, float]]:
        """The stretches, in mm along it, where under half of the points are supported."""
        edges = np.flatnonzero(np.diff(np.r_[0, self.profile["support"] < 0.5, 0]))
        millimeters = edges.reshape(-1, 2) * self.tracts.lengths.mean() / NODES
        return [(start, stop) for start, stop in millimeters.tolist()]

    @property
    def status(self) -> str:
        """``"supported"``, ``"partly a guess"`` or ``"mostly a guess"``.

        Partly means over 5 mm of its middle three fifths: ends in the cortex seldom have support.
        """
        if self.support < 0.5:
            return "mostly a guess"
        inner = self.profile["support"][NODES // 5 : -NODES // 5]
        guessed = (inner < 0.5).sum() * self.tracts.lengths.mean() / NODES
        return "partly a guess" if guessed > 5 * self._scale else "supported"

    def pieces(self, *, supported: bool) -> Tractogram:
        """Return the pieces of its streamlines that are supported, or those that are not."""
        is_supported, owner = self.tracts.point_data["support"] > 0, owners(self.tracts)
        segments = ((is_supported[:-1] & is_supported[1:]) == supported) & (owner[:-1] == owner[1:])
        first, last = np.flatnonzero(np.diff(np.r_[0, segments, 0])).reshape(-1, 2).T
        kept = np.r_[segments, False] | np.r_[False, segments]
        return Tractogram(
            self.tracts.points[kept], offsets_from(last - first + 1), grid=self.tracts.grid
        )

    @cached_property
    def transform(self) -> Transform:
        """The whole fit as a deformation, with the atlas moving and the patient fixed.

        It follows the mean of the moves near the bundle, and the first alignment far from it.
        """
        from scipy import ndimage

        from tractwise.registration.transforms.folding import without_folds

        assert self.tracts.grid is not None
        grid = self.tracts.grid.resized(np.maximum(self.tracts.grid.voxel_size, 3 * self._scale))
        voxels = np.clip(np.rint(grid.to_voxels(self.tracts.points)), 0, np.array(grid.shape) - 1)
        indices = np.ravel_multi_index(tuple(voxels.astype(int).T), grid.shape)
        terms = np.c_[self.start.points - self.tracts.points, np.ones(len(indices))].T
        sums = np.reshape(
            [np.bincount(indices, x, np.prod(grid.shape)) for x in terms], (4, *grid.shape)
        )
        size = grid.voxel_size / self._scale
        near, far = (ndimage.gaussian_filter(sums, (0, *mm / size)) for mm in (3.5, 12))
        blend = near + 0.1 * far
        field = blend[:3] / (blend[3] + 0.003 * far[3].max())
        points = grid.centers()
        field = np.moveaxis(without_folds(field.astype(np.float32), grid), 0, -1)
        linear = Transform(self.placement.matrix)
        shifts = linear.to_fixed(self.placement.to_moving(points + field)) - points
        displacement = Image(shifts, grid.affine)
        return replace(
            self.placement, displacement=displacement, fixed=self.tracts.grid, agreement=None
        )

    @cached_property
    def _scale(self) -> float:
        return tract_scale(self.tracts)

    @cached_property
    def _nodes(self) -> Array:
        """Each point's stretch, from the bundle's left, posterior or inferior end."""
        tracts, owner = self.tracts, owners(self.tracts)
        lines = equidistant(tracts, 8)
        sample = lines[even_sample(len(lines), 50)]
        middle = medoid(sample, sample)
        chord = middle[-1] - middle[0]
        middle = middle if chord[np.abs(chord).argmax()] > 0 else middle[::-1]
        arc = np.cumsum(np.r_[0, segment_lengths(tracts)[:-1]])
        fractions = (arc - arc[tracts.offsets[owner]]) / (tracts.lengths[owner] + 1e-9)
        fractions = np.where(runs_backward(lines, middle)[owner], 1 - fractions, fractions)
        return np.clip(fractions * NODES, 0, NODES - 1).astype(int)


def with_support(tracts: Tractogram, tensors: TensorField) -> Tractogram:
    """Give each point its angle to v1 and its support."""
    tangents = tangents_of(tracts)
    values, vectors = decompose(
        Image(tensors.data, tensors.affine).sample(tracts.points, outside=0)
    )
    cosines = np.abs((vectors[:, 0] * tangents).sum(axis=1)) / (
        np.linalg.norm(tangents, axis=1) + 1e-12
    )
    angles = np.where(values[:, 0] > 0, np.degrees(np.arccos(np.minimum(cosines, 1))), 90)
    fa = fractional_anisotropy(values)
    support: Bools = (fa >= _MIN_FA) & (angles <= _MAX_ANGLE)
    data = {"angle": angles.astype(np.float32), "support": support.astype(np.float32)}
    return replace(tracts, grid=tensors.grid, point_data={**tracts.point_data, **data})
