"""tractwise degibbs."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import ScanOptions, Scans


def degibbs(
    scans: Scans,
    output: Annotated[Path, Argument(metavar="OUT", help="The scan to write.")],
    source: ScanOptions,
    shared: Shared,
) -> Outcome:
    """Remove Gibbs ringing from a scan.

    Do this after denoise and before correct. OUT gets its gradient files beside it.

    For example:

        tractwise degibbs dwi.nii.gz unrung.nii.gz
    """
    from tractwise.io.save import check_image_output

    check_image_output(output, shared.force)
    tw.save(tw.degibbs(source.load(scans)), output, force=shared.force)
    return Outcome({"output": output}, f"Wrote {output}.")
