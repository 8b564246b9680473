"""What a preset describes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tractwise.core.grid import Grid
from tractwise.simulate.phantoms._shapes import Ellipsoid, Tube


class Layout(NamedTuple):
    """A phantom's shapes, and the acquisition that it has unless another is asked for."""

    tubes: Sequence[Tube]
    grid: Grid
    tissue: Sequence[Ellipsoid] = ()
    lesions: Sequence[Ellipsoid] = ()
    directions: int = 30
    b: float = 1000.0


def centered_grid(shape: tuple[int, int, int], voxel_size: float = 2.0) -> Grid:
    """Return an RAS grid around the origin."""
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = -voxel_size * (np.array(shape) - 1) / 2
    return Grid(shape, affine)


def everywhere(diffusivity: float = 0.8e-3) -> list[Ellipsoid]:
    """Return isotropic tissue that fills any grid."""
    return [Ellipsoid((0, 0, 0), 1e6, diffusivity=diffusivity)]
