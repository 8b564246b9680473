"""tractwise profile."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import tractwise as tw
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import TensorFormat, WeightedTractOptions, option


def profile(
    tracts: Annotated[Path, Argument(metavar="TRACTS", help="One bundle.")],
    output: Annotated[Path, option("FILE.csv", "The table to write.", "--output", "-o")],
    reading: WeightedTractOptions,
    shared: Shared,
    maps: Annotated[
        list[Path] | None, Argument(metavar="MAP", help="3D images, such as fa.nii.gz.")
    ] = None,
    nodes: Annotated[int, option("N", "Nodes from one end of the bundle to the other.")] = 100,
    tensors: Annotated[
        Path | None, option("FIELD", "Add fdd, the fraction of diffusion along the streamlines.")
    ] = None,
    like: Annotated[
        Path | None,
        option(
            "TRACTS", "Orient the profile like this file's first streamline, so subjects agree."
        ),
    ] = None,
    sd: Annotated[bool, Option("--sd", help="Add each map's SD over the streamlines.")] = False,
    weighting: Annotated[
        str, option("NAME", "Streamline weights: equal, or gaussian about the core (AFQ).")
    ] = "equal",
    plot: Annotated[Path | None, option("FILE.png", "Also plot it, as .png, .pdf or .svg.")] = None,
    tensor_format: TensorFormat = None,
) -> Outcome:
    """Compute a bundle's along-tract profile.

    Each map is averaged over the streamlines at each node (tractometry). The table has the column
    node, and one per map, named after its file. Node 0 is the left, posterior or inferior end.

    For example:

        tractwise profile cst.tck out/fa.nii.gz -o fa.csv --plot fa.png
    """
    from tractwise.io.atomic.output import check_free
    from tractwise.io.images.load import load_maps
    from tractwise.io.save import save_together

    check_free(filter(None, [output, plot]), shared.force)
    bundle = reading.load(tracts)
    model = replace(reading, weights=None).load(like) if like else None
    field = tw.load_tensors(tensors, tensor_format=tensor_format) if tensors else None
    table = tw.profile(
        bundle,
        load_maps(maps or []),
        tensors=field,
        like=model,
        nodes=nodes,
        sd=sd,
        weighting=weighting,
    )
    contents: list[tuple[Any, Path]] = [(table, output)]
    direction = table.attrs["direction"]
    left_out = table.attrs["left_out"]
    if plot:
        from tractwise.figures.profiles import profile_plot

        contents.append((profile_plot(table, direction), plot))
    save_together(contents, shared.force)
    return Outcome(
        {
            "output": output,
            "direction": direction,
            "left_out": left_out,
            "profile": table.to_dict("list"),
        },
        f"Wrote {output}: {nodes} nodes of {len(bundle) - left_out:,} streamlines, "
        f"from {direction}.",
    )
