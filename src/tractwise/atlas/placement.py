"""The initial registration of an atlas to a patient."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tractwise._runtime.errors import RegistrationError
from tractwise.core.atlas import Atlas
from tractwise.core.image import Image
from tractwise.core.regions import Region, rasterize
from tractwise.core.resampling import at_places
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram, owners, ranges
from tractwise.core.transform import Transform
from tractwise.registration.align import align

MIN_COVERAGE = 0.4  # of a bundle, for it to count as in the scan
_SPACING = 12.0  # mm between B-spline control points: stiff enough not to close up a lesion


def align_atlas(atlas: Atlas, tensors: TensorField, lesions: Sequence[Region] = ()) -> Transform:
    """Register an atlas's reference image to the FA, with lesions masked out."""
    mask = None
    if lesions:
        hidden = np.any([rasterize(lesion, tensors.grid) for lesion in lesions], axis=0)
        mask = Image(tensors.mask.data & ~hidden, tensors.affine)
    try:
        return align(
            atlas.reference, tensors, model="deformable", spacing=_SPACING, fixed_mask=mask
        )
    except RegistrationError as error:
        raise RegistrationError(
            "The atlas could not be aligned to these tensors. They must be of a human head, and "
            "cover much of the brain. Otherwise give a `transform` from align, or a `bundle` that "
            "is already in place."
        ) from error


def trimmed(tracts: Tractogram, mask: Image) -> tuple[Tractogram, float]:
    """Cut off the ends that lie outside a mask; also return the fraction of points left."""
    inside = np.flatnonzero(mask.sample(tracts.points, interpolation="nearest", outside=0) > 0)
    lines, firsts, counts = np.unique(owners(tracts)[inside], return_index=True, return_counts=True)
    first, last = inside[firsts], inside[firsts + counts - 1]
    spans = np.zeros(len(tracts), dtype=int)
    spans[lines] = last - first + 1
    cut = at_places(tracts, ranges(first, spans[lines]), spans)
    kept = cut[(spans >= 2) & (spans >= 0.25 * tracts.point_counts)]
    return replace(kept, grid=mask.grid), len(kept.points) / max(len(tracts.points), 1)
