"""tractwise render."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._flags import numbers
from tractwise.cli._options import OpenOptions, option, split


@dataclass
class PictureOptions:
    """What to draw."""

    maps: Annotated[
        list[str] | None, option("NAME...", "Maps of the folder to draw, such as md.")
    ] = None
    volume: Annotated[
        int | None, option("N", "The volume of a scan or 4D image, from 0.  [default: 0]")
    ] = None
    plane: Annotated[
        list[str] | None, option("NAME", "axial, coronal or sagittal. Repeatable.  [default: all]")
    ] = None
    at: Annotated[
        str | None, option("X,Y,Z", "Cut through this point, in world mm.  [default: the middle]")
    ] = None
    mosaic: Annotated[int | None, option("N", "Draw N evenly spaced slices.")] = None
    size: Annotated[
        int | None,
        option("PIXELS", "A slice's longer side.  [default: 600; mosaic 300; tiles 4096]"),
    ] = None
    zoom: Annotated[float, option("X", "Magnify around --at.")] = 1.0
    window: Annotated[str | None, option("LOW,HIGH", "The darkest and brightest value.")] = None
    overlay_window: Annotated[
        str | None, option("LOW,HIGH", "The intensity window of overlays.")
    ] = None
    opacity: Annotated[float, option("X", "Opacity of overlays, from 0 to 1.")] = 0.5
    slab: Annotated[
        float | None,
        option("MM", "Crop streamlines to a slab this thick.  [default: all; mosaic 4]"),
    ] = None
    glyphs: Annotated[
        str | None,
        option("NAME", "Draw each voxel as lines, ellipsoids or odfs. Use --zoom to see them."),
    ] = None
    glyph_color: Annotated[str, option("NAME", "Color glyphs by direction, fa, gfa or order2.")] = (
        "direction"
    )
    detail: Annotated[int, option("N", "Glyph mesh detail, from 1 to 4.")] = 3
    order: Annotated[int | None, option("L", "Show ODFs up to this SH order (lmax).")] = None
    tiles: Annotated[
        bool, Option("--tiles", help="Write a folder with a zoomable page, up to --size 16384.")
    ] = False


def render(
    paths: Annotated[
        list[Path], Argument(metavar="FILE_OR_DIR", help="Images, tractograms, or run's folder.")
    ],
    output: Annotated[Path, option("FILE.png", "The picture to write.", "--output", "-o")],
    options: PictureOptions,
    source: OpenOptions,
    shared: Shared,
) -> Outcome:
    """Draw slices, streamlines and glyphs, off screen.

    The first image is the background, and further ones are overlays. A folder gives its color FA;
    name its tracts.tck to draw that too. The patient's left is on the left.

    For example:

        tractwise render out -o color.png --mosaic 12
        tractwise render out cst.tck -o cst.png --plane coronal
    """
    from tractwise.workflows.render import write_picture

    settings = given(options)
    settings |= {name: split(settings[name]) for name in ("maps", "plane") if name in settings}
    for name, form in {"at": "X,Y,Z", "window": "LOW,HIGH", "overlay_window": "LOW,HIGH"}.items():
        if name in settings:
            settings[name] = numbers(name, settings[name], form)
    write_picture(paths, output, force=shared.force, **settings, **given(source))
    written = output / "index.html" if options.tiles else output
    return Outcome({"output": written}, f"Wrote {written}.")
