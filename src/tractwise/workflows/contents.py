"""The viewable contents of files and folders. The files of a folder load lazily."""

import re
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from tractwise._numerics.tensor_maps import TENSOR_MAPS
from tractwise._runtime.errors import FileError, OptionError
from tractwise._runtime.findings import notice
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, OdfField
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.io.files import existing, extension, reading, stem
from tractwise.io.formats import IMAGE_FORMATS
from tractwise.io.gradients.sources import has_gradient_files
from tractwise.io.images.load import load_image
from tractwise.io.images.odfs import has_odfs, load_field
from tractwise.io.images.scans import load_scan
from tractwise.io.images.tensors import is_field_folder, load_tensors
from tractwise.io.images.volume import Volume
from tractwise.io.load import is_tractogram, load_any
from tractwise.io.provenance import PROVENANCE
from tractwise.io.text import read_json
from tractwise.io.tracts.load import load_tractogram

Value = TypeVar("Value")

SCAN_OPTIONS = ("bval", "bvec", "grad", "series")
OPTIONS = (*SCAN_OPTIONS, "tensor_format", "odf_format", "vtk_space")
FIELD_MAPS = ("color_fa", "fa", "md", "ad", "rd", *TENSOR_MAPS)
_DATA_FILE_ENDINGS = (".img", ".img.gz", ".rec")  # the data of a pair whose header is listed


class Later(Generic[Value]):
    """A value that is made on the first call, once, whichever threads ask."""

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make, self._lock = make, threading.Lock()
        self._made: list[Value] = []

    def __call__(self) -> Value:
        """Return the value."""
        with self._lock:
            if not self._made:
                self._made.append(self._make())
            return self._made[0]


@dataclass(frozen=True)
class Source:
    """Streamlines, with the file that holds just them if there is one, and their color."""

    load: Callable[[], Tractogram]
    file: Path | None = None
    color: str | None = None


class Contents:
    """Maps and streamlines by name, one field and one scan.

    `named_maps` and `named_tracts` were given as files, not found in a folder. `provenance` is
    that of `field_folder`. `files` has the file of each map that has one.
    """

    def __init__(self, paths: Sequence[Path], options: Mapping[str, Any]) -> None:
        for name in options.keys() - set(OPTIONS):
            raise OptionError(f"There is no option {name!r}. Choose from: {', '.join(OPTIONS)}.")
        self.maps: dict[str, Callable[[], Image]] = {}
        self.files: dict[str, Path] = {}
        self.tracts: dict[str, Source] = {}
        self.named_maps: list[str] = []
        self.named_tracts: list[str] = []
        self.field_folder: Path | None = None
        self.field: Callable[[], TensorField] | None = None
        self.odfs: Callable[[], Field] | None = None
        self.provenance: dict[str, Any] = {}
        self.options = {
            name: str(Path(value).resolve() if name in ("bval", "bvec", "grad") else value)
            for name, value in options.items()
            if value is not None
        }
        self._scans: list[Scan] = []
        self._beside_a_fit = 0  # of the scans
        for path in map(existing, paths):
            if path.is_dir():
                self._add_folder(path)
            else:
                self.add_file(path, path.name)
        self.scan = Scan.concatenate(self._scans) if self._scans else None

    def add_file(self, path: Path, name: str, *, is_stored: bool = False) -> None:
        """Load a file now, so that any fault shows at once. A stored one is not the user's own."""
        if is_tractogram(path):
            tracts = load_tractogram(path, **self._only("vtk_space"))
            self.named_tracts += self._add_tracts(None if is_stored else path, name, tracts)
            return
        is_scan = has_gradient_files(path) or extension(path) not in IMAGE_FORMATS
        has_given_table = not self._scans and self._only("bval", "bvec", "grad") and _is_4d(path)
        if is_scan or has_given_table:
            content = load_any([path], **self._only(*SCAN_OPTIONS))
        elif (content := load_any([path])).data.shape[3:] == (6,) and self._only("tensor_format"):  # type: ignore[union-attr]
            content = load_tensors(path, **self._only("tensor_format"))
        if isinstance(content, Volume) and content.data.ndim == 4 and self._only("odf_format"):
            content = load_field(path, **self._only("odf_format"))
        self._add(content, path, name)

    def _add(self, content: Scan | Tractogram | Field | Volume, path: Path, name: str) -> None:
        if isinstance(content, OdfField):
            self.odfs = lambda: content
            self.maps[free_name("gfa", self.maps)] = lambda: content.gfa
        elif isinstance(content, Scan):
            self._scans.append(content)
        elif isinstance(content, TensorField):
            self._set_field(Later(lambda: content), path)
        elif not isinstance(content, Tractogram):
            key = free_name(stem(Path(name)), self.maps)
            image = Image(content.data, content.grid.affine, key)
            self.maps[key], self.files[key] = lambda: image, path
            self.named_maps.append(key)

    def use_field(self, field: Callable[[], TensorField]) -> None:
        """Take these tensors in place of any others, and their maps in place of files."""
        self.field, self.odfs = field, None
        self.maps = {name: load for name, load in self.maps.items() if name not in FIELD_MAPS}
        self._add_field_maps(field)

    @property
    def has_named_scan(self) -> bool:
        """Whether a scan was asked for, and did not just lie in the folder of its fit."""
        return len(self._scans) > self._beside_a_fit

    def is_fit_of_scan(self) -> bool:
        """Tell whether the field has the scan's voxels, and so can be taken for its fit."""
        return bool(self.scan and self.field and self.field().grid.matches(self.scan.grid))

    def _add_folder(self, folder: Path) -> None:
        with reading(folder):
            files = [f for f in sorted(folder.iterdir()) if f.is_file() and f.name[0] != "."]
        images = [
            f
            for f in files
            if extension(f) in IMAGE_FORMATS and extension(f) not in _DATA_FILE_ENDINGS
        ]
        tracts = [file for file in files if is_tractogram(file)]
        scans = [f for f in images if has_gradient_files(f) or extension(f) in (".par", ".dpf")]
        is_field = is_field_folder(folder)
        if len(scans) == 1 or not (is_field or tracts or len(images) > len(scans)):
            read = partial(load_scan, scans[0]) if scans else partial(load_any, [folder])
            self._add(read(**self._only(*SCAN_OPTIONS)), folder, folder.resolve().name)
            self._beside_a_fit += is_field
        elif scans:
            notice(
                "Files",
                f"{folder} holds {len(scans)} scans, so none is opened. Name the one to see.",
            )
        for file in images:
            if file not in scans and not (is_field and stem(file) in ("tensor", "odf")):
                key = free_name(stem(file), self.maps, folder)
                self.maps[key], self.files[key] = Later(partial(load_image, file)), file
        for file in tracts:
            load = Later(partial(load_tractogram, file, **self._only("vtk_space")))
            if extension(file) == ".trx":  # it may hold several bundles
                self._add_tracts(file, file.name, load())
            else:
                self.tracts[free_name(file.name, self.tracts, folder)] = Source(
                    load, file.resolve()
                )
        if is_field and self._set_field(Later(lambda: load_tensors(folder)), folder):
            self.field_folder = folder
            if has_odfs(folder):
                self.odfs = Later(lambda: load_field(folder))
            with suppress(FileError):
                self.provenance = read_json(folder / PROVENANCE)

    def _add_tracts(self, path: Path | None, name: str, tracts: Tractogram) -> list[str]:
        """List a file's groups as bundles, and the whole unless they make it up."""

        def color(group: str) -> str | None:
            rgb = np.ravel(tracts.group_data.get(group, {}).get("color", ()))
            is_valid = len(rgb) >= 3 and np.isin(rgb, range(256)).all()
            return "#" + bytes(rgb[:3].astype(np.uint8)).hex() if is_valid else None

        known = len(self.tracts)
        grouped = np.unique(np.concatenate([[], *tracts.groups.values()]))
        is_one = [len(members) for members in tracts.groups.values()] == [len(tracts)]
        if is_one or not tracts.groups or len(grouped) < len(tracts):
            whole_color = color(*tracts.groups) if is_one else None
            self.tracts[free_name(name, self.tracts)] = Source(
                lambda: tracts, path and path.resolve(), whole_color
            )
        for group in () if is_one else tracts.groups:
            load = Later(partial(_group, tracts, group))
            self.tracts[free_name(group, self.tracts, path)] = Source(load, None, color(group))
        return list(self.tracts)[known:]

    def _set_field(self, field: Callable[[], TensorField], path: Path) -> bool:
        if self.field is not None:
            notice("Files", f"The tensors of {path} are not used: others were opened before them.")
            return False
        self.field = field
        self._add_field_maps(field)
        return True

    def _add_field_maps(self, field: Callable[[], TensorField]) -> None:
        for name in FIELD_MAPS:
            self.maps.setdefault(name, Later(lambda name=name: field().map(name)))  # type: ignore[misc]

    def _only(self, *names: str) -> dict[str, Any]:
        return {name: self.options[name] for name in names if name in self.options}


def volume_of(image: Image, volume: int | None) -> Image:
    """Return one volume of a 4D image. With none chosen, a color map stays whole."""
    is_color = image.shape[3:] == (3,) and re.search(r"(?i)col|rgb|dec|v\d|vec|fac", image.name)
    if image.data.ndim == 3 or (is_color and volume is None):
        return image
    volumes = image.data.reshape(*image.grid.shape, -1, order="F")
    if not 0 <= (volume or 0) < volumes.shape[3]:
        raise OptionError(
            f"{image.name} has the volumes 0 to {volumes.shape[3] - 1}, not {volume}."
        )
    return Image(volumes[..., volume or 0], image.affine, image.name)


def _group(tracts: Tractogram, name: str) -> Tractogram:
    return replace(tracts, groups={}, group_data={})[tracts.groups[name]]


def _is_4d(path: Path) -> bool:
    return load_image(path).data.ndim == 4


def free_name(name: str, taken: Mapping[str, Any], home: Path | None = None) -> str:
    """Return a name that is not taken, with that of its folder or a number if need be."""
    tries = [name, *([f"{home.resolve().name}/{name}"] if home else [])]
    tries += [f"{name} ({n})" for n in range(2, len(taken) + 3)]
    return next(key for key in tries if key not in taken)
