"""A picture in 3D, from the options of `render`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image as Picture

from tractwise._runtime.errors import DataError, OptionError, check_choice, check_count, check_range
from tractwise._runtime.types import Array
from tractwise.bundles.features import even_sample
from tractwise.core.image import Image
from tractwise.core.labels import is_mask
from tractwise.core.odf_field import as_tensors
from tractwise.core.overlap import check_overlap
from tractwise.core.scale import image_scale, tract_scale
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.figures._scene import Layer, fair_sample
from tractwise.figures.colors import background_color, deep_palette, stored_color
from tractwise.figures.contents import Sorted, check_pixels, checked_point
from tractwise.figures.slices import content_of
from tractwise.figures.three_d._surfaces import Surface
from tractwise.figures.three_d._tubes import Tubes
from tractwise.figures.three_d.anatomy import brain_surface, mask_surface
from tractwise.figures.three_d.cameras import Camera, camera_views
from tractwise.figures.three_d.coloring import ColorBar, by_bundle, by_direction, by_values
from tractwise.figures.three_d.key import Lettering
from tractwise.figures.three_d.scene import Scene, Slice
from tractwise.figures.views import VIEWS, Frame, View, view_along

_MARGIN = 0.04  # of the longer side
_GLASS = 0.22


def picture_3d(
    contents: Sorted,
    view: Camera | Sequence[Camera],
    planes: Sequence[str],
    *,
    size: int = 1000,
    at: ArrayLike | None = None,
    zoom: float = 1.0,
    window: Sequence[float] | None = None,
    color: str | Image | None = None,
    color_range: Sequence[float] | None = None,
    colormap: str = "viridis",
    count: int | None = None,
    radius: float | None = None,
    glass: float | None = None,
    background: str = "white",
    labels: bool = True,
) -> Picture.Image:
    """Draw a panel for each view, and the key under them."""
    views, paper = camera_views(view), background_color(background)
    glass = (0.0 if planes else _GLASS) if glass is None else glass
    check_range("glass", glass, 0, 1)
    tensors = as_tensors(contents.fields[0]) if contents.fields else None
    under, masks = _under_and_masks(contents.images, tensors)
    bundles = _sampled(contents.bundles, count)
    tracts = Tractogram.concatenate(bundles.values())
    if under:
        for name, bundle in bundles.items():
            check_overlap(bundle, under.grid, name, under.name or "the image")
    scale = image_scale(under) if under else tract_scale(tracts)

    colors, legend, bar = _colors(bundles, tracts, color, tensors, color_range, colormap)
    solids: list[Surface | Slice] = list(_slices(under, planes, at, window))
    hues = deep_palette(len(legend) + len(masks))[len(legend) :]
    for n, (mask, hue) in enumerate(zip(masks, hues, strict=True)):
        solids.append(Surface(mask_surface(mask), tuple(hue)))
        legend[mask.name if mask.name not in ("", *legend) else f"Mask {n + 1}"] = hue
    brain = _brain(under, tensors) if glass else None
    scene = Scene(
        Tubes(tracts, colors, _radius(radius, tracts, scale)), solids, brain, glass, scale
    )

    frames = _frames(scene, views, size, at, zoom)
    is_dark = paper[3] and np.dot(paper[:3], (0.3, 0.6, 0.1)) < 128
    lettering = Lettering(max(size // 36, 10), (225, 225, 225) if is_dark else (40, 40, 40))
    parts = [_panels(scene, frames, lettering if labels else None)]
    if labels and bar:
        parts.append(lettering.color_bar(bar, parts[0].width))
    if labels and len(legend) > 1:
        parts.append(lettering.legend(legend, parts[0].width))
    return _stacked(parts, paper)


def _sampled(bundles: Mapping[str, Tractogram], count: int | None) -> dict[str, Tractogram]:
    if count is None:
        return dict(zip(bundles, fair_sample(list(bundles.values())), strict=True))
    check_count("count", count)
    return {name: tracts[even_sample(len(tracts), count)] for name, tracts in bundles.items()}


def _under_and_masks(
    images: Sequence[Image], tensors: TensorField | None
) -> tuple[Image | None, list[Image]]:
    """Part what gives the glass and the slices from the masks, which are solid."""
    maps, masks = [x for x in images if not is_mask(x)], [x for x in images if is_mask(x)]
    if len(maps) > 1:
        raise OptionError(
            f"A 3D view has one map, and masks; {maps[1].name or 'another'} is a second map. "
            "To color the streamlines by it, give it as `color`."
        )
    return maps[0] if maps else tensors.fa if tensors else None, masks


def _brain(under: Image | None, tensors: TensorField | None) -> Surface | None:
    if under is None or tensors is None:
        return Surface(brain_surface(under)) if under else None
    return Surface(brain_surface(tensors if under is tensors.fa else under, tensors.mask))


def _colors(
    bundles: Mapping[str, Tractogram],
    tracts: Tractogram,
    color: str | Image | None,
    tensors: TensorField | None,
    ends: Sequence[float] | None,
    colormap: str,
) -> tuple[Array, dict[str, Array], ColorBar | None]:
    if color is None:
        is_colored = len(bundles) > 1 or stored_color(tracts) is not None
        color = "bundle" if is_colored else "direction"
    if isinstance(color, str) and color in ("direction", "bundle"):
        if ends is not None:
            raise OptionError(f"`color_range` is for a `color` by a map, not by {color}.")
        if color == "direction":
            return by_direction(tracts), {}, None
        return *by_bundle(bundles, deep_palette(len(bundles))), None
    own = "length", *tracts.point_data, *tracts.streamline_data
    if isinstance(color, str) and color not in own and tensors is not None:
        color = replace(tensors.map(color), name=color)
    colors, bar = by_values(tracts, color, ends, colormap)
    return colors, {}, bar


def _slices(
    under: Image | None, planes: Sequence[str], at: ArrayLike | None, window: Sequence[float] | None
) -> list[Slice]:
    if not planes:
        return []
    if under is None:
        raise OptionError("A `plane` needs a map to cut.")
    for plane in planes:
        check_choice("plane", plane, VIEWS)
    point = content_of(under)[1] if at is None else checked_point(at, under.grid.bounds)
    layer = Layer.of(under, window)
    return [Slice(layer, point, view_along(under.grid, plane).axes[2]) for plane in planes]


def _radius(radius: float | None, tracts: Tractogram, scale: float) -> float:
    """Make tubes the thinner the more there are."""
    if radius is None:
        return scale * float(np.clip(0.3 * (5000 / max(len(tracts), 1)) ** 0.25, 0.15, 0.4))
    check_range("radius", radius, 0, 10 * scale, above=True)
    return radius


def _frames(
    scene: Scene, views: Sequence[View], size: int, at: ArrayLike | None, zoom: float
) -> list[Frame]:
    """Fit each view closely, all at one scale."""
    points = scene.points
    if not len(points):
        raise DataError("There is nothing to draw: no map, and no streamline.")
    boxes = [np.array([(x.min(), x.max()) for x in view.axes @ points.T]).T for view in views]
    longest = max(np.ptp(box, axis=0)[:2].max() for box in boxes)
    margin = 2 * (_MARGIN * longest + scene.tubes.radius)
    pixel, frames = (longest + margin) / size, []
    for view, box in zip(views, boxes, strict=True):
        center = box.mean(axis=0) @ view.axes
        if at is not None and zoom > 1:
            center = checked_point(at, np.array([points.min(axis=0), points.max(axis=0)]))
        extent = (np.ptp(box, axis=0)[:2] + margin) / pixel * max(zoom, 1)
        width, height = np.clip(np.rint(extent), size // 4, size).astype(int).tolist()
        frames.append(Frame(view, center, (width, height), pixel / zoom))
    return frames


def _panels(scene: Scene, frames: Sequence[Frame], lettering: Lettering | None) -> Picture.Image:
    columns = len(frames) if len(frames) <= 3 else int(np.ceil(np.sqrt(len(frames))))
    widths = [max(frame.size[0] for frame in frames[n::columns]) for n in range(columns)]
    rows = [frames[n : n + columns] for n in range(0, len(frames), columns)]
    heights = [max(frame.size[1] for frame in row) for row in rows]
    check_pixels((sum(widths), sum(heights)), "Lower `size`.")
    sheet = Picture.new("RGBA", (sum(widths), sum(heights)))
    for n, frame in enumerate(frames):
        row, column = divmod(n, columns)
        panel = scene.draw(replace(frame, size=(widths[column], heights[row])))
        if lettering:
            lettering.sides(panel, frame.view.sides)
        sheet.paste(panel, (sum(widths[:column]), sum(heights[:row])))
    return sheet


def _stacked(parts: Sequence[Picture.Image], paper: tuple[int, ...]) -> Picture.Image:
    sheet, top = Picture.new("RGBA", (parts[0].width, sum(x.height for x in parts)), paper), 0
    for part in parts:
        sheet.alpha_composite(part, (0, top))
        top += part.height
    return sheet.convert("RGB") if paper[3] else sheet
