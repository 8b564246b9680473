"""tractwise select."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import tractwise as tw
from tractwise._runtime.errors import OptionError
from tractwise._runtime.options import AdultLength
from tractwise.cli._command import Outcome, Shared
from tractwise.cli._options import WeightedTractOptions, option

Regions = list[str] | None

_WITHIN = AdultLength(10)


def select(
    context: Context,
    source: Annotated[Path, Argument(metavar="IN", help="A tractogram.")],
    output: Annotated[Path, Argument(metavar="OUT", help="The tractogram to write.")],
    reading: WeightedTractOptions,
    shared: Shared,
    and_: Annotated[
        Regions, option("REGION", "Keep streamlines that enter this ROI.", "--and")
    ] = None,
    or_: Annotated[
        Regions, option("REGION", "Add streamlines of IN that enter this ROI.", "--or")
    ] = None,
    not_: Annotated[
        Regions, option("REGION", "Drop streamlines that enter this ROI.", "--not")
    ] = None,
    trim: Annotated[
        Regions, option("REGION", "Cut streamlines at this ROI, and keep each one's longest piece.")
    ] = None,
    ends_in: Annotated[
        Regions, option("REGION", "Require an endpoint in this ROI. Give it twice for both ends.")
    ] = None,
    like: Annotated[
        Path | None, option("TRACTS", "Keep streamlines near this file's mean streamline.")
    ] = None,
    within: Annotated[
        float,
        option("MM", "Largest RMS distance from --like. The default follows the anatomy's size."),
    ] = _WITHIN,
    min_length: Annotated[float, option("MM", "Drop shorter streamlines.")] = 0.0,
    max_length: Annotated[float | None, option("MM", "Drop longer streamlines.")] = None,
    cut: Annotated[
        tuple[str, str] | None, option("REGION REGION", "Keep only the part between two ROIs.")
    ] = None,
    smooth: Annotated[bool, Option("--smooth", help="Round off corners, such as FACT's.")] = False,
    spacing: Annotated[
        float | None, option("MM", "Resample to points at most this far apart.")
    ] = None,
    name: Annotated[str | None, option("TEXT", "Name the bundle; .trx keeps it.", "--name")] = None,
    color: Annotated[str | None, option("RRGGBB", "Color the bundle; .trx keeps it.")] = None,
) -> Outcome:
    """Select streamlines by ROIs.

    --and, --or, --not and --trim are repeatable, and apply in the order given, starting from all
    streamlines. The other options apply afterward. Weights stay in a .trx, and beside any other
    format go to NAME.weights.txt.

    For example:

        tractwise select tracts.tck cst.tck --and stem.nii --not other.nii
    """
    from tractwise.io.save import check_tract_output, save_tracts

    check_tract_output(output, shared.force)
    rgb = None if color is None else _rgb(color)
    edits = {"and_": and_, "or_": or_, "not_": not_, "trim": trim}
    waiting = {key: iter(regions or ()) for key, regions in edits.items()}
    order = [key for key in context.meta["order"] if key in waiting]
    steps = [(key.rstrip("_"), tw.load_region(next(waiting[key]))) for key in order]
    ends, between = ([tw.load_region(text) for text in texts or ()] for texts in (ends_in, cut))
    tracts = reading.load(source)
    kept = tw.select(
        tracts,
        steps=steps,
        ends_in=ends,
        like=None if like is None else replace(reading, weights=None).load(like),
        within=within,
        min_length=min_length,
        max_length=max_length,
    )
    if between:
        kept = tw.bundles.cut(kept, *between)
    if smooth:
        kept = tw.smooth(kept)
    if spacing is not None:
        kept = tw.resample(kept, spacing=spacing)
    if name or rgb:
        kept = kept.named(name or "bundle", color=rgb)
    masks = (region.grid for _, region in steps if isinstance(region, tw.Image))
    if output.name.lower().endswith((".trk", ".trk.gz", ".dat")):  # these formats need a grid
        kept = replace(kept, grid=kept.grid or next(masks, None))
    save_tracts(kept, output, shared.force)
    return Outcome(
        {"output": output, "count": len(kept), "input_count": len(tracts)},
        f"Wrote {output}: {len(kept):,} of {len(tracts):,} streamlines.",
    )


def _rgb(text: str) -> list[int]:
    try:
        red, green, blue = bytes.fromhex(text.removeprefix("#"))
    except ValueError:
        raise OptionError(f"{text!r} is not a color. Write six hex digits, as in ff8000.") from None
    return [red, green, blue]
