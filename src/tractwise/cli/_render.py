"""tractwise render."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tractwise.cli._command import Outcome, Shared, given
from tractwise.cli._flags import numbers
from tractwise.cli._options import OpenOptions, option, split


@dataclass
class PictureOptions:
    """What to draw."""

    view: Annotated[
        list[str] | None,
        option(
            "NAME|AZ,EL",
            "Draw in 3D from the left, right, front, back, top, bottom or oblique; or from an "
            "azimuth (0 front, 90 right) and elevation in degrees. Repeatable.",
        ),
    ] = None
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
        option("PIXELS", "A panel's longer side.  [default: 600; mosaic 300; 3D 1000; tiles 4096]"),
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


@dataclass
class TubeOptions:
    """In 3D."""

    color: Annotated[
        str | None,
        option(
            "NAME|FILE",
            "Color streamlines by direction, bundle, length, a map such as fa, or their own data."
            "  [default: direction; several by bundle]",
        ),
    ] = None
    color_range: Annotated[
        str | None, option("LOW,HIGH", "The ends of the color bar.  [default: 2% to 98%]")
    ] = None
    colormap: Annotated[str, option("NAME", "One of Matplotlib's.")] = "viridis"
    count: Annotated[
        int | None, option("N", "Draw at most N of each bundle.  [default: 60,000 in all]")
    ] = None
    radius: Annotated[
        float | None, option("MM", "Tube radius.  [default: 0.15 to 0.4, by their number]")
    ] = None
    glass: Annotated[
        float | None,
        option("X", "Opacity of the glass brain, from 0 to 1.  [default: 0.22; with --plane 0]"),
    ] = None
    background: Annotated[str, option("NAME", "white, black, clear, or #RRGGBB.")] = "white"
    labels: Annotated[
        bool, Option("--labels/--no-labels", help="Side letters, and the legend or color bar.")
    ] = True


def render(
    paths: Annotated[
        list[Path], Argument(metavar="FILE_OR_DIR", help="Images, tractograms, or run's folder.")
    ],
    output: Annotated[
        Path, option("FILE.png", "The picture: .png, .jpg, .tif or .pdf.", "--output", "-o")
    ],
    options: PictureOptions,
    tubes: TubeOptions,
    source: OpenOptions,
    shared: Shared,
) -> Outcome:
    """Draw slices, or tubes in a glass brain, off screen.

    The first image is the background, and further ones are overlays. A folder gives its color FA;
    name its tracts.tck to draw that too. In slices the patient's left is on the left. With --view
    a folder gives the glass brain and its named bundles, or else its tracts, and masks are solid.

    For example:

        tractwise render out -o color.png --mosaic 12
        tractwise render out cst.tck -o cst.png --plane coronal
        tractwise render out cst.tck -o cst.png --view left --view front --color fa
    """
    from tractwise.workflows.render import write_picture

    settings = given(options) | given(tubes)
    if options.view:
        settings["view"] = [camera for text in options.view for camera in _cameras(text)]
    settings |= {name: split(settings[name]) for name in ("maps", "plane") if name in settings}
    for name in settings.keys() & {"at", "window", "overlay_window", "color_range"}:
        settings[name] = numbers(name, settings[name], "X,Y,Z" if name == "at" else "LOW,HIGH")
    write_picture(paths, output, force=shared.force, **settings, **given(source))
    written = output / "index.html" if options.tiles else output
    return Outcome({"output": written}, f"Wrote {written}.")


def _cameras(text: str) -> list[Any]:
    return split([text]) if text[:1].isalpha() else [numbers("view", text, "AZ,EL")]
