"""A quick estimate of head motion between volumes."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.quality.mask import mask_for

_VOXELS = 48  # across the image that is compared
_SAMPLE = 6000


@dataclass(frozen=True, eq=False)
class Motion:
    """How far each volume lies from its place; NaN where that cannot be told.

    Attributes
    ----------
    translations : ndarray, shape (volumes, 3)
        The translation of the mask's center, in world mm.
    rotations : ndarray, shape (volumes, 3)
        About the world axes, in degrees.
    displacements : ndarray, shape (volumes,)
        The root mean square movement of the mask's voxels, in mm.
    """

    translations: Array
    rotations: Array
    displacements: Array


def estimate_motion(scan: Scan, *, mask: Region | None = None) -> Motion:
    """Estimate rigid motion from the outline of the head. Eddy currents count as motion.

    Parameters
    ----------
    scan : Scan
        It is not changed. Under 8 slices, a mask that fills the image, or a volume alone in its
        shell, gives NaN.
    mask : Image or Sphere, optional
        What should hold still; by default the brain mask.

    Returns
    -------
    Motion
        Against the mean of each shell.
    """
    parameters = np.full((len(scan.gradients), 7), np.nan)
    shrink, inside, grid = _coarse(scan, mask)
    for _, volumes in scan.gradients.shells:
        if len(volumes) > 1 and _has_outline(inside):
            images = run_all(
                lambda v: _outline(_downsampled(scan.data[..., v], shrink), inside), volumes
            )
            parameters[volumes] = _register(images, inside, grid)
    return Motion(parameters[:, :3], np.degrees(parameters[:, 3:6]), parameters[:, 6])


def b0_offset(scan: Scan, mask: Region | None) -> float:
    """Return the mm between the outlines of the b0 and of the weighted volumes; 0 if it has none.

    CSF rims the brain in the b0 alone, which accounts for up to 4 mm in an adult.
    """
    shrink, inside, grid = _coarse(scan, mask)
    if not _has_outline(inside):
        return 0.0
    b0, dwi = (_outline(_downsampled(x.data, shrink), inside) for x in (scan.b0, scan.mean_dwi))
    return float(np.linalg.norm(_register([b0, b0, dwi], inside, grid)[2, :3]))


def _coarse(scan: Scan, mask: Region | None) -> tuple[Array, Bools, Grid]:
    """Return the factors by which images are downsampled, and the mask and grid at that size."""
    shrink = np.maximum(
        np.rint(max(scan.voxel_size * scan.grid.shape) / _VOXELS / scan.voxel_size), 1
    )
    shrink = np.minimum(shrink, np.maximum(np.array(scan.grid.shape) // 8, 1)).astype(int)
    inside = _downsampled(mask_for(scan, mask).data.astype(np.float32), shrink) > 0.5
    return shrink, inside, Grid(inside.shape, scan.affine @ np.diag([*shrink, 1]))


def _has_outline(inside: Bools) -> bool:
    """Without one, contrast that changes with the direction would pass for motion."""
    return bool(min(inside.shape) >= 8 and 0 < inside.mean() < 0.9)


def _downsampled(image: Array, factors: Array) -> Array:
    for axis, n in enumerate(factors):
        count = image.shape[axis] // n
        parts = [image[(slice(None),) * axis + (slice(k, count * n, n),)] for k in range(n)]
        with np.errstate(invalid="ignore", over="ignore"):
            image = sum(parts[1:], parts[0]) / n
    return np.nan_to_num(image, posinf=0, neginf=0)


def _outline(image: Array, inside: Bools) -> Array:
    """Flatten the tissue, whose contrast changes with the gradient's direction."""
    level = np.median(image[inside]) + 1e-30
    return ndimage.gaussian_filter(np.minimum(image / level, 0.8), 0.8, mode="nearest")


def _register(images: list[Array], inside: Bools, grid: Grid) -> Array:
    """Return each image's translation, rotation vector and RMS displacement, by Gauss-Newton."""
    target = np.median(images, axis=0)
    gradients = np.stack(np.gradient(target), axis=-1) @ grid._inverse[:3, :3]
    near = np.pad(ndimage.binary_dilation(inside, iterations=2)[1:-1, 1:-1, 1:-1], 1)
    voxels = np.argwhere(near)
    voxels = voxels[np.argsort(-np.linalg.norm(gradients[near], axis=1), kind="stable")[:_SAMPLE]]
    body = grid.to_world(np.argwhere(inside)[::7])
    center = body.mean(axis=0)
    offsets, gradients, fixed = (
        grid.to_world(voxels) - center,
        gradients[*voxels.T],
        target[*voxels.T],
    )
    jacobian = np.column_stack(
        [gradients, np.cross(offsets, gradients) / 50, fixed, np.ones(len(offsets))]
    )
    # The ridge holds still what the outline cannot tell, such as a rotation of a ball.
    normal = jacobian.T @ jacobian
    ridge = 1e-3 * np.trace(normal[:3, :3]) + 1e-6
    solver = np.linalg.solve(normal + ridge * np.eye(8), jacobian.T)[:6]

    def register(image: Array) -> Array:
        pose = np.zeros(6)
        for _ in range(12):
            points = Rotation.from_rotvec(pose[3:]).apply(offsets) + center + pose[:3]
            moving = ndimage.map_coordinates(
                image, grid.to_voxels(points).T, order=1, mode="nearest"
            )
            step = solver @ (fixed - moving)
            pose += step / (1, 1, 1, 50, 50, 50)
            if np.abs(step).max() < 0.02:
                break
        displacements = (
            Rotation.from_rotvec(pose[3:]).apply(body - center) + pose[:3] - (body - center)
        )
        return np.append(pose, np.sqrt((displacements**2).sum(axis=1).mean()))

    return np.array(run_all(register, images))
