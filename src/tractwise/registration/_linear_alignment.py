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
_SCALE_FACTORS = (1, 0.85, 1.18)
_GOOD_AGREEMENT = 0.15  # an inner edge agreement at which no other initial rotation is tried


def finest_scale(moving: MaskedPyramid, fixed: MaskedPyramid) -> float:
    """Return the finest useful scale in mm: the coarser of the two voxel sizes."""
    return max(moving.voxel, fixed.voxel)


def align_linearly(
    moving: MaskedPyramid, fixed: MaskedPyramid, model: str, start: Array | None, *, local: bool
) -> Array:
    """Return the matrix from fixed to moving, for the linear part of a model.

    Mutual information has the wider capture range and does the coarse levels. With `local`,
    local correlation does the fine ones, since it is not drawn to a wrong outline.
    """
    finest = finest_scale(moving, fixed)
    radius = min(fixed.motions.radius, moving.motions.radius)
    coarse, middle, fine = (
        _Level(moving, fixed, max(finest, radius / parts), count, local and parts > 11)
        for parts, count in ((7, 3000), (11, 8000), (16, 25_000))
    )
    parameterizations = _parameterizations(moving, fixed, model)

    def refine(matrix: Array) -> _Attempt:
        for level in middle, middle, fine:
            matrix = level.search(parameterizations[0], matrix, 30)[0]
        return fine.judge(matrix)

    def refine_rigid_first(matrix: Array) -> _Attempt:
        """Scale and shear only at the fine level, where a brain is less drawn to a scalp."""
        for level, parameterization in (
            (middle, fixed.motions),
            (fine, fixed.motions),
            (fine, parameterizations[0]),
        ):
            matrix = level.search(parameterization, matrix, 30)[0]
        return fine.judge(matrix)

    def attempt(matrix: Array) -> _Attempt:
        return coarse.judge(coarse.search(fixed.motions, matrix, 25)[0])

    def best_of(starts: list[Array], kept: int) -> _Attempt:
        best_starts = [
            result.matrix for result in sorted(run_all(attempt, starts), key=_cost_of)[:kept]
        ]
        factors = () if model == "rigid" else _SCALE_FACTORS
        scaled = [_scaled(matrix, fixed, factor) for matrix in best_starts for factor in factors]
        return min(run_all(refine_rigid_first, best_starts) + run_all(refine, scaled), key=_cost_of)

    if start is not None:
        best = min(refine(start), refine_rigid_first(start), key=_cost_of)
    else:
        best = min(
            run_all(refine_rigid_first, [np.eye(4), attempt(np.eye(4)).matrix]), key=_cost_of
        )
        for rotations, kept in (Rotation.from_rotvec(_TILTS), 1), (Rotation.create_group("I"), 4):
            other = best_of(_centered(moving, fixed, rotations), kept)
            # A symmetric object fits in many poses, and then its scanner position decides.
            best = other if _cost_of(other) < _cost_of(best) - 0.02 else best
            if best.agreement.reaches(_GOOD_AGREEMENT):
                break
    last = _Level(moving, fixed, finest, 120_000, local)
    result = run_all(
        lambda kind: last.search(kind, last.search(kind, best.matrix)[0]), parameterizations
    )
    return min(result, key=lambda one: one[1])[0]


class _Attempt(NamedTuple):
    matrix: Array
    agreement: Agreement


def _cost_of(attempt: _Attempt) -> float:
    return -attempt.agreement.merit


class _Level:
    """One pyramid level of the fixed and moving images."""

    def __init__(
        self, moving: MaskedPyramid, fixed: MaskedPyramid, scale: float, count: int, local: bool
    ) -> None:
        near = fixed.near(scale)
        points = scattered_points(near.data, near.affine, count)
        self.points = points[covers(near, points)]
        self.fixed_values = fixed.level(scale).read(self.points)[0]
        self.moving, self.fixed, self.scale = moving, fixed, scale
        point_spacing = (near.data.sum() * near.grid.voxel_volume / count) ** (1 / 3)
        self.window = max(2 * scale, 2.2 * point_spacing) if local else None

    def judge(self, matrix: Array) -> _Attempt:
        return _Attempt(matrix, agreement(self.moving, self.fixed, Transform(matrix), self.scale))

    def search(
        self, parameterization: AffineParameters, matrix: Array, steps: int = 60
    ) -> tuple[Array, float]:
        overlap = covers(self.moving.near(self.scale), apply_affine(matrix, self.points))
        if overlap.sum() < 100 or not is_plausible(matrix):
            return matrix, 0.0
        points = self.points[overlap]
        metric = LocalCorrelation(points, self.window) if self.window else MattesMutualInformation()
        cost = matrix_cost(
            self.moving.level(self.scale), points, self.fixed_values[overlap], metric
        )
        parameters, value = parameterization.search(
            cost, parameterization.parameters(matrix), self.scale, steps=steps
        )
        result = parameterization.matrices(parameters)
        return (result, value) if is_plausible(result) else (matrix, 0.0)


def is_plausible(matrix: Array) -> bool:
    """Tell whether a transform has no reflection and scales by a factor of 0.5 to 2."""
    stretches = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    return bool(np.linalg.det(matrix) > 0 and stretches[0] < 2 and stretches[2] > 0.5)


def _scaled(matrix: Array, fixed: MaskedPyramid, factor: float) -> Array:
    zoom = np.diag([factor, factor, factor, 1.0])
    zoom[:3, 3] = (1 - factor) * fixed.motions.center
    return matrix @ zoom


def _parameterizations(
    moving: MaskedPyramid, fixed: MaskedPyramid, model: str
) -> list[AffineParameters]:
    """Return the model's parameterization; for "scaled", one along each image's axes."""
    rigid = fixed.motions
    if model == "scaled":
        return [
            replace(rigid, stretches=np.einsum("in,jn->nij", axes, axes), stretch_last=is_last)
            for axes, is_last in ((rigid.axes, False), (moving.motions.axes, True))
        ]
    identity = np.eye(3)
    pairs = [np.outer(identity[i], identity[j]) for i in range(3) for j in range(i + 1)]
    stretches = np.array([(pair + pair.T) / 2 for pair in pairs])
    return [rigid if model == "rigid" else replace(rigid, stretches=stretches)]


def _centered(moving: MaskedPyramid, fixed: MaskedPyramid, rotations: Rotation) -> list[Array]:
    """Return a transform per rotation that aligns the centroids of the two foregrounds."""
    matrices = np.tile(np.eye(4), (len(rotations), 1, 1))
    matrices[:, :3, :3] = rotations.as_matrix()
    matrices[:, :3, 3] = moving.motions.center - rotations.apply(fixed.motions.center)
    return list(matrices)
