"""Off-screen rendering, with no GPU or browser."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image as Picture

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError, check_choice, check_count, check_range
from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.options import AdultLength
from tractwise._runtime.public import options_of
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.labels import is_mask
from tractwise.core.odf_field import as_tensors
from tractwise.core.overlap import check_overlap
from tractwise.core.scale import decimals, notice_scale
from tractwise.figures._scene import Layer, Scene
from tractwise.figures.contents import Content, Sorted, check_pixels, checked_point
from tractwise.figures.glyphs import Glyphs
from tractwise.figures.three_d.cameras import Camera
from tractwise.figures.three_d.picture import picture_3d
from tractwise.figures.views import VIEWS, Frame, label_sides, view_along, write

LARGEST = 16_384  # pixels along a slice's side
_SLAB = AdultLength(4)
_PART = 1024  # pixels; a large slice is drawn in parts, so that memory stays near its own size


@dataclass(frozen=True, eq=False)
class Shots:
    """A scene, and the planes and frames to see it in."""

    scene: Scene
    frames: list[tuple[str, Frame]]


@options_of(picture_3d, "figures.render:compose")
@papers.cites(papers.SHATTUCK_2008)
def render(
    *contents: Content,
    view: Camera | Sequence[Camera] | None = None,
    plane: str | Sequence[str] | None = None,
    at: ArrayLike | None = None,
    size: int | None = None,
    zoom: float = 1.0,
    window: Sequence[float] | None = None,
    **options: Any,
) -> Picture.Image:
    """Draw slices with streamlines and glyphs [1]_, or lit tubes in a glass brain.

    In slices the patient's left is on the left.

    Parameters
    ----------
    *contents : Image, field, Tractogram, or mapping of names to them
        The first image lies behind and others over it; one with three volumes is a color map. A
        field gives the glyphs and, if there is no map, the map. Each mask or label gets a color.
        In 3D masks are solid, and the map or else the field gives the glass brain.
    view : str or (float, float), or a sequence of them, optional
        Draw in 3D, from the ``"left"``, ``"right"``, ``"front"``, ``"back"``, ``"top"``,
        ``"bottom"`` or ``"oblique"``; or from an azimuth (0 is the front, 90 the right) and an
        elevation, in degrees.
    plane : str or sequence of str, optional
        ``"axial"``, ``"coronal"`` or ``"sagittal"``; by default all three, axial for a mosaic, and
        none in 3D. Slices follow the voxels of the field or the first image.
    at : array_like, shape (3,), optional
        The point that the slices run through, in world mm; by default the middle.
    size : int, optional
        The longer side of each panel, in pixels; by default 600, 300 in a mosaic, and 1,000 in 3D.
    zoom : float, optional
        Magnify by this factor, around `at`.
    window : (float, float), optional
        The first image's values that are drawn darkest and brightest; by default found from it.
    color : str or Image, optional
        In 3D: ``"direction"``, ``"bundle"``, ``"length"``, a map, or the name of one of the field's
        maps or of the streamlines' own data. By default one tractogram is colored by direction,
        and several by bundle, as they always are on slices.
    color_range : (float, float), optional
        The ends of the color bar; by default the 2nd and 98th percentiles.
    colormap : str, optional
        One of Matplotlib's.
    count : int, optional
        Draw at most this many streamlines of each bundle; by default 60,000 of all together.
    radius : float, optional
        Of the tubes, in mm; by default 0.15 to 0.4, the thinner the more there are.
    glass : float, optional
        The brain's opacity, from 0 to 1; by default 0.22, and 0 with a `plane`.
    background : str, optional
        In 3D: ``"white"``, ``"black"``, ``"clear"``, or any color such as ``"#203040"``.
    labels : bool, optional
        In 3D: add the sides' letters, and the legend or color bar.
    mosaic : int, optional
        Draw this many evenly spaced slices of each plane. This and those below are not for 3D.
    overlay_window : (float, float), optional
        As `window`, for the other images.
    opacity : float, optional
        The overlays' opacity, from 0 to 1.
    slab : float, optional
        Draw only the streamlines within a slab of this thickness in mm; by default all, and in a
        mosaic or with glyphs a slab of 4, or its like in smaller or larger anatomy.
    glyphs : {"lines", "ellipsoids", "odfs"}, optional
        What to draw in each voxel.
    glyph_color : {"direction", "fa", "gfa", "order2"}, optional
        What colors the glyphs.
    order : int, optional
        The highest spherical harmonic order (lmax) of ODFs to show.
    detail : int, optional
        The glyphs' mesh detail, from 1 to 4.

    Returns
    -------
    PIL.Image.Image
        RGB, or RGBA with a clear background.
    """
    shared: dict[str, Any] = {"at": at, "zoom": zoom, "window": window}
    if view is None:
        return _slices(
            compose(contents, plane=plane, size=size, **shared, **slice_options(options))
        )
    _check_size(size := 1000 if size is None else size, zoom)
    planes = [plane] if isinstance(plane, str) else list(plane or ())
    options = _without(options, compose, picture_3d, "for slices, not for a 3D `view`")
    return picture_3d(Sorted.of(contents), view, planes, size=size, **shared, **options)


def slice_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the options of 3D pictures, which must be at their defaults."""
    if "view" in options:
        raise OptionError("Tiles are of slices, not of a 3D `view`.")
    return _without(options, picture_3d, compose, "for 3D: give a `view` too")


def _without(
    options: Mapping[str, Any], other: Callable[..., Any], own: Callable[..., Any], why: str
) -> dict[str, Any]:
    defaults = keyword_defaults(other)
    foreign = defaults.keys() - keyword_defaults(own).keys()
    for name in sorted(options.keys() & foreign):
        if not np.array_equal(options[name], defaults[name]):
            raise OptionError(f"`{name}` is {why}.")
    return {name: value for name, value in options.items() if name not in foreign}


def _check_size(size: int, zoom: float) -> None:
    check_count("size", size, 32)
    check_range("size", size, 32, LARGEST)
    check_range("zoom", zoom, 0.1, 1000)


def _slices(shots: Shots) -> Picture.Image:
    frames = [frame for _, frame in shots.frames]
    columns = len(frames) if len(frames) <= 4 else int(np.ceil(np.sqrt(1.5 * len(frames))))
    width, height = np.max([frame.size for frame in frames], axis=0).tolist()
    whole = width * columns, height * -(-len(frames) // columns)
    check_pixels(whole, "Lower `size`, or write a zoomable page with `render_tiles`.")
    sheet = Picture.new("RGB", whole)
    places = [(n % columns * width, n // columns * height) for n in range(len(frames))]
    frames = [replace(frame, size=(width, height)) for frame in frames]

    def draw(task: tuple[int, int, int]) -> None:
        n, left, top = task
        part = frames[n].part(left, top, min(_PART, width - left), min(_PART, height - top))
        sheet.paste(shots.scene.draw(part), (places[n][0] + left, places[n][1] + top))

    parts = product(range(len(frames)), range(0, width, _PART), range(0, height, _PART))
    run_all(draw, list(parts), "Drawing")
    for (left, top), (_, frame) in zip(places, shots.frames, strict=True):
        label_sides(sheet, frame.view, width, (left, top))
        write(sheet, (left + 4, top + height - 3), position(frame, shots.scene.scale), "ld", 11)
    return sheet


def position(frame: Frame, scale: float) -> str:
    """Say where a slice lies, as in ``z 12``."""
    axis = int(np.abs(frame.view.axes[2]).argmax())
    return f"{'xyz'[axis]} {frame.center[axis]:z.{decimals(scale)}f}"


def compose(
    contents: Iterable[Content],
    *,
    plane: str | Sequence[str] | None = None,
    at: ArrayLike | None = None,
    mosaic: int | None = None,
    size: int | None = None,
    zoom: float = 1.0,
    window: Sequence[float] | None = None,
    overlay_window: Sequence[float] | None = None,
    opacity: float = 0.5,
    slab: float | None = None,
    glyphs: str | None = None,
    glyph_color: str = "direction",
    detail: int = 3,
    order: int | None = None,
) -> Shots:
    """Check the arguments of `render`, and set up what they ask for."""
    planes = [plane] if isinstance(plane, str) else list(plane or (["axial"] if mosaic else VIEWS))
    for name in planes:
        check_choice("plane", name, VIEWS)
    size = (300 if mosaic else 600) if size is None else size
    _check_size(size, zoom)
    if mosaic is not None:
        check_count("mosaic", mosaic)
        check_range("mosaic", mosaic, 1, 1000)
    images, fields, named = Sorted.of(contents)
    bundles = list(named.values())
    if glyphs and not fields:
        raise OptionError("Glyphs need tensors: a folder from fit or run, or a tensor image.")
    if fields and all(map(is_mask, images)):
        tensors = as_tensors(fields[0])
        images.insert(0, tensors.fa if glyphs or bundles or images else tensors.color_fa)
    for bundle in bundles if images else ():
        check_overlap(bundle, images[0].grid, "the tractogram", images[0].name or "the image")
    scene = Scene(
        [Layer.of(image, overlay_window if n else window) for n, image in enumerate(images)],
        bundles,
        Glyphs(fields[0], glyphs, glyph_color, detail, order) if glyphs else None,
        opacity,
        _SLAB if slab is None and (mosaic or glyphs) else slab,
    )
    if bundles and scene.slab is _SLAB:
        notice_scale(scene.scale)
    bounds = scene.bounds if scene.grid is None else scene.grid.bounds
    point = scene.middle if at is None else checked_point(at, bounds)
    pixel = 1.06 * max(float(np.ptp(scene.bounds, axis=0).max()), scene.scale) / size / zoom
    return Shots(
        scene,
        [(p, f) for p in planes for f in _frames(scene, p, point, mosaic, size, pixel, zoom > 1)],
    )


def _frames(
    scene: Scene,
    plane: str,
    point: Array,
    mosaic: int | None,
    size: int,
    pixel: float,
    is_close: bool,
) -> list[Frame]:
    view = view_along(scene.grid, plane)
    normal, middle = view.axes[2], point if is_close else scene.bounds.mean(axis=0)
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    depths = np.array([point @ normal])
    if mosaic:
        depths = np.interp(np.arange(mosaic) + 0.5, (0, mosaic), scene.span(normal))
    extent = 1.06 * np.ptp(VIEWS[plane].box(scene.bounds), axis=0)[:2] / pixel
    width, height = np.clip(np.ceil(extent - 1e-6), 32, size).astype(int).tolist()
    centers = [middle + (depth - middle @ normal) * normal for depth in depths]
    if scene.grid is not None:  # a slice of voxels, not a blend of two
        axis = int(np.abs(normal @ scene.grid.axes).argmax())
        for center in centers:
            index = scene.grid.to_voxels(center)[axis]
            center += (np.floor(index + 0.5) - index) * scene.grid.affine[:3, axis]
    return [Frame(view, center, (width, height), pixel) for center in centers]
