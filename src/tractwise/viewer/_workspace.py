"""The viewer's workspace: what it holds, and its file, a zip of JSON and the data that it names."""

import re
import zipfile
from pathlib import Path
from typing import IO, Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from tractwise._runtime.errors import DataError, FileError
from tractwise.io.atomic.output import staged
from tractwise.io.files import check_version, reading

FORMAT_VERSION = 2  # it only adds to version 1, which is read as it is
WORKSPACE_ENDING = ".tws"
DOCUMENT = "workspace.json"
_LARGEST_DOCUMENT = 16_000_000  # bytes
_MAX_COMPRESSION_RATIO = 200  # times; data is stored as it is, so more is no workspace of ours

Name = Annotated[str, Meta(max_length=300)]
Asset = Annotated[str, Meta(pattern=r"\A[0-9a-f]{16}(\.[a-z]{3,4})(\.gz)?\Z")]
Color = Annotated[str, Meta(pattern=r"\A#[0-9a-f]{6}\Z")]
Millimeters = Annotated[float, Meta(ge=-1e6, le=1e6)]
Length = Annotated[float, Meta(ge=0, le=1e6)]  # mm
Point = tuple[Millimeters, Millimeters, Millimeters]
Count = Annotated[int, Meta(ge=0, le=1_000_000)]
Share = Annotated[float, Meta(ge=0, le=1)]
Zoom = Annotated[float, Meta(ge=0.1, le=100)]
Plane = Literal["axial", "coronal", "sagittal"]
Kind = TypeVar("Kind")


class _Record(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class _Shape(_Record, frozen=True, tag_field="kind"):
    pass


class Polygon(_Shape, frozen=True, tag="polygon"):
    """Corners on one slice, in world mm."""

    points: Annotated[tuple[Point, ...], Meta(max_length=2000)]


class Oval(_Shape, frozen=True, tag="oval"):
    """Opposite corners of its box."""

    points: tuple[Point, Point]


class Rectangle(_Shape, frozen=True, tag="rectangle"):
    """Opposite corners."""

    points: tuple[Point, Point]


class Ball(_Shape, frozen=True, tag="sphere"):
    """A sphere."""

    center: Point
    radius: Millimeters


class Mask(_Shape, frozen=True, tag="mask"):
    """A mask that is stored with the workspace."""

    asset: Asset
    name: Name


class Stroke(_Shape, frozen=True, tag="stroke"):
    """A line or a loop drawn across the 3D view, and the direction toward the eye."""

    points: Annotated[tuple[Point, ...], Meta(min_length=2, max_length=2000)]
    toward: Point
    closed: bool = False


class Dab(_Record, frozen=True):
    """One drag of the brush, on the slice that faces `toward`."""

    points: Annotated[tuple[Point, ...], Meta(min_length=1, max_length=2000)]
    toward: Point
    radius: Length
    erases: bool = False


class Brush(_Shape, frozen=True, tag="brush"):
    """Voxels that were painted."""

    dabs: Annotated[tuple[Dab, ...], Meta(max_length=500)]


Shape = Polygon | Oval | Rectangle | Ball | Mask | Stroke | Brush


class Edit(_Record, frozen=True):
    """One step of `select`; or, with ``"ends"``, one of its `ends_in`."""

    operation: Literal["and", "or", "not", "trim", "ends"]
    region: Shape
    name: Name = ""


class Bundle(_Record, frozen=True):
    """What is left of a source's streamlines after some steps. No color means by direction.

    `shift` is how far the source was dragged, in mm, before those steps.
    """

    id: Name
    name: Name
    source: Name
    color: Color | None = None
    visible: bool = True
    steps: Annotated[tuple[Edit, ...], Meta(max_length=300)] = ()
    shift: Point = (0, 0, 0)
    min_length: Length = 0
    max_length: Length | None = None


class Dissection(_Record, frozen=True):
    """All that undo restores. `rejected` lists (volume, slice) once the user has edited them."""

    bundles: Annotated[tuple[Bundle, ...], Meta(max_length=2000)] = ()
    rejected: tuple[tuple[Count, Count], ...] | None = None


class Shown(_Record, frozen=True):
    """A map on the screen."""

    map: Name
    volume: Count | None = None
    window: tuple[float, float] | None = None
    colormap: Name = "gray"
    opacity: Share = 1.0


class Look(_Record, frozen=True):
    """How the page was left."""

    bundle: Name | None = None
    layers: Annotated[tuple[Shown, ...], Meta(max_length=8)] = ()
    layout: Plane | Literal["all", "3d", "mosaic"] = "all"
    mosaic: Plane = "axial"
    cursor: Point | None = None
    pan: Point = (0, 0, 0)
    zoom: Zoom = 1.0
    zoom_3d: Zoom = 1.0
    azimuth: float = -60.0
    elevation: float = 15.0
    planes: tuple[Share, Share, Share] = (0.4, 0.4, 0.6)
    radiological: bool = False
    smooth: bool = True
    crosshair: bool = True
    lines_on_slices: bool = True
    glyphs: Name | None = None
    glyph_color: Name = "direction"
    detail: Count = 3
    order: Count | None = None
    tubes: Literal["bundles", "all", "none"] = "bundles"
    tube_radius: Length = 0.35  # in an adult human brain
    line_map: Shown | None = None  # what colors the streamlines
    color_bar: bool = False  # of the maps; that of `line_map` is always shown
    surface: Share = 0.0  # the opacity of the brain's
    clip: Literal["left", "right", "back", "front", "bottom", "top"] | None = None


class Added(_Record, frozen=True):
    """A file that was added in the page, or streamlines that were computed there."""

    name: Name
    asset: Asset
    origin: Annotated[str, Meta(max_length=2000)] | None = None  # how it was computed


class Workspace(_Record, frozen=True):
    """The files that were opened, with absolute paths, and all that was done to them."""

    format_version: int
    files: tuple[str, ...] = ()
    options: dict[str, str] = field(default_factory=dict)
    shape: tuple[Count, Count, Count] | None = None  # of the grid that regions are drawn on
    affine: Annotated[tuple[float, ...], Meta(min_length=16, max_length=16)] | None = None
    sources: tuple[Name, ...] = ()  # the streamlines that have been given a bundle
    added: tuple[Added, ...] = ()
    fit: Asset | None = None
    dissection: Dissection = Dissection()
    look: Look = Look()

    @property
    def assets(self) -> set[str]:
        """The data files that it names."""
        regions = (step.region for bundle in self.dissection.bundles for step in bundle.steps)
        masks = {region.asset for region in regions if isinstance(region, Mask)}
        return masks | {added.asset for added in self.added} | ({self.fit} if self.fit else set())


class _Version(Struct):
    format_version: int


def decode(text: bytes, kind: type[Kind]) -> Kind:
    """Read JSON as one of the types here, or say what is wrong with it."""
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise DataError(f"This is not what the viewer expects: {error}.") from None


def read_document(stream: IO[bytes], path: Path) -> Workspace:
    """Read the JSON of a workspace."""
    text = stream.read(_LARGEST_DOCUMENT)
    check_version(path, decode(text, _Version).format_version, FORMAT_VERSION)
    return decode(text, Workspace)


def encode(workspace: Workspace) -> bytes:
    """Write the JSON of a workspace."""
    return msgspec.json.format(msgspec.json.encode(workspace))


def read_workspace(path: Path, folder: Path | None = None) -> Workspace:
    """Read a workspace file, and put its data into `folder` if one is given."""
    damage = zipfile.BadZipFile, NotImplementedError, RuntimeError
    with reading(path, *damage), zipfile.ZipFile(path) as archive:
        if (
            sum(item.file_size for item in archive.infolist())
            > _MAX_COMPRESSION_RATIO * path.stat().st_size
        ):
            raise FileError(f"{path} is damaged: it claims far more data than it holds.")
        with archive.open(DOCUMENT) as stream:
            workspace = read_document(stream, path)
        for asset in workspace.assets:
            archive.getinfo(asset)
            if folder is not None and not (folder / asset).exists():
                with staged(folder, force=True) as stage:
                    archive.extract(asset, stage)
    return workspace


def write_workspace(path: Path, workspace: Workspace, folder: Path) -> None:
    """Write a workspace file, with its data from `folder`."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(DOCUMENT, encode(workspace))
        for asset in sorted(workspace.assets):
            archive.write(folder / asset, asset)


def is_asset(name: str) -> bool:
    """Tell whether a file is named as the data of a workspace is."""
    return re.match(Asset.__metadata__[0].pattern, name) is not None  # type: ignore[attr-defined]
