"""Maps, streamlines and glyphs, drawn together in any frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image as Picture

from tractwise._runtime.errors import DataError, OptionError, check_range
from tractwise._runtime.options import scaled
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.labels import is_labels, is_mask
from tractwise.core.odf_field import as_tensors
from tractwise.core.scale import image_scale, tract_scale
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.figures._streamlines import draw_streamlines
from tractwise.figures.colors import palette, stored_color
from tractwise.figures.glyphs import Glyphs
from tractwise.figures.slices import auto_window, content_of, filled_voxels, is_color, shade
from tractwise.figures.views import Frame

_MAX_DRAWN = 60_000  # streamlines, at most
_SUPERSAMPLING = 2  # lines and glyphs are drawn this much larger, then reduced, to antialias
_DIMMED = 0.55  # a map's brightness under streamlines or glyphs


@dataclass(frozen=True, eq=False)
class Layer:
    """A gray or color map with its window, found or given. An overlay is clear below that."""

    image: Image
    window: tuple[float, float]
    is_given: bool = False

    @classmethod
    def of(cls, image: Image, window: Sequence[float] | None) -> "Layer":
        """Check a map, and find its window if none is given."""
        if image.data.ndim != 3 and not is_color(image):
            raise DataError(
                f"{image.name or 'The image'} has the shape {image.shape}. Choose one of its "
                "volumes with `volume`."
            )
        low, high = auto_window(image) if window is None else window
        if not -np.inf < low < high < np.inf:
            raise OptionError(f"A window runs from a lower to a higher value, not {low} to {high}.")
        data = np.abs(image.data) if is_color(image) else image.data
        return cls(
            Image(np.asfortranarray(data, np.float32), image.affine, image.name),
            (low, high),
            window is not None,
        )


@dataclass(frozen=True, eq=False)
class Scene:
    """What a picture shows. The first layer lies behind; `slab` is in mm."""

    layers: Sequence[Layer]
    bundles: Sequence[Tractogram] = ()
    glyphs: Glyphs | None = None
    opacity: float = 0.5
    slab: float | None = None

    def __post_init__(self) -> None:
        check_range("opacity", self.opacity, 0, 1)
        if self.slab is not None:
            check_range("slab", self.slab, 0, above=True)
        if not self.layers and not len(self._lines[0]):
            raise DataError("There is nothing to draw: no map, and no streamline.")

    @property
    def grid(self) -> Grid | None:
        """The voxels that slices follow."""
        first: TensorField | Image | None = self.layers[0].image if self.layers else None
        first = as_tensors(self.glyphs.field) if self.glyphs else first
        return None if first is None else first.grid

    @cached_property
    def bounds(self) -> Array:
        """The box of the world, shape (2, 3), that holds what there is to see."""
        if not self.layers:
            return self._lines[0].bounds
        return self._content[0]

    def span(self, direction: Array) -> Array:
        """Return the least and greatest depth of what there is to see, along a unit vector."""
        if not self.layers:
            return np.quantile(self._lines[0].points @ direction, (0, 1))
        image = self.layers[0].image
        filled = filled_voxels(image)
        depths = image.grid.to_world(np.argwhere(filled | ~filled.any())) @ direction
        half = np.abs(direction @ image.affine[:3, :3]).sum() / 2
        return np.array([depths.min() - half, depths.max() + half])

    @property
    def middle(self) -> Array:
        """Where slices cut by default."""
        return self._content[1] if self.layers else self.bounds.mean(axis=0)

    @cached_property
    def scale(self) -> float:
        """The size of the anatomy against an adult human brain."""
        return image_scale(self.layers[0].image) if self.layers else tract_scale(self._lines[0])

    @cached_property
    def _content(self) -> tuple[Array, Array]:
        return content_of(self.layers[0].image)

    def draw(self, frame: Frame) -> Picture.Image:
        """Draw the slice through the frame's center."""
        tracts, colors = self._lines
        is_covered = self.glyphs is not None or len(tracts) > 0
        pixels = self._maps(frame) * (_DIMMED if is_covered else 1)
        picture = Picture.fromarray(pixels.astype(np.uint8))
        if not is_covered:
            return picture
        fine = frame.finer(_SUPERSAMPLING)
        picture = picture.resize(fine.size, Picture.Resampling.NEAREST)
        if self.glyphs is not None:
            shapes = Picture.fromarray(self.glyphs.draw(fine))
            picture.paste(shapes, mask=shapes)
        if len(tracts):
            depth = np.abs(frame.view.box(tracts.bounds - frame.center)[:, 2]).max()
            reach = depth if self.slab is None else scaled(self.slab, self.scale) / 2
            picture = draw_streamlines(np.array(picture), tracts, fine, reach, colors)
        return picture.reduce(_SUPERSAMPLING)

    def _maps(self, frame: Frame) -> Array:
        pixels, points = np.zeros((*frame.size[::-1], 3)), frame.points
        for n, layer in enumerate(self.layers):
            if n in self._regions:
                numbers, colors = self._regions[n]
                inside = numbers.sample(points, interpolation="nearest", outside=0).astype(int)
                pixels += self.opacity * (inside > 0)[..., None] * (colors[inside - 1] - pixels)
                continue
            shown = shade(layer.image, points, layer.window)
            if n == 0:
                pixels += shown
                continue
            cover = self.opacity * shown.any(axis=2, keepdims=True)
            if not is_color(layer.image):  # gray on gray could not be told apart
                shown = np.clip(shown * (2.0, 1.5, 1.5) + (128, -100, -300), 0, 255)
            pixels += cover * (shown - pixels)
        return pixels

    @cached_property
    def _regions(self) -> dict[int, tuple[Image, Array]]:
        """By layer, the regions of a mask or label overlay, numbered from 1, and their colors."""
        regions, taken = {}, len(self.bundles) if len(self.bundles) > 1 else 0
        for n, (image, is_given) in enumerate((x.image, x.is_given) for x in self.layers):
            if n and not is_given and (is_mask(image) or is_labels(image)):
                values = np.unique(image.data[image.data != 0])
                numbers = np.where(image.data != 0, np.searchsorted(values, image.data) + 1, 0)
                colors = 255 * palette(taken + len(values))[taken:]
                regions[n], taken = (Image(numbers, image.affine), colors), taken + len(values)
        return regions

    @cached_property
    def _lines(self) -> tuple[Tractogram, Array | None]:
        """A fair sample of all bundles, and its colors: one per bundle if there are several."""
        parts = fair_sample(self.bundles)
        stored = [stored_color(part) for part in parts]
        if len(parts) < 2 and all(color is None for color in stored):
            return Tractogram.concatenate(parts), None
        colors = [a if b is None else b for a, b in zip(palette(len(parts)), stored, strict=True)]
        return Tractogram.concatenate(parts), np.repeat(colors, list(map(len, parts)), axis=0)


def fair_sample(bundles: Sequence[Tractogram]) -> list[Tractogram]:
    """Take the same fraction of each bundle, if all together are too many to draw."""
    fraction = _MAX_DRAWN / max(sum(map(len, bundles)), _MAX_DRAWN)
    rng = np.random.default_rng(0)
    return [bundle[rng.random(len(bundle)) < fraction] for bundle in bundles]
