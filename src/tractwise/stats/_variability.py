"""How much repeated scans of one head disagree: the yardstick of a distortion correction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError
from tractwise.core.image import Image
from tractwise.core.regions import Region, contains
from tractwise.core.tensor_field import TensorField


@dataclass(frozen=True, eq=False)
class Variability:
    """Standard deviations over scans, on the first one's grid.

    Attributes
    ----------
    fa_sd : Image
        Unitless.
    trace_sd : Image
        In mm²/s.
    mask : Image
        Where all the scans have tensors; elsewhere the maps are 0.
    """

    fa_sd: Image
    trace_sd: Image
    mask: Image

    @property
    def medians(self) -> dict[str, float]:
        """The median of each map over the mask. Lower is better."""
        return {
            x.name: float(np.median(x.data[self.mask.data])) for x in (self.fa_sd, self.trace_sd)
        }


@papers.cites(papers.WU_2008)
def variability(fields: Sequence[TensorField], *, mask: Region | None = None) -> Variability:
    """Map the SD of FA and of the trace over scans, such as those of differing phase encoding [1]_.

    Parameters
    ----------
    fields : sequence of TensorField
        Two or more. They are matched by their affines, and not registered.
    mask : Image or Sphere, optional
        Count only what lies within. Use one mask for all the corrections that are compared.

    Returns
    -------
    Variability
    """
    if len(fields) < 2:
        raise OptionError(f"A standard deviation needs two scans or more, not {len(fields)}.")
    grid = fields[0].grid
    points = grid.centers()
    inside = np.ones(grid.shape, dtype=bool) if mask is None else contains(mask, points)
    for field in fields:
        inside[inside] = field.mask.sample(points[inside], outside=0) > 0.999
    if not inside.any():
        raise DataError("The scans have no voxel in common. Align them first.")
    maps = []
    for name in "fa", "trace":
        sd = np.zeros(grid.shape, np.float32)
        sd[inside] = np.std([f.map(name).sample(points[inside]) for f in fields], axis=0, ddof=1)
        maps.append(Image(sd, grid.affine, f"{name}_sd"))
    return Variability(maps[0], maps[1], Image(inside, grid.affine, "mask"))
