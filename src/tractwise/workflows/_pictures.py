"""Pictures of files: one PNG, or a folder with a zoomable page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tractwise.core._errors import OptionError, OutputError, check_choice
from tractwise.core._image import Image
from tractwise.core._types import AnyPath
from tractwise.figures._render import Content, compose, render
from tractwise.io._files import extension
from tractwise.io._output import check_free, staged
from tractwise.workflows._contents import OPTIONS, Contents, volume_of
from tractwise.workflows._folder import output_folder


def write_picture(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    maps: Sequence[str] = (),
    volume: int | None = None,
    tiles: bool = False,
    force: bool = False,
    **options: Any,
) -> None:
    """Draw files and folders.

    Parameters
    ----------
    paths : path or sequence of paths
        Images, tractograms, a scan and folders. Of a folder from ``fit`` or ``run``, color FA is
        drawn, or FA under streamlines and glyphs; its ``tracts.tck`` only if that is named too.
    output : path
        A .png file, or with `tiles` a folder.
    maps : sequence of str, optional
        The maps to draw of a folder or of tensors, such as ``"md"``. They lie under named images.
    volume : int, optional
        Of a scan or a 4D image, counting from 0; by default the first.
    tiles : bool, optional
        Write ``index.html`` and the tiles that it zooms through, for slices of up to 16,384
        pixels; by default 4,096. The page needs no server.
    force : bool, optional
        Replace existing files.
    **options
        Those of `tractwise.render`, and for reading `bval`, `bvec`, `grad`, `series`,
        `tensor_format` and `vtk_space`.
    """
    target = Path(output)
    if tiles == (extension(target) == ".png"):
        raise OutputError(
            f"Cannot write {target.name}: a picture ends in .png, and --tiles writes a folder."
        )
    check_free([target / "index.html" if tiles else target], force)
    files = [Path(path) for path in (paths if isinstance(paths, list | tuple) else [paths])]  # type: ignore[arg-type]
    reading = {name: options.pop(name) for name in OPTIONS if name in options}
    if not tiles:
        picture = render(*_chosen(Contents(files, reading), maps, volume), **options)
        with staged(target.parent, force) as stage:
            picture.save(stage / target.name, "PNG")
        return
    from tractwise.figures._pyramid import draw_pyramid

    options["size"] = options.get("size") or 4096
    function = "tractwise.workflows.write_picture"
    with output_folder(target, ["index.html"], function, force, "tile_*") as folder:
        page = draw_pyramid(
            compose(_chosen(Contents(files, reading), maps, volume), **options),
            lambda name, tile: tile.save(folder.stage / name, quality=90, subsampling=0),
        )
        (folder.stage / "index.html").write_text(page, encoding="utf-8")
        folder.parameters = {"maps": list(maps), "volume": volume, **options}


def _chosen(contents: Contents, maps: Sequence[str], volume: int | None) -> list[Content]:
    asked = [maps] if isinstance(maps, str) else list(maps)
    if asked and not contents.maps:
        raise OptionError("--map chooses among the maps of a folder or of tensors; none is given.")
    for name in asked:
        check_choice("map", name, contents.maps)
    names = asked + [name for name in contents.named_maps if name not in asked]
    if not (names or contents.field or contents.scan):
        names = list(contents.maps)[:1]
    images = [contents.maps[name]() for name in names]
    if contents.scan is not None:
        images.insert(0, Image(contents.scan.data, contents.scan.affine, contents.scan.name))
    lines = contents.named_tracts or ([] if contents.field else list(contents.tracts))
    return [
        *(volume_of(image, volume) for image in images),
        *(load() for load in [contents.odfs or contents.field] if load),
        *(contents.tracts[name].load() for name in lines),
    ]
