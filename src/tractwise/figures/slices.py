"""Slices and mosaics, cut along the world's axes."""

import numpy as np
from PIL import Image as Picture

from tractwise._runtime.types import Array, Bools
from tractwise.core.image import Image
from tractwise.core.scale import decimals, grid_scale
from tractwise.figures.views import VIEWS, Frame, label_sides, write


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
    outline_color: tuple[int, int, int] = (255, 40, 20),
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
    axis, digits = int(np.abs(view.axes[2]).argmax()), decimals(grid_scale(image.grid))
    for n, place in enumerate(np.interp(np.arange(count) + 0.5, (0, count), bounds[:, axis])):
        center = np.where(np.arange(3) == axis, place, bounds.mean(axis=0))
        points = Frame(view, center, size, pixel).points
        pixels = shade(image, points, window, gamma)
        if outline is not None:
            pixels[_boundary(outline.sample(points, outside=0) > 0.5)] = outline_color
        left, top = n % columns * size[0], n // columns * size[1]
        sheet.paste(Picture.fromarray(pixels), (left, top))
        label = f"{'xyz'[axis]} {place:z.{digits}f}"
        write(sheet, (left + 4, top + size[1] - 3), label, "ld", 11)
    label_sides(sheet, view, size[0])
    return sheet


def tight_bounds(mask: Image) -> Array:
    """Return the least box of the world, shape (2, 3), that holds a mask's voxels."""
    centers = mask.grid.to_world(np.argwhere(mask.data))
    half = np.abs(mask.affine[:3, :3]).sum(axis=1) / 2
    return np.array([centers.min(axis=0) - half, centers.max(axis=0) + half])


def content_of(image: Image) -> tuple[Array, Array]:
    """Return the box, shape (2, 3), and the centroid of the voxels that are not zero."""
    filled = filled_voxels(image)
    if not filled.any():
        return image.grid.bounds, image.grid.bounds.mean(axis=0)
    middle = image.grid.to_world(np.argwhere(filled).mean(axis=0))
    return tight_bounds(Image(filled, image.affine)), middle


def filled_voxels(image: Image) -> Bools:
    """Tell which voxels are not zero in any volume."""
    return np.asarray((np.abs(image.data) > 0).reshape(*image.grid.shape, -1).any(axis=3))


def is_color(image: Image) -> bool:
    """Tell whether an image is shown as red, green and blue."""
    return image.shape[3:] == (3,)


def auto_window(image: Image) -> tuple[float, float]:
    """Return the values to draw darkest and brightest, which leave out the rare extremes."""
    values = image.data.ravel(order="K")
    values = values[:: len(values) // 300_000 | 1].astype(np.float64)
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values):
        return 0.0, 1.0
    if is_color(image):
        return 0.0, float(np.quantile(np.abs(values), 0.99))
    low, high = np.quantile(values, (0.002, 0.998))
    return float(min(low, 0)), float(max(high, 0))


def shade(image: Image, points: Array, window: tuple[float, float], gamma: float = 1.0) -> Array:
    """Return the RGB bytes of a gray or color image at points."""
    values = np.nan_to_num(image.sample(points, outside=window[0]))
    levels = np.clip((values - window[0]) / (window[1] - window[0] or 1), 0, 1) ** gamma
    colors = levels if levels.ndim == 3 else np.repeat(levels[..., None], 3, axis=2)
    return (255 * colors + 0.5).astype(np.uint8)


def _boundary(inside: Array) -> Array:
    padded = np.pad(inside, 1, mode="edge")
    return inside & ~(padded[2:, 1:-1] & padded[:-2, 1:-1] & padded[1:-1, 2:] & padded[1:-1, :-2])
