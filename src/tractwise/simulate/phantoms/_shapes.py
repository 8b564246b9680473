"""What phantoms are built from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, spatial

from tractwise._runtime.errors import OptionError, check_range
from tractwise._runtime.types import Array, Bools

_SAMPLES_PER_RADIUS = 40


@dataclass(frozen=True, eq=False)
class Tube:
    """Fibers along a cubic spline, with flat ends.

    Attributes
    ----------
    points : array_like, shape (n, 3)
        Two or more world points, in mm, that the center line runs through. If the last is the
        first, the tube is a ring.
    radius : float
        In mm.
    half_height : float, optional
        Makes the section a rectangle: twice this along z (or along y, for a tube along z), and
        twice `radius` across. In mm.
    name : str
        Tubes of one name are one bundle.
    axial, radial : float
        The diffusivity along and across the fibers, in mm²/s.
    s0 : float
        The signal without diffusion weighting.
    """

    points: ArrayLike
    radius: float
    half_height: float | None = field(default=None, kw_only=True)
    name: str = field(default="bundle", kw_only=True)
    axial: float = field(default=1.7e-3, kw_only=True)
    radial: float = field(default=0.3e-3, kw_only=True)
    s0: float = field(default=1000.0, kw_only=True)

    def __post_init__(self) -> None:
        points = np.array(self.points, dtype=np.float64)
        is_line = points.ndim == 2 and points.shape[1] == 3 and len(points) > 1
        if not (
            is_line and np.isfinite(points).all() and np.diff(points, axis=0).any(axis=1).all()
        ):
            raise OptionError(
                f"The tube {self.name!r} needs 2 or more different points of x, y, z."
            )
        check_range("A tube's radius", self.radius, 0, above=True)
        if self.half_height is not None:
            check_range("A tube's half_height", self.half_height, 0, above=True)
        check_range("A tube's radial diffusivity", self.radial, 0, 0.01)
        check_range("A tube's axial diffusivity", self.axial, self.radial, 0.01)
        check_range("A tube's s0", self.s0, 0)
        object.__setattr__(self, "points", points)

    @property
    def _is_ring(self) -> bool:
        points = np.asarray(self.points)
        return bool(np.abs(points[0] - points[-1]).max() < 1e-9)

    @property
    def _reach(self) -> float:
        return float(np.hypot(self.radius, self.half_height or 0))

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """Return close points of the center line, and its unit tangents there."""
        points = np.array(self.points)
        points[-1] = points[0] if self._is_ring else points[-1]
        knots = arc_lengths(points)
        spline = interpolate.CubicSpline(
            knots, points, bc_type="periodic" if self._is_ring else "not-a-knot"
        )
        count = int(np.clip(_SAMPLES_PER_RADIUS * knots[-1] / self.radius, 200, 20_000))
        along = np.linspace(0, knots[-1], count)
        tangents = spline(along, 1)
        return spline(along), tangents / np.linalg.norm(tangents, axis=1, keepdims=True)

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self._curve[0], leafsize=32)

    def _near(self, points: Array, margin: float) -> Bools:
        line, reach = self._curve[0], self._reach + margin
        near = ((points > line.min(axis=0) - reach) & (points < line.max(axis=0) + reach)).all(1)
        near[near] = np.isfinite(self._tree.query(points[near], distance_upper_bound=reach)[0])
        return near

    def _locate(self, points: Array) -> Array:
        """Return the nearest point of `_curve` for each point within the tube, else -1."""
        line, tangents = self._curve
        nearest = self._tree.query(points, distance_upper_bound=self._reach)[1]
        nearest[nearest == len(line)] = -1
        for end, outward in () if self._is_ring else ((0, -1), (len(line) - 1, 1)):
            at_end = np.flatnonzero(nearest == end)
            nearest[at_end[(points[at_end] - line[end]) @ tangents[end] * outward > 0]] = -1
        if self.half_height is not None:
            inside = np.flatnonzero(nearest >= 0)
            offsets, directions = points[inside] - line[nearest[inside]], tangents[nearest[inside]]
            side = np.cross(
                directions, np.where(np.abs(directions[:, 2:]) < 0.99, (0, 0, 1), (0, 1, 0))
            )
            side /= np.linalg.norm(side, axis=1, keepdims=True)
            across, up = (
                np.abs((offsets * axis).sum(axis=1)) for axis in (side, np.cross(side, directions))
            )
            nearest[inside[(across > self.radius) | (up > self.half_height)]] = -1
        return nearest


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """Isotropic tissue, CSF or a lesion, with its axes along those of the world.

    Attributes
    ----------
    center : array_like, shape (3,)
        World mm.
    radii : float or array_like, shape (3,)
        In mm.
    diffusivity : float
        In mm²/s: about 0.8e-3 for gray matter and 3e-3 for CSF.
    s0 : float
        The signal without diffusion weighting.
    fraction : float
        The volume fraction that it takes from whatever was there before.
    """

    center: ArrayLike
    radii: ArrayLike
    diffusivity: float = field(default=0.8e-3, kw_only=True)
    s0: float = field(default=1000.0, kw_only=True)
    fraction: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        center, radii = (np.array(x, dtype=np.float64) for x in (self.center, self.radii))
        if center.shape != (3,) or radii.shape not in ((), (3,)) or not (radii > 0).all():
            raise OptionError("An ellipsoid needs a center of x, y, z, and 1 or 3 radii above 0.")
        check_range("An ellipsoid's diffusivity", self.diffusivity, 0, 0.01)
        check_range("An ellipsoid's s0", self.s0, 0)
        check_range("An ellipsoid's fraction", self.fraction, 0, 1)
        object.__setattr__(self, "center", center)
        object.__setattr__(self, "radii", radii * np.ones(3))

    def _fractions(self, centers: Array, offsets: Array) -> Array:
        """Return its volume fraction at each voxel's sample points, shape (voxels, points)."""
        radii = np.asarray(self.radii)
        centers, offsets = (centers - np.asarray(self.center)) / radii, offsets / radii
        distances = np.linalg.norm(centers, axis=1)
        inside = np.repeat(distances[:, None] <= 1, len(offsets), axis=1)
        rim = np.abs(distances - 1) <= np.linalg.norm(offsets, axis=1).max()
        inside[rim] = ((centers[rim, None] + offsets) ** 2).sum(axis=2) <= 1
        return inside * np.float32(self.fraction)


def arc_lengths(points: Array) -> Array:
    """Return how far along a line each of its points lies."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
