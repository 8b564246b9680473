"""Streamlines as cosine series."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, check_count, check_range
from tractwise._runtime.threads import blocks, run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.resampling import resample
from tractwise.core.tractogram import Tractogram


@papers.cites(papers.CHUNG_2008)
@dataclass(frozen=True, eq=False, repr=False)
class CosineSeries:
    """Each coordinate of each streamline as a sum of 1 and √2 cos(l π t), over arc length t [1]_.

    The basis is orthonormal, so the distance between two sets of coefficients is the root mean
    square distance between the two curves, in mm. Indexing chooses streamlines.

    Attributes
    ----------
    coefficients : ndarray, shape (streamlines, degree + 1, 3)
        In world mm.
    grid : Grid or None
        The image that the streamlines belong to.
    """

    coefficients: Array
    grid: Grid | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        values = np.ascontiguousarray(self.coefficients, dtype=np.float32)
        if (
            values.ndim != 3
            or values.shape[1] < 1
            or values.shape[2] != 3
            or not np.isfinite(values).all()
        ):
            raise DataError(
                f"Coefficients must be finite, of shape (n, degree + 1, 3), not {values.shape}."
            )
        object.__setattr__(self, "coefficients", values)

    @classmethod
    def fit(cls, tracts: Tractogram, *, degree: int = 19) -> "CosineSeries":
        """Fit by least squares, at even spacing along each streamline, however few its points.

        Parameters
        ----------
        tracts : Tractogram
            Each streamline needs a point.
        degree : int, optional
            The highest l. 19 gives 60 numbers a streamline.
        """
        check_count("degree", degree)
        check_range("degree", degree, 1, 1000)
        if (tracts.point_counts == 0).any():
            raise DataError("A streamline with no points has no shape. Drop it with select.")
        count = 3 * degree + 7
        solver = np.linalg.pinv(_basis(np.linspace(0, 1, count), degree))
        bare = Tractogram(tracts.points, tracts.offsets)

        def fit_block(block: slice) -> Array:
            points = resample(bare[block], points=count).points.reshape(-1, count, 3)
            return (solver @ points).astype(np.float32)

        parts = run_all(fit_block, blocks(len(tracts), 2048))
        return cls(
            np.concatenate([np.zeros((0, degree + 1, 3), np.float32), *parts]), grid=tracts.grid
        )

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, which: Any) -> "CosineSeries":
        return replace(self, coefficients=self.coefficients[which].reshape(-1, self.degree + 1, 3))

    def __repr__(self) -> str:
        return f"<CosineSeries of {len(self):,} streamlines, degree {self.degree}>"

    @property
    def degree(self) -> int:
        """The highest l."""
        return self.coefficients.shape[1] - 1

    def tractogram(self, *, points: int = 64) -> Tractogram:
        """Evaluate the curves.

        Parameters
        ----------
        points : int, optional
            How many on each, at even steps of t.
        """
        check_count("points", points, 2)
        curves = (
            _basis(np.linspace(0, 1, points), self.degree).astype(np.float32) @ self.coefficients
        )
        return Tractogram(curves.reshape(-1, 3), np.arange(len(self) + 1) * points, grid=self.grid)

    def aligned(self, reference: "CosineSeries") -> "CosineSeries":
        """Reverse the streamlines that are nearer to a reference that way.

        Parameters
        ----------
        reference : CosineSeries
            One streamline, or one for each.
        """
        if reference.degree != self.degree or len(reference) not in (1, len(self)):
            raise DataError(
                f"The reference needs degree {self.degree}, and 1 or {len(self)} streamlines."
            )
        values = self.coefficients.copy()
        backward = (values[:, 1::2] * reference.coefficients[:, 1::2]).sum(axis=(1, 2)) < 0
        values[backward, 1::2] *= -1  # reversing negates the odd terms
        return replace(self, coefficients=values)

    def distances(self, reference: "CosineSeries") -> Array:
        """Return each streamline's root mean square distance from a reference, in mm.

        Parameters
        ----------
        reference : CosineSeries
            One streamline, or one for each. The nearer direction counts.
        """
        return np.linalg.norm(
            self.aligned(reference).coefficients - reference.coefficients, axis=(1, 2)
        )

    def mean(self) -> "CosineSeries":
        """Return the mean tract, with all streamlines oriented alike."""
        if not len(self):
            raise DataError("There are no streamlines to take the mean of.")
        odd = self.coefficients[:, 1::2].reshape(len(self), -1).astype(np.float64)
        principal = np.linalg.eigh(odd.T @ odd)[1][
            :, -1
        ]  # the same in any order and any directions
        mean = np.zeros((1, self.degree + 1, 3))
        mean[0, 1::2] = principal.reshape(-1, 3) * -np.sign(principal[np.abs(principal).argmax()])
        for _ in range(2):
            mean = self.aligned(CosineSeries(mean)).coefficients.mean(
                axis=0, keepdims=True, dtype=np.float64
            )
        return replace(self, coefficients=mean)

    def morphed(self, target: "CosineSeries", *, share: float = 1.0) -> "CosineSeries":
        """Move the streamlines along the displacement that registers each onto a target.

        Parameters
        ----------
        target : CosineSeries
            One streamline, or one for each. The displacement is the difference of coefficients.
        share : float, optional
            0 leaves them, but for their direction, and 1 lays them on the target.
        """
        check_range("share", share, 0, 1)
        start = self.aligned(target).coefficients
        return replace(self, coefficients=start + share * (target.coefficients - start))


def _basis(positions: Array, degree: int) -> Array:
    return np.cos(np.pi * np.outer(positions, range(degree + 1))) * np.sqrt([1] + [2] * degree)
