"""Rigid, 9-parameter and affine alignment of two images."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.transform import Transform
from tractwise.registration.metrics._agreement import Agreement, agreement
from tractwise.registration.metrics.correlation import LocalCorrelation
from tractwise.registration.metrics.mutual_information import MattesMutualInformation
from tractwise.registration.pyramid import MaskedPyramid, covers
from tractwise.registration.transforms.affine import AffineParameters, matrix_cost, scattered_points

_TILTS = np.radians(30) * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
_SIZES = (1, 0.85, 1.18)
_CONVINCING = 0.15  # an inner agreement at which no other way up needs trying


def finest_scale(moving: MaskedPyramid, fixed: MaskedPyramid) -> float:
    """Return the mm at which both images still have something to tell."""
    return max(moving.voxel, fixed.voxel)


def align_linearly(
    moving: MaskedPyramid, fixed: MaskedPyramid, model: str, start: Array | None, *, local: bool
) -> Array:
    """Return the matrix from fixed to moving, for the linear part of a model.

    Mutual information finds the way from afar. With `local`, local correlation takes the last
    steps, since it is not drawn to a wrong outline.
    """
    finest = finest_scale(moving, fixed)
    radius = min(fixed.motions.radius, moving.motions.radius)
    coarse, middle, fine = (
        _Level(moving, fixed, max(finest, radius / parts), count, local and parts > 11)
        for parts, count in ((7, 3000), (11, 8000), (16, 25_000))
    )
    families = _families(moving, fixed, model)

    def settle(matrix: Array) -> _Attempt:
        for level in middle, middle, fine:
            matrix = level.search(families[0], matrix, 30)[0]
        return fine.judge(matrix)

    def settle_gently(matrix: Array) -> _Attempt:
        """Stretch only at the fine scale, where a brain is less drawn to the other's scalp."""
        for level, family in (middle, fixed.motions), (fine, fixed.motions), (fine, families[0]):
            matrix = level.search(family, matrix, 30)[0]
        return fine.judge(matrix)

    def attempt(matrix: Array) -> _Attempt:
        return coarse.judge(coarse.search(fixed.motions, matrix, 25)[0])

    def best_of(starts: list[Array], kept: int) -> _Attempt:
        leaders = [found.matrix for found in sorted(run_all(attempt, starts), key=_worse)[:kept]]
        sizes = () if model == "rigid" else _SIZES
        sized = [_resized(matrix, fixed, size) for matrix in leaders for size in sizes]
        return min(run_all(settle_gently, leaders) + run_all(settle, sized), key=_worse)

    if start is not None:
        best = min(settle(start), settle_gently(start), key=_worse)
    else:
        best = min(run_all(settle_gently, [np.eye(4), attempt(np.eye(4)).matrix]), key=_worse)
        for turns, kept in (Rotation.from_rotvec(_TILTS), 1), (Rotation.create_group("I"), 4):
            other = best_of(_centered(moving, fixed, turns), kept)
            # A symmetric object fits in many ways, and then its place in the scanner decides.
            best = other if _worse(other) < _worse(best) - 0.02 else best
            if best.agreement.reaches(_CONVINCING):
                break
    last = _Level(moving, fixed, finest, 120_000, local)
    found = run_all(lambda kind: last.search(kind, last.search(kind, best.matrix)[0]), families)
    return min(found, key=lambda one: one[1])[0]


class _Attempt(NamedTuple):
    matrix: Array
    agreement: Agreement


def _worse(attempt: _Attempt) -> float:
    return -attempt.agreement.merit


class _Level:
    """Both images at one scale."""

    def __init__(
        self, moving: MaskedPyramid, fixed: MaskedPyramid, scale: float, count: int, local: bool
    ) -> None:
        near = fixed.near(scale)
        points = scattered_points(near.data, near.affine, count)
        self.points = points[covers(near, points)]
        self.wanted = fixed.probe(scale).read(self.points)[0]
        self.moving, self.fixed, self.scale = moving, fixed, scale
        apart = (near.data.sum() * near.grid.voxel_volume / count) ** (1 / 3)
        self.window = max(2 * scale, 2.2 * apart) if local else None

    def judge(self, matrix: Array) -> _Attempt:
        return _Attempt(matrix, agreement(self.moving, self.fixed, Transform(matrix), self.scale))

    def search(
        self, family: AffineParameters, matrix: Array, steps: int = 60
    ) -> tuple[Array, float]:
        shared = covers(self.moving.near(self.scale), apply_affine(matrix, self.points))
        if shared.sum() < 100 or not is_plausible(matrix):
            return matrix, 0.0
        points = self.points[shared]
        mismatch = (
            LocalCorrelation(points, self.window) if self.window else MattesMutualInformation()
        )
        cost = matrix_cost(self.moving.probe(self.scale), points, self.wanted[shared], mismatch)
        found, value = family.search(cost, family.parameters(matrix), self.scale, steps=steps)
        result = family.matrices(found)
        return (result, value) if is_plausible(result) else (matrix, 0.0)


def is_plausible(matrix: Array) -> bool:
    """Tell whether a transform neither mirrors, nor stretches or shrinks by over twice."""
    stretches = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    return bool(np.linalg.det(matrix) > 0 and stretches[0] < 2 and stretches[2] > 0.5)


def _resized(matrix: Array, fixed: MaskedPyramid, size: float) -> Array:
    zoom = np.diag([size, size, size, 1.0])
    zoom[:3, 3] = (1 - size) * fixed.motions.center
    return matrix @ zoom


def _families(moving: MaskedPyramid, fixed: MaskedPyramid, model: str) -> list[AffineParameters]:
    """Return the model's family; for scales, one along each image's axes."""
    rigid = fixed.motions
    if model == "scaled":
        return [
            replace(rigid, stretches=np.einsum("in,jn->nij", axes, axes), stretch_last=is_last)
            for axes, is_last in ((rigid.axes, False), (moving.motions.axes, True))
        ]
    ways = np.eye(3)
    pairs = [np.outer(ways[i], ways[j]) for i in range(3) for j in range(i + 1)]
    stretches = np.array([(pair + pair.T) / 2 for pair in pairs])
    return [rigid if model == "rigid" else replace(rigid, stretches=stretches)]


def _centered(moving: MaskedPyramid, fixed: MaskedPyramid, turns: Rotation) -> list[Array]:
    """Return the transforms that lay one body's middle on the other's, with each turn."""
    matrices = np.tile(np.eye(4), (len(turns), 1, 1))
    matrices[:, :3, :3] = turns.as_matrix()
    matrices[:, :3, 3] = moving.motions.center - turns.apply(fixed.motions.center)
    return list(matrices)
