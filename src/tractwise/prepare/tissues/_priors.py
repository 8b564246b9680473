"""Where a brain's tissues are expected, from the MNI152 brain."""

from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import RegistrationError
from tractwise._runtime.types import Array, Bools
from tractwise.core.image import Image
from tractwise.io.images.mni152 import load_mni152, load_mni152_prior
from tractwise.registration.align import align

# Ellipsoids around the right thalamus, lentiform nucleus and caudate: centers and semi-axes in MNI
# mm, placed by a model. Within them, the gray matter prior draws the outline.
_NUCLEI = np.array(
    [[(12, -18, 7), (14, 18, 11)], [(24, 0, 1), (11, 21, 13)], [(13, 9, 10), (9, 18, 14)]]
)
_OUTLINE = 0.18, 0.32  # the prior over which a nucleus fades in; it is under 0.15 in the capsules
_MIN_CORRELATION = 0.7  # the least correlation with the template around the nuclei
_SPACING = 10.0  # mm


class Priors(NamedTuple):
    """Per brain voxel: the priors of CSF, gray and white matter, and its deep nuclei fraction."""

    tissues: Array
    nuclei: Array


def tissue_priors(t1: Image, inside: Bools) -> Priors | None:
    """Register the template to a bias-corrected T1; return None if it is not such a brain."""
    template = load_mni152()
    try:
        brain = Image(t1.data * inside, t1.affine)
        transform = align(template, brain, model="deformable", spacing=_SPACING)
    except RegistrationError:
        return None
    points = transform.to_moving(t1.grid.to_world(np.argwhere(inside)))
    mirrored = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
    radii = np.min(
        [np.linalg.norm((mirrored - center) / semi_axes, axis=1) for center, semi_axes in _NUCLEI],
        axis=0,
    )
    around = radii < 1.3
    observed, expected = t1.data[inside][around], template.sample(points[around], outside=0)
    if (
        around.sum() < 100
        or not np.cov(observed, expected)[0, 1] > _MIN_CORRELATION * observed.std() * expected.std()
    ):
        return None
    gray, white = (load_mni152_prior(kind).sample(points, outside=0) for kind in ("gm", "wm"))
    nuclei = np.interp(gray, _OUTLINE, (0, 1)) * np.interp(radii, (0.95, 1.05), (1, 0))
    return Priors(np.array([np.maximum(1 - gray - white, 0), gray, white]), nuclei)
