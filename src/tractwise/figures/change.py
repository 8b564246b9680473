"""Pictures of a scan before and after its corrections."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PIL import Image as Picture

from tractwise._runtime.types import Array
from tractwise.core.image import Image
from tractwise.core.scale import anatomy_scale
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.figures.slices import mosaic, tight_bounds

if TYPE_CHECKING:
    from tractwise.prepare.correction.apply import Correction

_WHITE_FA = 0.3  # the report's caption says so
_FULL_COLOR = 10.0  # mm of displacement; the report's caption says so


class Change(NamedTuple):
    """A correction, with the scan and its tensors before it."""

    correction: "Correction"
    scan: Scan
    tensors: TensorField


def change_pictures(
    change: Change, scan: Scan, tensors: TensorField, bounds: Array, brightest: float
) -> dict[str, Callable[[], Picture.Image]]:
    """Return the function that draws each picture, by its name in the report."""
    row = partial(mosaic, bounds=bounds, count=6, margin=0.08)
    pictures: dict[str, Callable[[], Picture.Image]] = {
        f"color_{when}": partial(row, field.color_fa, window=(0, brightest), gamma=0.85)
        for when, field in (("before", change.tensors), ("after", tensors))
    }
    if change.correction.displacement is not None:
        inside = tensors.mask.data
        window = 0, float(np.quantile(scan.b0.data[inside], 0.97))
        outline = Image(inside.view(np.uint8), tensors.affine)
        for when, b0 in ("before", change.scan.b0), ("after", scan.b0):
            pictures[f"b0_{when}"] = partial(row, b0, window=window, gamma=0.7, outline=outline)
        full = _FULL_COLOR * anatomy_scale(tensors.mask)
        fraction = np.clip(change.correction.displacement.data / full, -1, 1)
        colors = np.stack(
            [1 + np.minimum(fraction, 0), 1 - np.abs(fraction), 1 - fraction.clip(0)], axis=-1
        )
        pictures["displacement"] = partial(row, Image(colors * inside[..., None], scan.affine))
    return pictures


def anatomy_pictures(t1: Image, tensors: TensorField) -> dict[str, Picture.Image]:
    """Draw the outline of high FA on a T1 that is aligned to it."""
    brain = t1.sample(tensors.grid.to_world(np.argwhere(tensors.mask.data)[::10]), outside=0)
    white = Image(tensors.fa.data * (0.5 / _WHITE_FA), tensors.affine)  # it is outlined at 0.5
    draw = partial(mosaic, t1, window=(0, 1.2 * float(np.quantile(brain, 0.98))), outline=white)
    bounds = tight_bounds(tensors.mask)
    middle = bounds.copy()
    middle[:, 0] = bounds[:, 0].mean() + np.ptp(bounds[:, 0]) * np.array([-0.15, 0.15])
    return {
        "t1_axial": draw(bounds, count=8, columns=4, margin=0.06),
        "t1_sagittal": draw(middle, plane="sagittal", count=3, columns=3, margin=0.06),
    }
