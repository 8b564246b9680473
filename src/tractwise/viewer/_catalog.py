"""The maps, streamlines and regions that the page can ask for. It asks by name, never by path."""

import threading
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import DataError, TractwiseError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Bools
from tractwise.bundles.dissection import Dissector, Recipe
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.labels import is_labels, is_mask
from tractwise.core.odf_field import Field
from tractwise.core.outlines import oval, polygon, rectangle
from tractwise.core.passage import visit_counts
from tractwise.core.regions import Region, Sphere, as_mask, cropped
from tractwise.core.scale import tract_scale
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.core.transform import Transform
from tractwise.io.images.load import load_image
from tractwise.io.images.parcellations import named_labels
from tractwise.io.images.sidecars import read_rejected
from tractwise.io.images.tensors import load_tensors
from tractwise.io.tables.lookup import table_beside
from tractwise.io.tracts.load import load_tractogram
from tractwise.viewer._strokes import brush_mask, stroke_mask
from tractwise.viewer._workspace import (
    Added,
    Ball,
    Brush,
    Bundle,
    Mask,
    Oval,
    Polygon,
    Shape,
    Stroke,
)
from tractwise.workflows.contents import Contents, Later, Source, volume_of

SCAN = "scan"
REPEATS = {"mean of repeats": "repeat_mean", "SD of repeats": "repeat_sd"}
_DENSITY = "streamline density"
Slices = tuple[tuple[int, int], ...]


class NotOpenError(DataError):
    """The page asked for something that was not opened."""


class Catalog:
    """What was opened and added. `folder` holds the workspace's own data."""

    def __init__(self, contents: Contents, folder: Path) -> None:
        self.contents, self._folder = contents, folder
        self.region = lru_cache(1024)(self._region)
        self.flagged = Later(self._flagged)
        self.label_names = lru_cache(16)(self._label_names)
        self.placement = lru_cache(1)(_placement)
        self._dissectors: dict[str, Later[Dissector]] = {}
        self._lock = threading.Lock()
        self._grid: Grid | None = None

    @property
    def grid(self) -> Grid | None:
        """The voxels that slices follow and regions are drawn on. Once there, they stay."""
        with self._lock:
            self._grid = self._grid or self._first_grid()
            return self._grid

    @property
    def map_names(self) -> list[str]:
        """The maps to choose from, the most useful first."""
        maps, scan = self.contents.maps, self.contents.scan
        has_repeats = scan is not None and len(scan.gradients.repeats) < len(scan.gradients)
        first = [name for name in ("color_fa", "fa") if name in maps]
        raw = [] if scan is None else [SCAN]
        if has_repeats:
            raw += REPEATS
        masks_last = sorted(maps, key=lambda name: name.endswith("_mask"))  # a fit has dozens
        return list(dict.fromkeys([*first, *raw, *self.contents.named_maps, *masks_last]))

    @property
    def fa(self) -> Image | None:
        """The map whose mean goes with each count."""
        return self.contents.maps["fa"]() if "fa" in self.contents.maps else None

    def whole(self, name: str) -> Image:
        """Return a map with all its volumes."""
        if self.contents.scan is not None and name in (SCAN, *REPEATS):
            return Image(self.contents.scan.data, self.contents.scan.affine, SCAN)
        if name not in self.contents.maps:
            raise NotOpenError(f"No map named {name!r} is open.")
        return self.contents.maps[name]()

    def image(self, name: str, volume: int | None, rejected: Slices | None = None) -> Image:
        """Return one volume of a map, or a color map."""
        image = volume_of(self.whole(name), volume)
        if name in REPEATS and self.contents.scan is not None:
            from tractwise.models.tensor.signal_maps import over_repeats

            return over_repeats(REPEATS[name], self.scan(rejected), volume or 0)
        return image

    def field(self) -> TensorField:
        """Return the tensors."""
        if self.contents.field is None:
            raise NotOpenError(
                "This needs tensors. Fit the scan, or open a folder from fit or run."
            )
        return self.contents.field()

    def followed(self) -> Field:
        """Return the ODFs if there are any, and else the tensors."""
        return self.contents.odfs() if self.contents.odfs else self.field()

    def scan(self, rejected: Slices | None) -> Scan:
        """Return the scan, with the user's rejected slices or else the flagged ones."""
        if self.contents.scan is None:
            raise NotOpenError("No raw scan is open.")
        if rejected is None:
            return replace(self.contents.scan, rejected=self.flagged())
        return self.contents.scan.with_rejected(rejected)

    def dissector(self, bundle: Bundle) -> Dissector:
        """Return a bundle's source, where it has been dragged, ready to select from."""
        source = bundle.source
        if source not in self.contents.tracts:
            raise NotOpenError(f"The streamlines {source!r} are not among the opened files.")
        load = self.contents.tracts[source].load
        later = Later(lambda: Dissector(replace(load(), grid=self.grid)))
        unshifted = self._dissectors.setdefault(source, later)()
        return _shifted(unshifted, bundle.shift) if any(bundle.shift) else unshifted

    def recipe(self, bundle: Bundle) -> Recipe:
        """Return a bundle's conditions as `select` takes them."""
        steps = [(step.operation, self.region(step.region)) for step in bundle.steps]
        return Recipe(
            tuple(step for step in steps if step[0] != "ends"),
            tuple(region for operation, region in steps if operation == "ends"),
            bundle.min_length,
            bundle.max_length,
        )

    def full(self, shape: Shape) -> Region:
        """Turn a shape into a region; one that was drawn gets the whole grid."""
        if isinstance(shape, Ball):
            return Sphere(shape.center, shape.radius)
        if isinstance(shape, Mask):
            if not (self._folder / shape.asset).is_file():
                raise NotOpenError(f"The mask {shape.name!r} is not part of this workspace.")
            return replace(as_mask(load_image(self._folder / shape.asset)), name=shape.name)
        if self.grid is None:
            raise NotOpenError("There is no image to draw on.")
        if isinstance(shape, Stroke):
            return stroke_mask(shape, self.grid)
        if isinstance(shape, Brush):
            return brush_mask(shape, self.grid)
        blank = Image(np.broadcast_to(False, self.grid.shape), self.grid.affine)
        if isinstance(shape, Polygon):
            return polygon(blank, shape.points)
        return (oval if isinstance(shape, Oval) else rectangle)(blank, *shape.points)

    def add(self, added: Added) -> None:
        """List a file of the workspace."""
        path = self._folder / added.asset
        if added.origin is None:
            self.contents.add_file(path, added.name, is_stored=True)
        else:
            self.contents.tracts[added.name] = Source(Later(lambda: load_tractogram(path)))
        _ = self.grid  # the first file fixes it

    def use_fit(self, asset: str) -> None:
        """Take the tensors that were fitted in the viewer."""
        _ = self.grid
        self.contents.use_field(Later(lambda: load_tensors(self._folder / asset)))

    def _region(self, shape: Shape) -> Region:
        region = self.full(shape)
        return region if isinstance(region, Sphere) else cropped(region)

    def _label_names(self, name: str) -> dict[int, str] | None:
        """Name the labels of a map, by the table beside its file. Any other map has none."""
        image, file = self.whole(name), self.contents.files.get(name)
        table = file and table_beside(file)
        if not (is_labels(image) or (table and is_mask(image))):
            return None
        try:
            return named_labels(image.data, table)
        except TractwiseError as error:
            notice("Labels", f"The labels of {name} keep their numbers. {error}")
            return named_labels(image.data, None)

    def _flagged(self) -> Bools:
        from tractwise.quality.slices import find_bad_slices

        scan, folder = self.contents.scan, self.contents.field_folder
        assert scan is not None
        if scan.rejected is not None:
            return scan.rejected
        listed = folder and folder / "rejected_slices.csv"
        if listed and listed.exists() and self.contents.is_fit_of_scan():
            return np.asarray(scan.with_rejected(read_rejected(listed)).rejected)
        return find_bad_slices(scan)

    def _first_grid(self) -> Grid | None:
        if names := self.map_names:
            return self.whole("fa" if "fa" in names else names[0]).grid
        if not self.contents.tracts:
            return None
        # Streamlines alone get a map of their own to draw on.
        parts = [source.load() for source in self.contents.tracts.values()]
        grid = parts[0].grid
        if grid is None or max(grid.shape) == 1:
            boxes = np.array([part.bounds for part in parts])
            scale = tract_scale(parts[0])
            low = (np.floor(boxes[:, 0].min(axis=0) / scale) - 10) * scale
            high = boxes[:, 1].max(axis=0) + 10 * scale
            size = max(2 * scale, float((high - low).max()) / 256)
            affine = np.diag([size, size, size, 1])
            affine[:3, 3] = low
            grid = Grid(tuple(((high - low) // size + 1).astype(int)), affine)
        density = visit_counts(Tractogram.concatenate(parts), grid)
        self.contents.maps[_DENSITY] = lambda: Image(density, grid.affine, _DENSITY)
        return grid


@lru_cache(16)
def _shifted(unshifted: Dissector, shift: tuple[float, float, float]) -> Dissector:
    return Dissector(replace(unshifted.tracts, points=unshifted.tracts.points + shift))


def _placement(field: TensorField) -> Transform:
    """Register the package's atlas to the tensors."""
    from tractwise.atlas.placement import align_atlas
    from tractwise.io.tracts.atlases import load_atlas

    return align_atlas(load_atlas(), field)
