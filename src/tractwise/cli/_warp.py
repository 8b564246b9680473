"""tractwise warp."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tractwise._numerics.interpolation.methods import INTERPOLATORS
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._convert import written
from tractwise.cli._options import OdfFormat, TensorFormat, VtkSpace, option
from tractwise.registration.methods import REORIENTATIONS


@dataclass
class WarpOptions:
    """How to warp."""

    transform: Annotated[
        Path | None,
        option("FILE", "A transform from align, ANTs or another ITK program.", "--transform", "-t"),
    ] = None
    inverse: Annotated[bool, Option("--inverse", help="From FIXED's space to MOVING's.")] = False
    reference: Annotated[
        Path | None,
        option("IMAGE", "The output grid.  [default: that of the registration's target]"),
    ] = None
    interpolation: Annotated[
        str | None,
        option(
            "NAME",
            f"Images: linear, nearest, spline, labels. Tensors: {INTERPOLATORS}, "
            "subdivision. ODFs: karcher, linear, nearest.  "
            "[default: the first; labels for masks and label maps]",
        ),
    ] = None
    reorientation: Annotated[str, option("NAME", f"Tensor reorientation: {REORIENTATIONS}.")] = (
        "principal-direction"
    )
    tensor_format: TensorFormat = None
    odf_format: OdfFormat = None
    vtk_space: VtkSpace = None


def warp(
    source: Annotated[
        Path, Argument(metavar="IN", help="An image, label map, scan, FIELD or tractogram.")
    ],
    output: Annotated[Path, Argument(metavar="OUT", help="Its extension chooses the format.")],
    options: WarpOptions,
    shared: Shared,
) -> Outcome:
    """Apply a transform to an image, field or tractogram.

    Every kind of input goes from the space of align's MOVING to that of its FIXED. Tensors and ODFs
    are reoriented, and bvecs rotated. With --reference alone, an image is only resampled.

    For example:

        tractwise warp labels.nii.gz labels_dwi.nii.gz -t t1_to_dwi.tfm
        tractwise warp cst.tck cst_t1.tck -t t1_to_dwi.tfm --inverse
    """
    from tractwise.workflows.align import write_warped

    return written(output, write_warped(source, output, force=shared.force, **given(options)))
