"""Pictures of files: one picture, or a folder with a zoomable page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError, OutputError, check_choice
from tractwise._runtime.public import options_of
from tractwise._runtime.types import AnyPath
from tractwise.core.image import Image
from tractwise.figures.contents import Content
from tractwise.figures.render import compose, render, slice_options
from tractwise.io import pictures
from tractwise.io.atomic.output import check_free
from tractwise.io.files import extension, stem
from tractwise.io.formats import IMAGE_FORMATS
from tractwise.io.images.load import load_image
from tractwise.io.save import save
from tractwise.workflows._folder import output_folder
from tractwise.workflows.contents import OPTIONS, Contents, volume_of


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
    """Draw files and folders."""
    target = Path(output)
    if tiles == (extension(target) in pictures.PICTURES):
        raise OutputError(
            f"Cannot write {target.name}: a picture ends in {', '.join(pictures.PICTURES)}, and "
            "`render_tiles` writes a folder."
        )
    check_free([target / "index.html" if tiles else target], force)
    files = [Path(path) for path in (paths if isinstance(paths, list | tuple) else [paths])]  # type: ignore[arg-type]
    reading = {name: options.pop(name) for name in OPTIONS if name in options}
    opened = Contents(files, reading)
    contents = _chosen(opened, maps, volume, options)
    if "color" in options:
        options["color"] = _color(options["color"], opened)
    if tiles:
        render_tiles(*contents, output=target, force=force, **options)
    else:
        save(render(*contents, **options), target, force=force)


@options_of(compose)
@papers.cites(papers.SHATTUCK_2008)
def render_tiles(*contents: Content, output: AnyPath, force: bool = False, **options: Any) -> None:
    """Draw slices too large for one picture, as a page that zooms through tiles [1]_.

    Parameters
    ----------
    *contents : Image, TensorField, OdfField, Peaks or Tractogram
        As for `tractwise.render`.
    output : path
        The folder. It gets the tiles and ``index.html``, which needs no server.
    force : bool, optional
        Replace existing files.
    **options
        Those of `tractwise.render` for slices. `size` is 4,096 pixels, and at most 16,384.
    """
    from tractwise.figures.pyramid import draw_pyramid

    options["size"] = options.get("size") or 4096
    function = "tractwise.workflows.render_tiles"
    with output_folder(output, ["index.html"], function, force, ["tile_*"]) as folder:
        page = draw_pyramid(
            compose(contents, **slice_options(options)),
            lambda name, tile: pictures.write_picture(folder.stage / name, tile),
        )
        (folder.stage / "index.html").write_text(page, encoding="utf-8")
        folder.parameters = options


def _color(name: str, contents: Contents) -> str | Image:
    """Open the map that a `color` names, if it names one."""
    if name in contents.maps:
        return replace(contents.maps[name](), name=name)
    if extension(Path(name)) in IMAGE_FORMATS:
        return replace(load_image(name), name=stem(Path(name)))
    return name


def _chosen(
    contents: Contents, maps: Sequence[str], volume: int | None, options: Mapping[str, Any]
) -> list[Content]:
    is_3d, odfs = "view" in options, contents.odfs
    field = odfs if odfs and (options.get("glyphs") or not contents.field) else contents.field
    asked = [maps] if isinstance(maps, str) else list(maps)
    if asked and not contents.maps:
        raise OptionError("`maps` chooses among the maps of a folder or of tensors; none is given.")
    for name in asked:
        check_choice("map", name, contents.maps)
    names = asked + [name for name in contents.named_maps if name not in asked]
    if not (names or contents.field or contents.scan):
        names = [name for name in contents.maps if not name.endswith("_mask")][:1]
    images = [
        replace(contents.maps[name](), name=_title(name, contents.files.get(name)))
        for name in names
    ]
    if contents.scan is not None and (
        contents.has_named_scan or (volume is not None and not names)
    ):
        images.insert(0, Image(contents.scan.data, contents.scan.affine, contents.scan.name))
    lines = contents.named_tracts
    if not lines and (not contents.field or (is_3d and not contents.named_maps)):
        lines = list(contents.tracts)
        if is_3d and contents.field and len(lines) > 1:  # the whole brain would hide the bundles
            lines = [name for name in lines if stem(Path(name)) != "tracts"]
    return [
        *(volume_of(image, volume) for image in images),
        *([field()] if field else []),
        *(
            {_title(name, contents.tracts[name].file): contents.tracts[name].load()}
            for name in lines
        ),
    ]


def _title(name: str, file: Path | None) -> str:
    return stem(file) if file else name
