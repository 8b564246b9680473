"""What the page reads: the state, maps, streamlines, glyphs and values."""

import io
import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct, to_builtins
from PIL import Image as Picture
from starlette.responses import Response

from tractwise._runtime.errors import DataError, check_choice
from tractwise._runtime.options import scaled
from tractwise._version import __version__
from tractwise.core.atlas import OTHER
from tractwise.core.grid import describe_bounds
from tractwise.core.map_names import map_name
from tractwise.core.regions import rasterize
from tractwise.core.scale import decimals, image_scale
from tractwise.figures.glyph_kinds import GLYPH_COLORS, GLYPHS, NEED_ODFS
from tractwise.figures.glyphs import Glyphs
from tractwise.figures.slices import content_of
from tractwise.figures.views import Frame, View
from tractwise.io.text import to_json
from tractwise.io.tracts.atlases import SHIPPED
from tractwise.pathways import methods as connecting
from tractwise.pathways.methods import CONNECTORS
from tractwise.tracking import methods as tracking
from tractwise.tracking.methods import CROSSING_TRACKERS, TRACKERS
from tractwise.viewer._catalog import NotOpenError
from tractwise.viewer._exports import TRACT_ENDINGS, command
from tractwise.viewer._session import Session
from tractwise.viewer._volumes import page_volume, upright
from tractwise.viewer._workspace import Brush, Count, Mask, Point, Shown

DRAWN = 6000  # streamlines of a bundle
_NEED_FILES = ("guided", "prior")  # methods that the page has no way to give their input
_TINTS = {"gray": (1, 1, 1), "red": (1, 0, 0), "green": (0, 1, 0), "blue": (0, 0, 1)}
COLORMAPS = (*_TINTS, "hot", "viridis", "inferno", "turbo", "winter", "coolwarm")
_TRACK_DEFAULTS = {
    "method": next(iter(TRACKERS)),
    "min_fa": tracking.TENSOR_MIN_FA,
    **{o.name: o.default for o in (tracking.SEEDS_PER_VOXEL, tracking.MAX_ANGLE)},
}
Side = Annotated[int, Meta(ge=1, le=8192)]


class OfBundle(Struct):
    """Names a bundle."""

    bundle: str


class Probe(Struct):
    """Asks for the values of some maps at a point."""

    point: Point
    layers: Annotated[list[Shown], Meta(max_length=8)]


class GlyphView(Struct):
    """Asks for the glyphs in a frame."""

    kind: str
    color: str
    detail: Count
    center: Point
    right: Point
    up: Point
    size: tuple[Side, Side]
    pixel: Annotated[float, Meta(ge=1e-4, le=1e3)]
    order: Count | None = None


def state(session: Session) -> dict[str, Any]:
    """Describe the work, as after each edit."""
    return {
        "revision": session.revision,
        "dissection": to_builtins(session.workspace.dissection),
        "canUndo": bool(session.done),
        "canRedo": bool(session.undone),
        "unsaved": session.unsaved,
    }


def overview(session: Session) -> dict[str, Any]:
    """Describe all that is open."""
    catalog, workspace = session.catalog, session.workspace
    contents, scale = catalog.contents, 1.0
    space: dict[str, Any] | None = None
    if catalog.grid is not None:
        grid, first = upright(catalog.grid), catalog.map_names[0]
        image = catalog.image("fa" if catalog.fa else first, None)
        (bounds, middle), scale = content_of(image), image_scale(image)
        space = {"shape": grid.shape, "affine": grid.affine, "bounds": bounds, "middle": middle}
        space |= {"scale": scale, "decimals": decimals(scale)}
    shortest = round(scaled(tracking.MIN_LENGTH.default, scale), 1 + decimals(scale))
    lacking = () if contents.odfs else (*NEED_ODFS, *CROSSING_TRACKERS)
    origins = {added.name: added.origin for added in workspace.added}
    overlays = [*contents.named_maps[:1], *filter(catalog.label_names, contents.named_maps)]
    notices = session.findings.notices
    session.findings.clear()
    return {
        **state(session),
        "version": __version__,
        "files": workspace.files,
        "notices": notices,
        "look": to_builtins(workspace.look),
        "space": space,
        "maps": catalog.map_names,
        "mapNames": {name: map_name(name)._asdict() for name in catalog.map_names},
        "firstMaps": list(dict.fromkeys([*catalog.map_names[:1], *overlays[:4]])),
        "sources": [{"name": name, "origin": origins.get(name)} for name in contents.tracts],
        "fit": workspace.fit or bool(contents.field or contents.odfs),
        "hasScan": contents.scan is not None,
        "fittedScan": str(contents.provenance.get("parameters", {}).get("scan", "")),
        "defaults": {
            "track": _TRACK_DEFAULTS | {"min_length": shortest},
            "connect": {"method": connecting.METHOD.default},
        },
        "choices": {
            "trackers": [name for name in TRACKERS if name not in (*_NEED_FILES, *lacking)],
            "connectors": [name for name in CONNECTORS if name not in _NEED_FILES],
            "glyphs": [name for name in GLYPHS if name not in lacking],
            "glyphColors": [name for name in GLYPH_COLORS if name not in lacking],
            "colormaps": COLORMAPS,
            "formats": TRACT_ENDINGS,
            "atlas": sorted({file.stem for file in SHIPPED.glob("*.trx")} - {OTHER}),
        },
    }


def scan_facts(session: Session) -> dict[str, Any]:
    """Describe the raw scan, with the slices that the checks flagged."""
    scan = session.catalog.scan(None)
    return {
        "name": scan.name,
        "bvals": scan.gradients.bvals,
        "directions": scan.gradients.directions,
        "repeats": scan.gradients.repeats,
        "slices": scan.shape[scan.slice_axis],
        "toSlice": scan.grid._inverse[scan.slice_axis],
        "flagged": np.argwhere(session.catalog.flagged()),
    }


def volume(session: Session, shown: Shown) -> Response:
    """Send one volume of a map."""
    catalog = session.catalog
    image = catalog.image(shown.map, shown.volume, session.workspace.dissection.rejected)
    assert catalog.grid is not None
    bounds, viewer_bounds = image.grid.bounds, catalog.grid.bounds
    if (bounds[0] > viewer_bounds[1]).any() or (bounds[1] < viewer_bounds[0]).any():
        raise DataError(
            f"{shown.map} ({describe_bounds(bounds)}) lies outside the other images "
            f"({describe_bounds(viewer_bounds)}). It is probably in another space."
        )
    labels = catalog.label_names(shown.map)
    content, facts = page_volume(image, catalog.grid, is_labels=labels is not None)
    facts["labels"] = labels is not None
    facts["volumes"] = 1 if facts["color"] else math.prod(catalog.whole(shown.map).shape[3:])
    return _binary(content, facts)


def label_names(session: Session, shown: Shown) -> dict[int, str]:
    """Name the labels of a map."""
    return session.catalog.label_names(shown.map) or {}


def colormap(session: Session, shown: Shown) -> Response:
    """Send the RGB bytes of 256 levels."""
    check_choice("colormap", shown.colormap, COLORMAPS)
    if shown.colormap in _TINTS:  # the first picture does not wait for Matplotlib
        table = np.outer(np.arange(256), _TINTS[shown.colormap])
    else:
        from matplotlib import colormaps

        table = colormaps[shown.colormap](np.arange(256), bytes=True)[:, :3]
    return _binary(table.astype(np.uint8).tobytes(), {})


def surface(session: Session) -> Response:
    """Send the brain's surface: triangles as uint32, then points and normals as float32."""
    from tractwise._numerics.geometry.surface_nets import surface_nets
    from tractwise.figures.three_d.anatomy import brain_surface

    catalog = session.catalog
    if catalog.grid is None:
        raise NotOpenError("There is no image to find a brain in.")
    source = (
        catalog.field() if catalog.contents.field else catalog.image(catalog.map_names[0], None)
    )
    image = brain_surface(source, voxel=1.7)
    points, normals, triangles = surface_nets(image.data - 0.5, image.affine)
    content = triangles.astype("<u4").tobytes() + np.c_[points, normals].astype("<f4").tobytes()
    return _binary(content, {"triangles": len(triangles)})


def mask_voxels(session: Session, mask: Mask | Brush) -> Response:
    """Send a mask on the page's grid, a byte per voxel, first axis fastest."""
    if session.catalog.grid is None:
        raise NotOpenError("There is no image to show a mask on.")
    inside = rasterize(session.catalog.region(mask), upright(session.catalog.grid))
    return _binary(inside.tobytes("F"), {})


def summary(session: Session, asked: OfBundle) -> dict[str, Any]:
    """Count and measure a bundle, over all its streamlines."""
    bundle, catalog = session.bundle(asked.bundle), session.catalog
    dissector = catalog.dissector(bundle)
    count, length, fa = dissector.summary(catalog.recipe(bundle), catalog.fa)
    facts = {"count": count, "total": len(dissector.tracts), "length": length, "fa": fa}
    return {**facts, "command": command(session, bundle)}


def prepare(session: Session, asked: OfBundle) -> None:
    """Index a bundle's streamlines, so that its first region does not have to wait."""
    session.catalog.dissector(session.bundle(asked.bundle)).prepare()


def lines(session: Session, asked: OfBundle) -> Response:
    """Send a sample of a bundle: offsets as uint32, then points as float32."""
    bundle, catalog = session.bundle(asked.bundle), session.catalog
    sample = catalog.dissector(bundle).sample(catalog.recipe(bundle), DRAWN)
    content = sample.offsets.astype("<u4").tobytes() + sample.points.astype("<f4").tobytes()
    return _binary(content, {"drawn": len(sample)})


def values(session: Session, probe: Probe) -> list[Any]:
    """Read each map's own voxel at a point."""
    rejected = session.workspace.dissection.rejected
    images = (session.catalog.image(shown.map, shown.volume, rejected) for shown in probe.layers)
    return [image.sample(probe.point, interpolation="nearest") for image in images]


def glyphs(session: Session, asked: GlyphView) -> Response:
    """Send the glyphs of one slice, as a PNG that is clear between them."""
    frame = Frame(View(asked.right, asked.up, ""), np.array(asked.center), asked.size, asked.pixel)
    catalog = session.catalog
    is_plain = catalog.contents.field and not {asked.kind, asked.color} & set(NEED_ODFS)
    field = catalog.field() if is_plain else catalog.followed()
    pixels = Glyphs(field, asked.kind, asked.color, asked.detail, asked.order).draw(frame)
    stored = io.BytesIO()
    Picture.fromarray(pixels).save(stored, "PNG", compress_level=0)
    return Response(stored.getvalue(), media_type="image/png")


def _binary(content: bytes, facts: dict[str, Any]) -> Response:
    headers = {"Tractwise-Facts": to_json(facts).replace("\n", "")}
    return Response(content, headers=headers, media_type="application/octet-stream")
