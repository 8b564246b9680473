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
    """How to align."""

    model: Annotated[str, option("NAME", "rigid, scaled (9 parameters), affine or deformable.")] = (
        "rigid"
    )
    metric: Annotated[
        str,
        option("NAME", "correlation; mi for mutual information; or kl to deform by whole tensors."),
    ] = "correlation"
    moving_mask: Annotated[str | None, option("REGION", "Compare only this of MOVING.")] = None
    fixed_mask: Annotated[str | None, option("REGION", "Compare only this of FIXED.")] = None
    initial: Annotated[Path | None, option("TRANSFORM", "A linear transform to start from.")] = None
    spacing: Annotated[
        float | None, option("MM", "deformable: the distance between knots.  [default: about 8]")
    ] = None
    warped: Annotated[Path | None, option("FILE", "Also write MOVING, laid on FIXED.")] = None
    inverse_output: Annotated[
        Path | None, option("TRANSFORM", "Also write the inverse, for other programs.")
    ] = None
    tensor_format: TensorFormat = None
    odf_format: OdfFormat = None


def align(
    moving: Annotated[
        Path, Argument(metavar="MOVING", help="An image, a scan, or a folder from fit.")
    ],
    fixed: Annotated[Path, Argument(metavar="FIXED", help="What to lay it on.")],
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
    """Find the transform that lays one image on another.

    A scan counts as its mean b0, and a FIELD as its FA. The transform is for warp, and for ITK and
    ANTs too.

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
    found = write_alignment(moving, fixed, output, force=shared.force, **(given(options) | loaded))
    facts = transform_facts(found)
    return Outcome(
        {"output": output, "model": options.model, **facts},
        f"Wrote {output}: {options.model}, {describe_transform(facts)}",
    )
