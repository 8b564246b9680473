"""tractwise variability."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import Mask, OutputFolder, TensorOptions, region


def variability(
    fields: Annotated[
        list[Path], Argument(metavar="FIELD", help="Two or more fits of one head, in one space.")
    ],
    output: OutputFolder,
    source: TensorOptions,
    shared: Shared,
    mask: Mask = None,
) -> Outcome:
    """Judge a correction by the SD of FA and trace over scans.

    It writes fa_sd, trace_sd (mm²/s) and mask as .nii.gz. The less susceptibility distortion is
    left, the better scans of different phase encoding agree.

    For example:

        tractwise variability fit_AP fit_PA -o agreement
    """
    from tractwise.workflows.variability import write_variability

    result = write_variability(
        map(source.tensors, fields), output, mask=region(mask), force=shared.force
    )
    medians, voxels = result.medians, int(result.mask.data.sum())
    return Outcome(
        {"output": output, "mask_voxels": voxels, **medians},
        f"Wrote {output}: over {voxels:,} voxels, the median SD of FA is {medians['fa_sd']:.4f} "
        f"and that of the trace {medians['trace_sd']:.3g} mm²/s.",
    )
