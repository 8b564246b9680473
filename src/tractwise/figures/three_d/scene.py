"""Tubes, masks and slices within a glass brain."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from PIL import Image as Picture

from tractwise._runtime.threads import run_all
from tractwise._runtime.types import Array
from tractwise.figures._scene import Layer
from tractwise.figures.slices import filled_voxels, shade
from tractwise.figures.three_d._buffers import Buffers, empty_buffers
from tractwise.figures.three_d._lighting import LIGHT, Lighting
from tractwise.figures.three_d._surfaces import Surface
from tractwise.figures.three_d._tubes import Tubes
from tractwise.figures.views import Frame

_PART = 512  # pixels; a picture is drawn in parts, so that memory stays near its own size
_GLASS_SIDE = 1000  # pixels at most; the glass has no fine detail
_SUPERSAMPLING = 2


class Slice(NamedTuple):
    """A plane through a map. It is clear where the map is 0."""

    layer: Layer
    point: Array
    normal: Array

    def draw(self, frame: Frame, buffers: Buffers) -> None:
        """Draw it where it is nearer than what the buffers hold."""
        toward, points = frame.view.axes[2], frame.points.reshape(-1, 3)
        if abs(toward @ self.normal) < 1e-3:
            return
        depths = (self.point - points) @ self.normal / (toward @ self.normal)
        hits = points + depths[:, None] * toward
        colors = shade(self.layer.image, hits[None], self.layer.window)[0]
        shown = colors.any(axis=1) & (depths / frame.pixel > buffers.depths.ravel())
        buffers.depths.ravel()[shown] = depths[shown] / frame.pixel
        buffers.normals[shown], buffers.colors[shown] = (0.25, 0.25, 0.935), colors[shown] / 255

    @property
    def points(self) -> Array:
        """The world points of the map's voxels that are not 0, about the plane."""
        image = self.layer.image
        points = image.grid.to_world(np.argwhere(filled_voxels(image)))
        return points[np.abs((points - self.point) @ self.normal) <= image.voxel_size.max()]


@dataclass(frozen=True, eq=False)
class Scene:
    """What a picture shows. `glass` is the brain's opacity, and `scale` the anatomy's size."""

    tubes: Tubes
    solids: Sequence[Surface | Slice]
    brain: Surface | None
    glass: float
    scale: float

    @property
    def points(self) -> Array:
        """World points that outline all there is to see."""
        shapes = [*self.solids, *([self.brain] if self.brain else [])]
        tracts = self.tubes.tracts
        along = tracts.points[:: len(tracts.points) // 500_000 + 1]
        return np.concatenate([along, *(shape.points for shape in shapes)])

    def draw(self, frame: Frame) -> Picture.Image:
        """Return RGBA, which is clear where there is nothing."""
        lighting = Lighting.of(self._opaque, frame, self.scale)
        picture = Picture.new("RGBA", frame.size)

        def draw_part(corner: tuple[int, int]) -> None:
            size = np.minimum(np.subtract(frame.size, corner), _PART).tolist()
            part = frame.part(*corner, *size).finer(_SUPERSAMPLING)
            pixels = np.zeros((*part.size[::-1], 4), np.uint8)
            lighting.apply(part, self._opaque(part), pixels)
            picture.paste(Picture.fromarray(pixels).reduce(_SUPERSAMPLING), corner)

        width, height = frame.size
        run_all(
            draw_part, list(product(range(0, width, _PART), range(0, height, _PART))), "Drawing"
        )
        if self.brain is None:
            return picture
        whole, near = run_all(lambda far_side: self._pane(frame, far_side), [True, False])
        whole.alpha_composite(picture)
        whole.alpha_composite(near)
        return whole

    def _opaque(self, frame: Frame) -> Buffers:
        buffers = empty_buffers(frame.size)
        for shape in self.tubes, *self.solids:
            shape.draw(frame, buffers)
        return buffers

    def _pane(self, frame: Frame, far_side: bool) -> Picture.Image:
        """Draw a side of the glass. Like glass, it shows most where the eye grazes it."""
        assert self.brain is not None
        small = frame.with_side(min(round(1.25 * max(frame.size)), _GLASS_SIDE))
        buffers = empty_buffers(small.size)
        self.brain.draw(small, buffers, far_side=far_side)
        normals = buffers.normals.reshape(*buffers.depths.shape, 3)
        grazing, lit = 1 - np.abs(normals[..., 2]), np.clip(normals @ LIGHT, 0, 1)
        gray = 0.38 + 0.6 * lit**1.5
        density = 0.6 + 1.5 * grazing**2 if far_side else 0.12 + 3 * grazing**3
        alpha = np.isfinite(buffers.depths) * (1 - (1 - self.glass) ** density)
        pixels = 255 * np.stack([0.97 * gray, 0.985 * gray, gray, alpha], axis=2) + 0.5
        spare = (np.array(small.size) - np.multiply(frame.size, frame.pixel / small.pixel)) / 2
        box = (*spare.clip(0), *(small.size - spare.clip(0)))
        return Picture.fromarray(pixels.astype(np.uint8)).resize(frame.size, box=box)
