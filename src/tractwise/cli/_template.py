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

    model: Annotated[str, option("NAME", "rigid, scaled, affine or deformable.")] = "deformable"
    iterations: Annotated[int, option("N", "Rounds of registering and averaging.")] = 3
    voxel_size: Annotated[float | None, option("MM", "[default: the images' median]")] = None


def template(
    images: Annotated[list[Path], Argument(metavar="IMAGE", help="Two or more, of one contrast.")],
    output: OutputFolder,
    options: TemplateOptions,
    shared: Shared,
) -> Outcome:
    """Build a group's unbiased template, and each member's transform.

    Carry a region from it to a member with: tractwise warp IN OUT -t DIR/NAME.h5 --inverse
    """
    from tractwise.workflows._anatomy import write_template

    built = write_template(images, output, force=shared.force, **given(options))
    scores = {str(path): t.agreement or 0 for path, t in zip(images, built.transforms, strict=True)}
    worst = min(scores, key=scores.__getitem__)
    return Outcome(
        {"output": output, "agreement": scores},
        f"Wrote {output}: template.nii.gz and {len(images)} transforms. {worst} agrees with it "
        f"least, by {scores[worst]:.2f}.",
    )
