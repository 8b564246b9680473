"""tractwise align."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import tractwise as tw
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import OdfFormat, TensorFormat, option, region


@dataclass
class AlignOptions:
    """Registration."""

    model: Annotated[str, option("NAME", "rigid, scaled (9 parameters), affine or deformable.")] = (
        "rigid"
    )
    metric: Annotated[
        str,
        option("NAME", "correlation, mi (mutual information) or kl (deformable, on full tensors)."),
    ] = "correlation"
    moving_mask: Annotated[str | None, option("REGION", "Mask of the metric in MOVING.")] = None
    fixed_mask: Annotated[str | None, option("REGION", "Mask of the metric in FIXED.")] = None
    initial: Annotated[Path | None, option("TRANSFORM", "A linear transform to start from.")] = None
    spacing: Annotated[
        float | None, option("MM", "deformable: the B-spline knot spacing.  [default: about 8]")
    ] = None
    warped: Annotated[Path | None, option("FILE", "Also write MOVING, resampled onto FIXED.")] = (
        None
    )
    inverse_output: Annotated[
        Path | None, option("TRANSFORM", "Also write the inverse, for other programs.")
    ] = None
    tensor_format: TensorFormat = None
    odf_format: OdfFormat = None


def align(
    moving: Annotated[
        Path, Argument(metavar="MOVING", help="An image, a scan, or a folder from fit.")
    ],
    fixed: Annotated[Path, Argument(metavar="FIXED", help="The target of the registration.")],
    output: Annotated[
        Path,
        option(
            "TRANSFORM",
            "The file to write: .h5 or .nii.gz; if linear also .tfm or .mat.",
            "--output",
            "-o",
        ),
    ],
    options: AlignOptions,
    shared: Shared,
) -> Outcome:
    """Register one image to another; write a transform.

    A scan is registered by its mean b0, and a FIELD by its FA. Apply the transform with warp, ITK
    or ANTs.

    For example:

        tractwise align T1w.nii.gz out -o t1_to_dwi.tfm
        tractwise warp labels.nii.gz labels_dwi.nii.gz -t t1_to_dwi.tfm
    """
    from tractwise.registration.description import describe_transform, transform_facts
    from tractwise.workflows.align import write_alignment

    loaded: dict[str, Any] = {
        "moving_mask": region(options.moving_mask),
        "fixed_mask": region(options.fixed_mask),
        "initial": options.initial and tw.load_transform(options.initial),
    }
    transform = write_alignment(
        moving, fixed, output, force=shared.force, **(given(options) | loaded)
    )
    facts = transform_facts(transform)
    return Outcome(
        {"output": output, "model": options.model, **facts},
        f"Wrote {output}: {options.model}, {describe_transform(facts, transform.fixed)}",
    )
