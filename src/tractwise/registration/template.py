"""An unbiased group template: the mean shape and intensity of some images."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from tractwise._numerics.geometry.affine import apply_affine
from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError, check_choice, check_count, check_range
from tractwise._runtime.messages import report_progress
from tractwise._runtime.threads import in_order
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.transform import Transform
from tractwise.registration.align import align, require_3d
from tractwise.registration.methods import ALIGN_MODELS
from tractwise.registration.pyramid import MaskedPyramid
from tractwise.registration.warp import warp


@dataclass(frozen=True, eq=False)
class Template:
    """A group's mean image, and each member's transform to it.

    Attributes
    ----------
    image : Image
        In units of each member's mean brightness.
    transforms : list of Transform
        In the members' order, with the template as the fixed image. `warp` with ``inverse=True``
        carries a region from the template to a member.
    """

    image: Image
    transforms: list[Transform]


@papers.cites(papers.JOSHI_2004)
def build_template(
    images: Sequence[Image],
    *,
    model: str = "deformable",
    iterations: int = 3,
    voxel_size: float | None = None,
) -> Template:
    """Average a group by repeated registration to its own mean [1]_.

    After each round the mean transform is taken out, so the template has the mean shape. The
    order of the images has no effect.

    Parameters
    ----------
    images : sequence of Image
        Two or more, 3D and of one contrast.
    model : str, optional
        As for `align`.
    iterations : int, optional
        Rounds with that model, after two linear ones.
    voxel_size : float, optional
        Of the template, in mm; by default the members' median.

    Returns
    -------
    Template
    """
    check_choice("model", model, ALIGN_MODELS)
    check_count("iterations", iterations)
    if len(images) < 2:
        raise OptionError(f"A template needs two images or more, not {len(images)}.")
    if voxel_size is not None:
        check_range("voxel_size", voxel_size, 0.01)
    images = [require_3d(image, f"Image {n}") for n, image in enumerate(images)]
    # Registration can magnify the rounding of sums, so order the images by their contents.
    order = sorted(range(len(images)), key=lambda n: _fingerprint(images[n]))
    members = [images[n] for n in order]
    centers, intensities, extents = map(
        np.array, zip(*in_order(_image_statistics, members), strict=True)
    )
    size = voxel_size or float(np.median([image.grid.voxel_volume for image in members]) ** (1 / 3))
    grid = _grid_around(centers.mean(axis=0), 1.08 * extents.max(axis=0) + 2 * size, size)
    transforms = [Transform(_translation(center - centers.mean(axis=0))) for center in centers]
    template = _mean(members, intensities, transforms, grid)
    linear = "affine" if model == "deformable" else model
    rounds = [linear, linear, *[model] * iterations]
    for number, kind in enumerate(rounds):

        def register(
            n: int,
            kind: str = kind,
            fixed: Image = template,
            previous: list[Transform] = transforms,
            is_first: bool = not number,
        ) -> Transform:
            start = None if is_first else Transform(previous[n].matrix)
            return align(members[n], fixed, model=kind, initial=start)

        registered = []
        for transform in in_order(register, range(len(members))):
            registered.append(transform)
            report_progress(
                "Building the template", (number + len(registered) / len(members)) / len(rounds)
            )
        transforms = _centered(registered)
        template = _mean(members, intensities, transforms, grid)
    return Template(template, [transforms[order.index(n)] for n in range(len(images))])


def _fingerprint(image: Image) -> bytes:
    return hashlib.sha256(image.affine.tobytes() + image.data.tobytes()).digest()


def _image_statistics(image: Image) -> tuple[Array, float, Array]:
    """Return the foreground's centroid, mean intensity and half extent along x, y and z."""
    pyramid = MaskedPyramid.of(image)
    points = pyramid.image.grid.to_world(np.argwhere(pyramid.inside))
    center = pyramid.motions.center
    return (
        center,
        float(np.nanmean(np.abs(image.sample(points)))),
        np.abs(points - center).max(axis=0),
    )


def _grid_around(center: Array, extent: Array, size: float) -> Grid:
    shape = np.ceil(2 * extent / size)
    if shape.prod() > 2e8:
        raise OptionError(f"Voxels of {size:g} mm would make a template of {shape.prod():.0e}.")
    return Grid(
        tuple(shape), _translation(center - size * (shape - 1) / 2) @ np.diag([size, size, size, 1])
    )


def _translation(offset: Array) -> Array:
    return np.vstack([np.c_[np.eye(3), offset], (0, 0, 0, 1)])


def _mean(
    members: list[Image], intensities: Array, transforms: list[Transform], grid: Grid
) -> Image:
    """Average the members, each where it has voxels."""
    total = np.zeros((*grid.shape, 2), np.float32)
    for image, intensity, transform in zip(members, intensities, transforms, strict=True):
        both = np.stack(
            [np.nan_to_num(image.data / intensity), np.ones(image.shape)], -1, dtype="f4"
        )
        total += warp(
            Image(both, image.affine), replace(transform, fixed=None), reference=grid
        ).data
    return Image(total[..., 0] / np.maximum(total[..., 1], 1), grid.affine, "template")


def _centered(transforms: list[Transform]) -> list[Transform]:
    """Move the template's space so that the mean of the transforms is the identity."""
    matrices, mean = np.array([transform.matrix for transform in transforms]), np.eye(4)
    for _ in range(4):
        logs = [linalg.logm(np.linalg.inv(mean) @ matrix).real for matrix in matrices]
        mean = mean @ linalg.expm(np.mean(logs, axis=0))
    mean[3] = 0, 0, 0, 1
    matrices = matrices @ np.linalg.inv(mean)
    fields = [transform.displacement for transform in transforms if transform.displacement]
    if not fields:
        return [replace(t, matrix=matrix) for t, matrix in zip(transforms, matrices, strict=True)]
    grid = min((field.grid for field in fields), key=lambda grid: grid.voxel_volume)
    points, total = grid.centers(), np.zeros((*grid.shape, 3))
    for field in fields:
        total += Transform(np.eye(4), displacement=field).to_moving(points) - points
    before = Transform(mean, displacement=Image(total / len(fields), grid.affine)).to_fixed(points)
    centered = []
    for transform, matrix in zip(transforms, matrices, strict=True):
        displacements = apply_affine(np.linalg.inv(matrix), transform.to_moving(before)) - points
        centered.append(
            replace(transform, matrix=matrix, displacement=Image(displacements, grid.affine))
        )
    return centered
