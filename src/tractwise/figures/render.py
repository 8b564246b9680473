"""Off-screen rendering, with no GPU or browser."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image as Picture

from tractwise._runtime import papers
from tractwise._runtime.errors import OptionError, check_choice, check_count, check_range
from tractwise._runtime.options import AdultLength
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.core.grid import describe_bounds
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, as_tensors
from tractwise.core.overlap import check_overlap
from tractwise.core.scale import decimals, notice_scale
from tractwise.core.tractogram import Tractogram
from tractwise.figures._scene import Layer, Scene
from tractwise.figures.glyphs import Glyphs
from tractwise.figures.views import VIEWS, Frame, label_sides, view_along, write

Content = Image | Field | Tractogram
LARGEST = 16_384  # pixels along a slice's side
_MOST_PIXELS = 100_000_000
_SLAB = AdultLength(4)
_PART = 1024  # pixels; a large slice is drawn in parts, so that memory stays near its own size


@dataclass(frozen=True, eq=False)
class Shots:
    """A scene, and the planes and frames to see it in."""

    scene: Scene
    frames: list[tuple[str, Frame]]


@papers.cites(papers.SHATTUCK_2008)
def render(*contents: Content, **options: Any) -> Picture.Image:
    """Draw slices of maps, with streamlines and glyphs [1]_. The patient's left is on the left.

    Parameters
    ----------
    *contents : Image, TensorField or Tractogram
        The first image lies behind and others over it; one with three volumes is a color map. A
        field gives the glyphs and, if there is no image, the map. One tractogram is colored by
        direction, and several each in one color.
    plane : str or sequence of str, optional
        ``"axial"``, ``"coronal"`` or ``"sagittal"``; by default all three, and axial for a mosaic.
        Slices follow the voxels of the field or the first image.
    at : array_like, shape (3,), optional
        The point that the slices run through, in world mm; by default the middle.
    mosaic : int, optional
        Draw this many evenly spaced slices of each plane.
    size : int, optional
        The longer side of each slice, in pixels; by default 600, and 300 in a mosaic.
    zoom : float, optional
        Magnify by this factor, around `at`.
    window, overlay_window : (float, float), optional
        The values drawn darkest and brightest; by default found from each image.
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
    """
    shots = compose(contents, **options)
    frames = [frame for _, frame in shots.frames]
    columns = len(frames) if len(frames) <= 4 else int(np.ceil(np.sqrt(1.5 * len(frames))))
    width, height = np.max([frame.size for frame in frames], axis=0).tolist()
    whole = width * columns, height * -(-len(frames) // columns)
    if whole[0] * whole[1] > _MOST_PIXELS:
        raise OptionError(
            f"The picture would be {whole[0]:,} by {whole[1]:,} pixels, more than programs open. "
            "Lower `size`, or write a zoomable page with `render_tiles`."
        )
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
    check_count("size", size, 32)
    check_range("size", size, 32, LARGEST)
    check_range("zoom", zoom, 0.1, 1000)
    if mosaic is not None:
        check_count("mosaic", mosaic)
        check_range("mosaic", mosaic, 1, 1000)
    images, fields, bundles = _sorted(contents)
    if glyphs and not fields:
        raise OptionError("Glyphs need tensors: a folder from fit or run, or a tensor image.")
    if fields and not images:
        tensors = as_tensors(fields[0])
        images = [tensors.fa if glyphs or bundles else tensors.color_fa]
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
    point = scene.middle if at is None else np.asarray(at, dtype=np.float64)
    bounds = scene.bounds if scene.grid is None else scene.grid.bounds
    if point.shape != (3,) or not ((bounds[0] <= point) & (point <= bounds[1])).all():
        raise OptionError(
            f"`at` must be a point x,y,z within {describe_bounds(bounds)}, not {at!r}."
        )
    pixel = 1.06 * max(float(np.ptp(scene.bounds, axis=0).max()), scene.scale) / size / zoom
    return Shots(
        scene,
        [(p, f) for p in planes for f in _frames(scene, p, point, mosaic, size, pixel, zoom > 1)],
    )


def _sorted(contents: Iterable[Content]) -> tuple[list[Image], list[Field], list[Tractogram]]:
    kinds: dict[Any, list[Any]] = {Image: [], Field: [], Tractogram: []}
    for content in contents:
        kind = next((kind for kind in kinds if isinstance(content, kind)), None)
        if kind is None:
            raise OptionError(
                f"Cannot draw a {type(content).__name__}. Give images, fields and tractograms."
            )
        kinds[kind].append(content)
    return kinds[Image], kinds[Field], kinds[Tractogram]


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
