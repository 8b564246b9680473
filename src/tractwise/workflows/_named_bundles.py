"""The named bundles of `run` and `bundles`: tracked by an atlas, measured and drawn."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image as Picture

from tractwise._runtime import papers
from tractwise._runtime.errors import RegistrationError
from tractwise._runtime.findings import Finding, problem, record
from tractwise._runtime.threads import run_all
from tractwise.atlas.placement import align_atlas
from tractwise.atlas.tracking import (
    FOUND,
    GUESS,
    MISSING,
    NOT_COVERED,
    PARTIAL,
    TrackedBundle,
    track_bundles,
)
from tractwise.core.atlas import Atlas
from tractwise.core.grid import Grid, voxels_within
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, as_tensors
from tractwise.core.passage import visit_counts
from tractwise.core.resampling import resample
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.core.transform import Transform
from tractwise.figures.named_bundles import Panel, named_bundles_picture
from tractwise.figures.profiles import bundle_profiles_plot
from tractwise.io.tracts.labeled import file_names
from tractwise.registration.warp import warp
from tractwise.stats.profile import center_line, profile
from tractwise.stats.shape import SHAPE_MEASURES, asymmetries, shape_measures
from tractwise.workflows._bundle_folder import BUNDLE_FILES
from tractwise.workflows._folder import Folder

_MAPS = ("fa", "md", "ad", "rd")
_ASYMMETRIES = {"volume_asymmetry": "volume_mm3", "fa_asymmetry": "fa"}
STALE = ("*.tck", "*_mask.nii.gz")


@dataclass(frozen=True, eq=False)
class NamedBundles:
    """A row per bundle of the atlas, those that are there, and pictures of them and of profiles."""

    table: pd.DataFrame
    tracts: dict[str, Tractogram]
    pictures: dict[str, Picture.Image]


def bundle_files(atlas: Atlas) -> list[str]:
    """List the files that may be written."""
    tracts = _files(atlas).values()
    return [*tracts, *map(_mask_file, tracts), *BUNDLE_FILES, "profiles.csv", "profiles.png"]


def write_named_bundles(
    folder: Folder,
    field: Field,
    atlas: Atlas,
    more_maps: Mapping[str, Image],
    seed: int,
    transform: Transform | None = None,
) -> NamedBundles:
    """Write each bundle that is found, and list the others as missing."""
    tensors, files = as_tensors(field), _files(atlas)
    maps = {**{name: getattr(tensors, name) for name in _MAPS}, **more_maps}
    try:
        transform = transform or align_atlas(atlas, tensors)
        bundles = track_bundles(field, atlas, transform=transform, seed=seed)
    except RegistrationError as error:
        problem("Named bundles", f"No bundle is named. {error}")
        empty, reason = Tractogram.from_streamlines([]), "the atlas could not be aligned"
        bundles = dict.fromkeys(atlas.bundles, TrackedBundle(empty, MISSING, reason, nan, empty))
    found = {name: bundle for name, bundle in bundles.items() if bundle.status != MISSING}

    def describe(name: str) -> tuple[dict[str, Any], pd.DataFrame]:
        tracts = found[name].tracts
        mask = Image(visit_counts(tracts, field.grid) > 0, field.affine)
        folder.write({files[name]: tracts, _mask_file(files[name]): mask})
        like = warp(center_line(atlas.bundles[name]), transform)
        along = _profile(name, found[name], like, tensors, maps)
        row = {"file": files[name], "count": len(tracts), **shape_measures(tracts, mask)}
        row |= {key: np.nanmean(image.sample(tracts.points)) for key, image in maps.items()}
        return {**row, "direction": along.attrs["direction"]}, along

    described = dict(zip(found, run_all(describe, list(found), "Measuring bundles"), strict=True))
    table = _table(bundles, {name: row for name, (row, _) in described.items()}, list(maps))
    record([_finding(table)])
    panels = {row.bundle: _panel(row, bundles[row.bundle]) for row in table.itertuples()}
    pictures = {"bundles": named_bundles_picture(panels, tensors.fa)}
    profiles = pd.DataFrame(columns=["bundle", "node", *maps, "fdd"])
    if described:
        parts = (along.assign(bundle=name) for name, (_, along) in described.items())
        profiles = pd.concat(parts, ignore_index=True)[profiles.columns]
        plot = bundle_profiles_plot(profiles, dict(table[["bundle", "direction"]].to_numpy()))
        pictures["profiles"] = folder.plot("profiles.png", plot)
    folder.write(
        {"bundles.csv": table, "profiles.csv": profiles, "bundles.png": pictures["bundles"]}
    )
    folder.parameters["atlas"] = {"credit": atlas.credit, "bundles": list(atlas.bundles)}
    folder.papers.append(papers.RHEAULT_2019)
    return NamedBundles(table, {name: x.tracts for name, x in found.items()}, pictures)


def _table(
    bundles: Mapping[str, TrackedBundle], measured: Mapping[str, dict[str, Any]], maps: list[str]
) -> pd.DataFrame:
    rows = []
    for name, bundle in bundles.items():
        row = {"bundle": name, "status": bundle.status, "file": "", "count": 0}
        row |= dict.fromkeys(("length_mm", "volume_mm3", *maps), nan)
        row |= {"direction": "", "reason": bundle.reason, "support": bundle.support}
        rows.append(row | dict.fromkeys(SHAPE_MEASURES, nan) | measured.get(name, {}))
    table = pd.DataFrame(rows)
    whole = table[table["status"] == FOUND].set_index("bundle")  # a part's size says nothing
    for column, source in _ASYMMETRIES.items():
        table[column] = table["bundle"].map(asymmetries(whole[source].to_dict())).astype(float)
    return table


def _panel(row: Any, bundle: TrackedBundle) -> Panel:
    if bundle.status == MISSING:
        return Panel(bundle.tracts, f"Missing: {bundle.reason}")
    status = "" if bundle.status == FOUND else f"{bundle.status.capitalize()}: "
    return Panel(bundle.tracts, f"{status}{row.volume_mm3 / 1000:.3g} mL, FA {row.fa:.2f}")


def _finding(table: pd.DataFrame) -> Finding:
    names = {
        s: list(table["bundle"][table["status"] == s]) for s in (FOUND, PARTIAL, GUESS, MISSING)
    }
    text = f"{len(names[FOUND])} of {len(table)} are found."
    if names[PARTIAL]:
        text += f" {len(names[PARTIAL])} run out of the scan."
    uncovered = table["bundle"][table["reason"] == NOT_COVERED]
    if not (names[GUESS] or names[MISSING]):
        return Finding("Named bundles", "note" if names[PARTIAL] else "good", text)
    for status in GUESS, MISSING:
        if names[status]:
            text += f" {status.capitalize()}: {', '.join(names[status])}."
    level = "caution" if names[GUESS] or len(names[MISSING]) > len(uncovered) else "note"
    if not (names[FOUND] or names[PARTIAL]):
        level = "problem"
    return Finding("Named bundles", level, f"{text} See bundles.csv.")


def _files(atlas: Atlas) -> dict[str, str]:
    files = file_names(["tracts", *atlas.bundles], ".tck")  # the whole brain has that name
    return {name: files[name] for name in atlas.bundles}


def _mask_file(tracts: str) -> str:
    return tracts.removesuffix(".tck") + "_mask.nii.gz"


def _profile(
    name: str,
    bundle: TrackedBundle,
    like: Tractogram,
    tensors: TensorField,
    maps: Mapping[str, Image],
) -> pd.DataFrame:
    """Let the atlas set the direction, for all subjects alike, and the fibers of ``fdd``."""
    table = profile(bundle.tracts.named(name), maps, like=like)
    fibers = _within(bundle.model, tensors.grid).named(f"the atlas's {name}")
    table = table.assign(fdd=profile(fibers, tensors=tensors, like=like)["fdd"])
    return _on_whole_bundle(table, bundle.tracts, like) if bundle.is_cut else table


def _within(model: Tractogram, grid: Grid) -> Tractogram:
    """Leave out the atlas's streamlines that dip out of the scan, or each bundle gets a notice."""
    is_inside = np.logical_and.reduceat(voxels_within(grid, model.points)[1], model.offsets[:-1])
    return model[is_inside] if is_inside.any() else model


def _on_whole_bundle(table: pd.DataFrame, part: Tractogram, whole: Tractogram) -> pd.DataFrame:
    """Move a part's profile to its own nodes, so that a node is the same place in all subjects."""
    nodes, ends = resample(whole, points=len(table)).points, center_line(part).points[[0, -1]]
    first, last = np.sort(np.linalg.norm(nodes - ends[:, None], axis=2).argmin(axis=1))
    places = np.linspace(first, last, len(table))
    return table.assign(
        **{
            name: np.interp(table["node"], places, table[name], left=nan, right=nan)
            for name in table.columns.drop("node")
        }
    )
