"""The diffusion weighting of each volume."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tractwise._runtime.errors import GradientError, check_range
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid, bvec_frame

B0_THRESHOLD = 50.0
GYROMAGNETIC_RATIO = 2.6751532e8  # of protons in water, in rad/s/T
_SHELL_GAP = 80.0  # s/mm²; scanners scatter the b-values of one shell by less
_SAME_DIRECTION = np.cos(np.radians(1.0))


class Shell(NamedTuple):
    """Volumes of about the same b-value: their mean `b` in s/mm², and their indices."""

    b: float
    volumes: Array


@dataclass(frozen=True, eq=False, repr=False)
class Gradients:
    """A gradient table in world axes.

    Attributes
    ----------
    bvals : ndarray, shape (n,)
        b-values in s/mm².
    directions : ndarray, shape (n, 3)
        World RAS+ vectors, scaled to length 1 on creation. A b0 may have 0 0 0.
    b0_threshold : float
        Volumes up to this b-value, in s/mm², count as unweighted.
    timing : ndarray, shape (n, 2), or None
        Each volume's pulse duration δ and separation Δ in seconds, where they are known.
    echo_times : ndarray, shape (n,), or None
        Each volume's TE in seconds, where a Camino scheme gives it.
    """

    bvals: Array
    directions: Array
    _: KW_ONLY
    b0_threshold: float = B0_THRESHOLD
    timing: Array | None = None
    echo_times: Array | None = None

    def __post_init__(self) -> None:
        check_range("b0_threshold", self.b0_threshold, 0)
        bvals = np.array(self.bvals, dtype=np.float64)
        directions = np.array(self.directions, dtype=np.float64)
        if bvals.ndim != 1 or directions.shape != (len(bvals), 3):
            raise GradientError(
                f"n b-values need directions of shape (n, 3); the shapes are {bvals.shape} "
                f"and {directions.shape}."
            )
        check_table(bvals, directions, self.b0_threshold)
        directions[~np.isfinite(directions).all(axis=1) | (bvals == 0)] = 0
        norms = np.linalg.norm(directions, axis=1)
        for volume in np.flatnonzero((norms == 0) & (bvals > self.b0_threshold)):
            raise GradientError(f"Volume {volume} has b={bvals[volume]:g} but no direction.")
        directions /= np.where(norms > 0, norms, 1)[:, None]
        object.__setattr__(self, "bvals", bvals)
        object.__setattr__(self, "directions", directions + 0.0)  # no negative zeros
        if self.timing is not None:
            object.__setattr__(self, "timing", _checked_timing(self.timing, bvals))
        if self.echo_times is not None:
            echo_times = np.array(self.echo_times, dtype=np.float64)
            if echo_times.shape != bvals.shape or not np.isfinite(echo_times).all():
                raise GradientError(f"echo_times must be {len(bvals)} numbers, one per volume.")
            object.__setattr__(self, "echo_times", echo_times)

    def __len__(self) -> int:
        return len(self.bvals)

    def __getitem__(self, volumes: Any) -> "Gradients":
        timing = None if self.timing is None else self.timing[volumes]
        return Gradients(
            self.bvals[volumes],
            self.directions[volumes],
            b0_threshold=self.b0_threshold,
            timing=timing,
            echo_times=None if self.echo_times is None else self.echo_times[volumes],
        )

    def __str__(self) -> str:
        return ", ".join(f"{len(shell.volumes)} at b={shell.b:.0f}" for shell in self.shells)

    def __repr__(self) -> str:
        return f"<Gradients: {self}>"

    @property
    def is_b0(self) -> Bools:
        """Which volumes are unweighted."""
        return self.bvals <= self.b0_threshold

    @cached_property
    def shells(self) -> list[Shell]:
        """The groups of similar b-value, lowest first. The b0 volumes form one."""
        order = np.argsort(self.bvals, kind="stable")
        gaps = (np.diff(self.bvals[order]) > _SHELL_GAP) & ~self.is_b0[order][1:]
        groups = np.split(order, np.flatnonzero(gaps | np.diff(self.is_b0[order])) + 1)
        return [Shell(float(self.bvals[group].mean()), np.sort(group)) for group in groups]

    @cached_property
    def repeats(self) -> list[Array]:
        """The groups of volumes that share a shell, their timing and, within 1 degree, an axis."""
        groups = []
        for _, remaining in self.shells:
            while len(remaining):
                cosines = np.abs(self.directions[remaining] @ self.directions[remaining[0]])
                same = cosines > _SAME_DIRECTION
                if self.timing is not None:
                    same &= np.isclose(self.timing[remaining], self.timing[remaining[0]]).all(
                        axis=1
                    )
                same |= self.is_b0[remaining]
                groups.append(remaining[same])
                remaining = remaining[~same]
        return sorted(groups, key=lambda group: group[0])


def as_gradients(table: Any, grid: Grid | None = None) -> Gradients:
    """Take DIPY's table as FSL's files for an image on `grid`, or without one as in world axes."""
    if isinstance(table, Gradients):
        return table
    if not hasattr(table, "bvecs"):
        raise GradientError(f"A gradient table is Gradients or DIPY's, not {type(table).__name__}.")
    directions = np.asarray(table.bvecs) @ (np.eye(3) if grid is None else bvec_frame(grid).T)
    timing: list[Any] = [getattr(table, name, None) for name in ("small_delta", "big_delta")]
    return Gradients(
        table.bvals,
        directions,
        b0_threshold=float(getattr(table, "b0_threshold", B0_THRESHOLD)),
        timing=None
        if any(x is None for x in timing)
        else np.column_stack([np.broadcast_to(x, len(directions)) for x in timing]),
    )


def _checked_timing(timing: Array, bvals: Array) -> Array:
    timing = np.array(timing, dtype=np.float64)
    if timing.shape != (len(bvals), 2):
        raise GradientError(f"timing must have the shape ({len(bvals)}, 2), not {timing.shape}.")
    duration, separation = timing.T
    for volume in np.flatnonzero(
        (bvals > 0) & ~((duration > 0) & (duration <= separation * 1.001) & (separation < 10))
    ):
        raise GradientError(
            f"Volume {volume} has pulses of δ={duration[volume]:g} s that are "
            f"Δ={separation[volume]:g} s apart. They must be in seconds, with δ above 0 and at "
            "most Δ."
        )
    return np.nan_to_num(timing)


def check_table(bvals: Array, vectors: Array, b0_threshold: float) -> None:
    """Refuse b-values and vectors that no scanner writes."""
    for volume in np.flatnonzero(~((bvals >= 0) & (bvals < 1e6))):
        raise GradientError(
            f"Volume {volume} has b={bvals[volume]:g}. b-values are 0 or more, in s/mm² "
            "(about 1000 for a clinical scan)."
        )
    for volume in np.flatnonzero(~(np.abs(vectors) < 1e9).all(axis=1) & (bvals > b0_threshold)):
        raise GradientError(
            f"Volume {volume} has b={bvals[volume]:g} but its direction is not a number: "
            f"{' '.join(f'{x:g}' for x in vectors[volume])}."
        )


def require_b0(gradients: Gradients, work: str) -> None:
    """Refuse a table without an unweighted volume."""
    if not gradients.is_b0.any():
        raise GradientError(
            f"{work} needs a b0 volume, but the lowest b is {gradients.bvals.min():g} and the "
            f"threshold is {gradients.b0_threshold:g} s/mm². If that volume is the unweighted "
            "one, raise `b0_threshold`."
        )


def require_weighted(gradients: Gradients, work: str) -> None:
    """Refuse a table without a weighted volume."""
    if gradients.is_b0.all():
        raise GradientError(
            f"{work} needs diffusion-weighted volumes, but the highest b is "
            f"{gradients.bvals.max():g}, under the b0 threshold of {gradients.b0_threshold:g}. "
            "b-values must be in s/mm²."
        )


def quadratic_terms(directions: Array) -> Array:
    """Return the rows whose dot product with xx, yy, zz, xy, xz, yz is ``g' D g``."""
    x, y, z = directions.T
    return np.stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z], axis=-1)


def independent_directions(gradients: Gradients) -> int:
    """Count how many of a tensor's six elements the directions can tell apart."""
    design = quadratic_terms(gradients.directions[~gradients.is_b0])
    if not len(design):
        return 0
    singular = np.linalg.svd(design, compute_uv=False)
    return int((singular > 0.01 * singular[0]).sum())  # near-copies count once
