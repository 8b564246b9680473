"""tractwise denoise."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from tractwise._runtime.errors import OptionError
from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._options import ScanOptions, Scans, option
from tractwise.prepare.denoise.methods import DENOISERS


@dataclass
class DenoiseOptions:
    """How to denoise."""

    method: Annotated[
        str | None,
        option("NAME", f"One of: {DENOISERS}.  [default: mppca; under 20 volumes, anisotropic]"),
    ] = None
    iterations: Annotated[
        int | None, option("N", "anisotropic: rounds of smoothing.  [default: from the noise]")
    ] = None
    sigma: Annotated[
        float | None, option("X", "nlm: the noise's SD, in signal units.  [default: measured]")
    ] = None
    bias: Annotated[
        str | None,
        option("NAME", "nlm: remove the Rician bias by nlca, unlm or none.  [default: nlca]"),
    ] = None
    distance: Annotated[
        str | None, option("NAME", "nlm: compare voxels by patch or smoothed.  [default: patch]")
    ] = None
    radius_voxels: Annotated[
        str | None,
        option(
            "N|X,Y,Z",
            "median, nlm, mppca: the radius of the window, in voxels.  [default: median 1, else 2]",
        ),
    ] = None


def denoise(
    scans: Scans,
    output: Annotated[Path, Argument(metavar="OUT", help="The scan to write.")],
    options: DenoiseOptions,
    source: ScanOptions,
    shared: Shared,
    noise_map: Annotated[
        Path | None, option("FILE", "Also write MP-PCA's map of the noise.")
    ] = None,
) -> Outcome:
    """Reduce the noise of a scan.

    Do this before correct. OUT gets its gradient files beside it.

    For example:

        tractwise denoise dwi.nii.gz clean.nii.gz --method mppca
    """
    from tractwise.workflows.denoise import write_denoised

    settings = given(options)
    if options.radius_voxels is not None:
        numbers = options.radius_voxels.split(",")
        if not all(number.strip().isdecimal() for number in numbers):
            raise OptionError(
                f"--radius-voxels takes whole numbers, as in 1,1,0, not {options.radius_voxels!r}."
            )
        settings["radius_voxels"] = [int(number) for number in numbers]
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
