"""One entry for all segmentation methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError
from tractwise._runtime.public import options_of
from tractwise.core.image import Image
from tractwise.core.scale import anatomy_scale, notice_scale
from tractwise.core.tensor_field import TensorField
from tractwise.segmentation.methods import SEGMENTERS


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A bundle as a mask.

    Attributes
    ----------
    mask : Image
        On the tensors' grid.
    learned : mapping
        For ``tubular``, Watson's ``concentration``. For ``learned``, the ``weights`` of the
        distances, their kernel's ``alignment`` and the ``threshold``; for a tract, those against
        other fibers.
    """

    mask: Image
    learned: Mapping[str, Any]


@options_of(SEGMENTERS)
@papers.cites(*SEGMENTERS.papers)
def segment(tensors: TensorField, *, method: str | None = None, **options: Any) -> Segmentation:
    """Find the voxels of a bundle, from one fiber of it [1]_ or from a sample of its tissue [2]_.

    Parameters
    ----------
    tensors : TensorField
        Only voxels of its mask are taken.
    method : {"tubular", "learned"}, optional
        By default the one whose input is given.
    **options
        For ``tubular``: `fiber`, a Tractogram, whose most central streamline is used; `radius`,
        the most mm from it (10); `weight`, Niethammer's λ per mm, of the data against the surface
        area (0.7); and `turning`, whether directions are judged against the fiber's own (True).
        The default `radius`, and the mm that `weight` is per, follow the size of the anatomy.
        For ``learned``: `positive`, a region within the bundle; `negative`, regions outside it,
        beside random samples of the mask and of its other fibers; `tolerance`, the SDs above the
        mean distance within `positive` up to which a voxel joins (1); and `seed`.

    Returns
    -------
    Segmentation
    """
    if method is None and not {"fiber", "positive"} & options.keys():
        raise OptionError("Give a `fiber` of the bundle, or a `positive` sample of its voxels.")
    method = method or ("learned" if "positive" in options else "tubular")
    notice_scale(anatomy_scale(tensors.mask))
    inside, learned = SEGMENTERS.get(method, **options)(tensors)
    return Segmentation(Image(inside, tensors.affine, method), learned)
