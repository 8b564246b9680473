"""The check that streamlines and an image are in the same space."""

from itertools import product

import numpy as np

from tractwise._runtime.errors import DataError
from tractwise._runtime.findings import notice
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid, describe_bounds, voxels_within
from tractwise.core.tractogram import Tractogram, owners, streamline_blocks


def count_outside(tracts: Tractogram, grid: Grid) -> tuple[int, int]:
    """Count the streamlines with any point, and with most points, beyond an image."""
    if voxels_within(grid, np.array(list(product(*tracts.bounds.T))))[1].all():
        return 0, 0

    def count(block: slice) -> Array:
        part = tracts[block]
        x, y, z = np.abs((grid.to_voxels(part.points) + 0.5) / grid.shape - 0.5).T > 0.5 + 1e-6
        outside = np.bincount(owners(part)[x | y | z], minlength=len(part))
        return np.array([(outside > 0).sum(), (2 * outside > part.point_counts).sum()])

    partly, mostly = sum(run_all(count, streamline_blocks(tracts)), np.zeros(2, dtype=int))
    return int(partly), int(mostly)


def notice_outside(tracts: Tractogram, name: str) -> None:
    """Tell of streamlines that leave their own image, if they have one of more than a voxel."""
    if tracts.grid is not None and max(tracts.grid.shape) > 1:
        partly = count_outside(tracts, tracts.grid)[0]
        if partly:
            notice(
                "Space",
                f"{partly} of the {len(tracts)} streamlines of {name} leave their image. All stay.",
            )


def check_overlap(tracts: Tractogram, grid: Grid, tracts_name: str, image_name: str) -> None:
    """Refuse streamlines that mostly lie beyond an image, and tell of a few that leave it."""
    partly, mostly = count_outside(tracts, grid)
    if 2 * mostly > len(tracts):
        raise DataError(
            f"{mostly / len(tracts):.0%} of the streamlines of {tracts_name} "
            f"({describe_bounds(tracts.bounds)}) lie outside {image_name} "
            f"({describe_bounds(grid.bounds)}). They are probably in another space."
        )
    if partly:
        notice(
            "Space",
            f"{partly} of the {len(tracts)} streamlines of {tracts_name} leave {image_name}.",
        )
