"""tractwise correct."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import CorrectOptions, Mask, ScanOptions, Scans, option, region


def correct(
    scans: Scans,
    output: Annotated[Path, Argument(metavar="OUT", help="The scan to write.")],
    options: CorrectOptions,
    source: ScanOptions,
    shared: Shared,
    mask: Mask = None,
    displacement_map: Annotated[
        Path | None, option("FILE", "Also write the susceptibility displacement map, in mm.")
    ] = None,
    average_repeats: Annotated[
        bool, Option("--average-repeats", help="Then average volumes of one b and direction.")
    ] = False,
    reject_slices: Annotated[bool, Option(help="Detect and list outlier slices.")] = True,
) -> Outcome:
    """Correct motion, eddy currents and EPI distortion.

    OUT is written with rotated bvecs, and a table of each volume's motion parameters beside it.
    Susceptibility (EPI) distortion is corrected only with --reverse, --fieldmap or --anatomy.

    For example:

        tractwise correct dwi.nii.gz corrected.nii.gz
        tractwise correct dwi_AP.nii.gz fixed.nii.gz --reverse dwi_PA.nii.gz
    """
    from tractwise.workflows.correct import write_corrected

    correction = write_corrected(
        source.load(scans),
        output,
        mask=region(mask),
        displacement_map=displacement_map,
        average_repeats=average_repeats,
        reject_slices=reject_slices,
        force=shared.force,
        **options.arguments(),
    )
    return Outcome({"output": output, **correction.summary()}, f"Wrote {output}. {correction}")
