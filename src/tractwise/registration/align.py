"""Registration of a moving image to a fixed image."""

from dataclasses import replace

import numpy as np

from tractwise._runtime import papers
from tractwise._runtime.errors import (
    DataError,
    OptionError,
    RegistrationError,
    check_choice,
    check_range,
)
from tractwise._runtime.threads import run_all
from tractwise.core.image import Image
from tractwise.core.odf_field import OdfField
from tractwise.core.regions import Region
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.transform import Transform
from tractwise.registration._deformable import deform, intensity_metric
from tractwise.registration._linear_alignment import align_linearly, finest_scale, is_plausible
from tractwise.registration.methods import ALIGN_MODELS, METRICS
from tractwise.registration.metrics._agreement import Agreement, agreement
from tractwise.registration.metrics._divergence import divergence_metric
from tractwise.registration.pyramid import MaskedPyramid

Alignable = Image | Scan | TensorField | OdfField
_MIN_AGREEMENT = 0.08  # different heads reach 0.15 and more; wrong fits, up to 0.05


@papers.cites(papers.CHIANG_2008_REGISTRATION)
def align(
    moving: Alignable,
    fixed: Alignable,
    *,
    model: str = "rigid",
    metric: str = "correlation",
    moving_mask: Region | None = None,
    fixed_mask: Region | None = None,
    initial: Transform | None = None,
    spacing: float | None = None,
) -> Transform:
    """Register a moving image to a fixed image of the same or another contrast.

    The search starts from the scanner positions, from the aligned centroids, and if need be
    from rotations that cover all orientations.

    Parameters
    ----------
    moving, fixed : Image, Scan, TensorField or OdfField
        A scan counts as its mean b0, tensors as their FA, and ODFs as their GFA.
    model : {"rigid", "scaled", "affine", "deformable"}, optional
        6, 9 or 12 parameters; or those 12 and a B-spline displacement that does not fold. The
        three scales lie along the axes of whichever image fits better.
    metric : {"correlation", "mi", "kl"}, optional
        Squared local correlation, or mutual information. ``"kl"`` drives a deformation by the
        symmetric Kullback-Leibler divergence of whole tensors [1]_.
    moving_mask, fixed_mask : Image or Sphere, optional
        Compare only the voxels within; by default the foreground.
    initial : Transform, optional
        A linear transform to start from, in place of the default starts.
    spacing : float, optional
        Between the B-spline control points, in mm; by default about 8 for a human head.

    Returns
    -------
    Transform

    Raises
    ------
    RegistrationError
        If the best transform leaves the images' edges in no agreement.
    """
    check_options(model, metric, spacing)
    if metric == "kl" and not (isinstance(moving, TensorField) and isinstance(fixed, TensorField)):
        raise OptionError("The metric kl compares tensors, so both inputs must be tensors.")
    if initial is not None and initial.displacement is not None:
        raise OptionError("The initial transform must be linear.")
    if initial is not None and not is_plausible(initial.matrix):
        raise OptionError("The initial transform mirrors, or changes sizes by over twice.")
    images = [_scalar_image(moving, "the moving image"), _scalar_image(fixed, "the fixed image")]
    pairs = list(zip(images, (moving_mask, fixed_mask), strict=True))
    moving_pyramid, fixed_pyramid = run_all(lambda pair: MaskedPyramid.of(*pair), pairs)
    start, local = initial.matrix if initial else None, metric != "mi"
    matrix = align_linearly(moving_pyramid, fixed_pyramid, model, start, local=local)
    transform = Transform(matrix, fixed=fixed.grid, moving=moving.grid)
    scale = max(finest_scale(moving_pyramid, fixed_pyramid), fixed_pyramid.motions.radius / 16)
    # Judged before any deformation, which can make nearly anything agree a little.
    _require_agreement(
        agreement(moving_pyramid, fixed_pyramid, transform, scale),
        moving_pyramid,
        fixed_pyramid,
        model,
    )
    if model == "deformable":
        if isinstance(moving, TensorField) and isinstance(fixed, TensorField) and metric == "kl":
            make_metric = divergence_metric(moving, fixed)
        else:
            make_metric = intensity_metric(moving_pyramid, fixed_pyramid, local=local)
        transform = replace(
            transform,
            displacement=deform(moving_pyramid, fixed_pyramid, matrix, make_metric, spacing),
        )
    return replace(
        transform, agreement=agreement(moving_pyramid, fixed_pyramid, transform, scale).edges
    )


def check_options(model: str, metric: str, spacing: float | None) -> None:
    """Check the model, metric and control point spacing, and that they go together."""
    check_choice("model", model, ALIGN_MODELS)
    check_choice("metric", metric, METRICS)
    if spacing is not None:
        check_range("spacing", spacing, 0, above=True)
    if model != "deformable" and (metric == "kl" or spacing is not None):
        option = "`spacing`" if spacing is not None else "The metric kl"
        raise OptionError(f"{option} is for `model='deformable'`, but the model is {model}.")


def _scalar_image(content: Alignable, role: str) -> Image:
    if isinstance(content, OdfField):
        return replace(content.gfa, name=f"{role}'s GFA")
    if not isinstance(content, Alignable):
        raise OptionError(
            f"Cannot align a {type(content).__name__}: give images, scans or tensors."
        )
    if isinstance(content, TensorField):
        return replace(content.fa, name=f"{role}'s FA")
    image = replace(content.b0, name=content.name) if isinstance(content, Scan) else content
    return require_3d(image, role)


def require_3d(image: Image, role: str) -> Image:
    """Refuse all but a 3D image, and name it by its role if it has no name."""
    if image.data.ndim != 3 or np.iscomplexobj(image.data):
        raise DataError(
            f"{image.name or role} has the shape {image.shape}, but a 3D image, a scan with its "
            "gradients, or tensors are needed."
        )
    return replace(image, name=image.name or role)


def _require_agreement(
    measured: Agreement, moving: MaskedPyramid, fixed: MaskedPyramid, model: str
) -> None:
    # A small object finds some place in a large one where it fits fairly well by chance.
    ratio = max(moving.volume / fixed.volume, fixed.volume / moving.volume)
    threshold = min(_MIN_AGREEMENT * max(ratio / 3, 1) ** 0.5, 0.5)
    if measured.reaches(threshold):
        return
    reason = f"their inner edges agree by {max(measured.inner, 0):.2f}, under {threshold:.2f}"
    if measured.inner >= threshold:
        reason = f"only {measured.overlap:.0%} of the smaller one lies in the other"
    advice = "For different heads, try `model='affine'`. " if model == "rigid" else ""
    raise RegistrationError(
        f"The registration of {moving.image.name} to {fixed.image.name} failed: at best, {reason}. "
        f"Do they show the same anatomy, at its true size? {advice}Masks or `initial` may help."
    )
