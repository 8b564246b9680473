"""tractwise denoise."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from tractwise.cli._command import Outcome, Shared
from tractwise.cli._flags import Flags, of_methods
from tractwise.cli._options import ScanOptions, Scans, option
from tractwise.prepare.denoise.methods import DENOISERS, METHOD


class DenoiseOptions(Flags, options=[METHOD, *of_methods(DENOISERS)]):
    """Denoising."""


def denoise(
    scans: Scans,
    output: Annotated[Path, Argument(metavar="OUT", help="The scan to write.")],
    options: DenoiseOptions,
    source: ScanOptions,
    shared: Shared,
    noise_map: Annotated[Path | None, option("FILE", "Also write the MP-PCA noise map.")] = None,
) -> Outcome:
    """Reduce the noise of a scan.

    Do this before correct. OUT is written with its gradient table.

    For example:

        tractwise denoise dwi.nii.gz clean.nii.gz --method mppca
    """
    from tractwise.workflows.denoise import write_denoised

    settings = options.arguments()
    used = write_denoised(
        source.load(scans),
        output,
        noise_map=noise_map,
        overwrite_scan=True,
        force=shared.force,
        **settings,
    ).metadata["Denoising"]
    listed = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in used.items())
    return Outcome({"output": output, **used}, f"Wrote {output}: {listed}.")
