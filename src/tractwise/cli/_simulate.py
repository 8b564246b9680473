"""tractwise simulate."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tractwise as tw
from tractwise.cli._command import Outcome, Shared, command
from tractwise.cli._options import OutputFolder, Seed, option
from tractwise.simulate._methods import PRESETS

app = typer.Typer(help="Make synthetic data with ground truth.", no_args_is_help=True)


@app.command()
@command
def phantom(
    output: OutputFolder,
    shared: Shared,
    preset: Annotated[
        str, typer.Argument(metavar="[PRESET]", help=f"One of: {PRESETS}.")
    ] = "brain",
    snr: Annotated[
        float | None, option("X", "The b0 SNR of the fibers.  [default: no noise]")
    ] = None,
    directions: Annotated[int | None, option("N", "Directions per shell.")] = None,
    b: Annotated[list[float] | None, option("B", "A shell's b-value. Repeatable.", "--b")] = None,
    like: Annotated[Path | None, option("SCAN", "Take the gradient table of this scan.")] = None,
    reference: Annotated[
        Path | None, option("IMAGE", "Take the voxels and affine of this image.")
    ] = None,
    angle: Annotated[float | None, option("DEG", "The angle of the crossing.")] = None,
    seed: Seed = 0,
) -> Outcome:
    """Simulate a scan of tubes, with center lines, masks and end regions."""
    options: dict[str, Any] = {} if angle is None else {"angle": angle}
    if like and (b or directions is not None):
        raise tw.core.OptionError("Give either --like, or --directions and --b, but not both.")
    if like:
        options["gradients"] = tw.load_scan(like).gradients
    elif b or directions is not None:
        count = 30 if directions is None else directions
        options["gradients"] = tw.simulate.gradient_scheme(count, b=b or 1000.0)
    if reference:
        options["grid"] = tw.load_image(reference).grid
    made = tw.workflows.write_phantom(
        preset, output, snr=snr, seed=seed, force=shared.force, **options
    )
    return Outcome(
        {
            "output": output,
            "shape": made.scan.shape,
            "sigma": made.sigma,
            "bundles": list(made.bundles),
        },
        f"Wrote {output}: dwi.nii.gz ({made.scan.gradients}) and its ground truth.",
    )
