"""Slices and mosaics, cut along the world's axes."""

import numpy as np
from PIL import Image as Picture

from tractwise.core._image import Image
from tractwise.core._types import Array
from tractwise.figures._views import VIEWS, View, label_sides, write

_OUTLINE = (255, 40, 20)


def mosaic(
    image: Image,
    bounds: Array,
    *,
    plane: str = "axial",
    count: int = 12,
    columns: int = 6,
    width: int = 1200,
    window: tuple[float, float] = (0, 1),
    gamma: float = 1.0,
    outline: Image | None = None,
    margin: float = 0.02,
) -> Picture.Image:
    """Draw evenly spaced slices through a box of the world, shape (2, 3), and a margin."""
    view = VIEWS[plane]
    low, high = view.box(bounds)
    across = np.abs(view.axes[2] @ image.grid.axes).argmax()
    count = int(np.clip(round((high - low)[2] / image.voxel_size[across]), 1, count))
    columns = min(columns, max(count, 3))
    pixel = (1 + 2 * margin) * max(*(high - low)[:2] / (1, 1.4)) / (width // columns)
    size = width // columns, max(int((1 + 2 * margin) * (high - low)[1] / pixel), 24)
    sheet = Picture.new("RGB", (size[0] * columns, size[1] * -(-count // columns)))
    axis = int(np.abs(view.axes[2]).argmax())
    for n, place in enumerate(np.interp(np.arange(count) + 0.5, (0, count), bounds[:, axis])):
        center = np.where(np.arange(3) == axis, place, bounds.mean(axis=0))
        points = plane_points(view, center, size, pixel)
        pixels = shade(image, points, window, gamma)
        if outline is not None:
            pixels[_rim(outline.sample(points, outside=0) > 0.5)] = _OUTLINE
        left, top = n % columns * size[0], n // columns * size[1]
        sheet.paste(Picture.fromarray(pixels), (left, top))
        write(sheet, (left + 4, top + size[1] - 3), f"{'xyz'[axis]} {round(place)}", "ld", 11)
    label_sides(sheet, view, size[0])
    return sheet


def tight_bounds(mask: Image) -> Array:
    """Return the least box of the world, shape (2, 3), that holds a mask's voxels."""
    centers = mask.grid.to_world(np.argwhere(mask.data))
    half = np.abs(mask.affine[:3, :3]).sum(axis=1) / 2
    return np.array([centers.min(axis=0) - half, centers.max(axis=0) + half])


def plane_points(view: View, center: Array, size: tuple[int, int], pixel: float) -> Array:
    """Return the world point of each pixel, shape (rows, columns, 3)."""
    right, down = ((np.arange(n) - (n - 1) / 2) * pixel for n in size)
    return center + right[:, None] * view.axes[0] - down[:, None, None] * view.axes[1]


def shade(image: Image, points: Array, window: tuple[float, float], gamma: float = 1.0) -> Array:
    """Return the RGB bytes of a gray or color image at points."""
    values = np.nan_to_num(image.sample(points, outside=window[0]))
    levels = np.clip((values - window[0]) / (window[1] - window[0] or 1), 0, 1) ** gamma
    colors = levels if levels.ndim == 3 else np.repeat(levels[..., None], 3, axis=2)
    return (255 * colors + 0.5).astype(np.uint8)


def _rim(inside: Array) -> Array:
    padded = np.pad(inside, 1, mode="edge")
    return inside & ~(padded[2:, 1:-1] & padded[:-2, 1:-1] & padded[1:-1, 2:] & padded[1:-1, :-2])
