"""tractwise template."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import OutputFolder, option


@dataclass
class TemplateOptions:
    """How to build a template."""

    model: Annotated[
        str, option("NAME", "Registration model: rigid, scaled, affine or deformable.")
    ] = "deformable"
    iterations: Annotated[int, option("N", "Rounds of registering and averaging.")] = 3
    voxel_size: Annotated[
        float | None, option("MM", "The template's voxel size.  [default: the images' median]")
    ] = None


def template(
    images: Annotated[
        list[Path], Argument(metavar="IMAGE", help="Two or more 3D images of one contrast.")
    ],
    output: OutputFolder,
    options: TemplateOptions,
    shared: Shared,
) -> Outcome:
    """Build a group's unbiased template.

    It writes template.nii.gz, and each member's transform to it as NAME.h5. warp --inverse maps an
    ROI from the template to a member.

    For example:

        tractwise template a_fa.nii.gz b_fa.nii.gz c_fa.nii.gz -o group
        tractwise warp roi.nii.gz roi_a.nii.gz -t group/a_fa.h5 --inverse
    """
    from tractwise.workflows.template import write_template

    built = write_template(images, output, force=shared.force, **given(options))
    scores = {str(path): t.agreement or 0 for path, t in zip(images, built.transforms, strict=True)}
    worst = min(scores, key=scores.__getitem__)
    return Outcome(
        {"output": output, "agreement": scores},
        f"Wrote {output}: template.nii.gz and {len(images)} transforms. {worst} agrees with it "
        f"least, by {scores[worst]:.2f}.",
    )
