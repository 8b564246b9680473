"""What the page can download. Each is written into a scratch folder, which then goes."""

import re
import shlex
import shutil
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tractwise._runtime.errors import DataError, check_choice
from tractwise._runtime.findings import notice
from tractwise.core.image import Image
from tractwise.core.regions import Sphere, rasterize
from tractwise.core.tractogram import Tractogram
from tractwise.io.images.sidecars import write_rejected
from tractwise.io.save import write
from tractwise.viewer._session import Session
from tractwise.viewer._workspace import WORKSPACE_ENDING, Ball, Bundle, Stroke, write_workspace

if TYPE_CHECKING:
    import pandas as pd

Query = Mapping[str, str]
TRACT_ENDINGS = ("tck", "trk", "trx", "vtk")
_MEASURED = ("fa", "md", "ad", "rd")


def file_name(name: str) -> str:
    """Turn a user's words into a name that is safe for files and commands."""
    return re.sub(r"\W+", "_", name).strip("_")[:60] or "bundle"


def streamlines(session: Session, bundle: Bundle) -> Tractogram:
    """Return all the streamlines of a bundle."""
    return session.catalog.dissector(bundle).streamlines(session.catalog.recipe(bundle))


def region_file(bundle: Bundle, number: int) -> str:
    """Name the file of a bundle's region, counted from 1."""
    own = bundle.steps[number - 1].name
    return f"{file_name(bundle.name)}_region_{number}{f'_{file_name(own)}' if own else ''}.nii.gz"


def command(session: Session, bundle: Bundle) -> str:
    """Return the command that repeats a dissection, beside its exported regions."""
    name, source = file_name(bundle.name), session.catalog.contents.tracts.get(bundle.source)
    file = source.file if source and source.file and not any(bundle.shift) else f"{name}_source.trx"
    words = ["tractwise", "select", str(file), f"{name}_selected.tck"]
    for number, step in enumerate(bundle.steps, 1):
        shape, region = step.region, region_file(bundle, number)
        if isinstance(shape, Ball):
            region = "sphere:" + ",".join(map(repr, (*shape.center, shape.radius)))
        words += ["--ends-in" if step.operation == "ends" else f"--{step.operation}", region]
    if bundle.min_length:
        words += ["--min-length", repr(bundle.min_length)]
    if bundle.max_length is not None:
        words += ["--max-length", repr(bundle.max_length)]
    if source and source.file and "vtk_space" in session.workspace.options:
        words += ["--vtk-space", session.workspace.options["vtk_space"]]
    return shlex.join(words)


def measured_maps(session: Session, query: Query) -> dict[str, Image]:
    """Return the tensor's main maps, and the one that the page names."""
    catalog = session.catalog
    maps = {name: catalog.whole(name) for name in _MEASURED if name in catalog.contents.maps}
    if "map" in query and (image := catalog.whole(query["map"])).data.ndim == 3:
        maps[query["map"]] = image
    return maps


def statistics(session: Session, query: Query) -> "pd.DataFrame":
    """Measure a bundle and each of its regions."""
    import pandas as pd

    from tractwise.stats.measure import measure

    bundle, maps = session.bundle(query.get("bundle", "")), measured_maps(session, query)
    tables = [("Streamlines", measure(streamlines(session, bundle), maps))]
    for number, step in enumerate(bundle.steps, 1):
        if isinstance(step.region, Stroke):  # it has no depth of its own
            continue
        try:
            region = session.catalog.region(step.region)
            tables.append((step.name or f"Region {number}", measure(region, maps)))
        except DataError as error:  # a small sphere selects streamlines, yet holds no voxel
            notice("Measures", f"Region {number} is not measured. {error}")
    return pd.concat([table.assign(of=name)[["of", *table]] for name, table in tables])


def profiles(session: Session, query: Query) -> "pd.DataFrame":
    """Profile a bundle."""
    from tractwise.stats.profile import profile

    tracts = streamlines(session, session.bundle(query.get("bundle", "")))
    return profile(tracts, measured_maps(session, query), sd=True)


def _bundle(session: Session, query: Query, folder: Path) -> Path:
    bundle, ending = session.bundle(query.get("bundle", "")), query.get("format", "tck")
    check_choice("format", ending, TRACT_ENDINGS)
    tracts = streamlines(session, bundle)
    if ending == "trx":
        color = list(bytes.fromhex(bundle.color[1:])) if bundle.color else None
        tracts = tracts.named(file_name(bundle.name), color=color)
    else:
        tracts = replace(tracts, groups={}, group_data={})
    return _written(tracts, folder / f"{file_name(bundle.name)}.{ending}")


def _regions(session: Session, query: Query, folder: Path) -> Path:
    bundle, catalog = session.bundle(query.get("bundle", "")), session.catalog
    name, inner = file_name(bundle.name), folder / "regions"
    inner.mkdir()
    for number, step in enumerate(bundle.steps, 1):
        region = catalog.full(step.region)
        if isinstance(region, Sphere):  # the command has it exactly; other tools want voxels
            assert catalog.grid is not None
            region = Image(rasterize(region, catalog.grid), catalog.grid.affine)
        write(region, inner / region_file(bundle, number))
    tracts = catalog.dissector(bundle).tracts
    if catalog.contents.tracts[bundle.source].file is None or any(bundle.shift):
        write(tracts, inner / f"{name}_source.trx")
    (inner / "select.sh").write_text(command(session, bundle) + "\n", "utf-8", "surrogateescape")
    return Path(shutil.make_archive(str(folder / f"{name}_regions"), "zip", inner))


def _bundles_table(session: Session, query: Query, folder: Path) -> Path:
    import pandas as pd

    maps, rows = measured_maps(session, query), []
    for bundle in session.workspace.dissection.bundles:
        dissector, recipe = session.catalog.dissector(bundle), session.catalog.recipe(bundle)
        count, length, _ = dissector.summary(recipe)
        means = {name: dissector.summary(recipe, image).mean for name, image in maps.items()}
        rows.append({**means, "bundle": bundle.name, "count": count, "length_mm": length})
    columns = dict.fromkeys(["bundle", "count", "length_mm", *maps])
    return _written(pd.DataFrame(rows, columns=list(columns)), folder / "bundles.csv")


def _table(make: Callable[[Session, Query], "pd.DataFrame"], ending: str) -> "Export":
    def export(session: Session, query: Query, folder: Path) -> Path:
        name = file_name(session.bundle(query.get("bundle", "")).name)
        return _written(make(session, query), folder / f"{name}_{ending}.csv")

    return export


def _map(session: Session, query: Query, folder: Path) -> Path:
    name = query.get("map", "")
    return _written(session.catalog.whole(name), folder / f"{file_name(name)}.nii.gz")


def _tensors(session: Session, query: Query, folder: Path) -> Path:
    return _written(session.catalog.field(), folder / "tensor.nii.gz")


def _rejected(session: Session, query: Query, folder: Path) -> Path:
    rejected = session.catalog.scan(session.workspace.dissection.rejected).rejected
    assert rejected is not None
    write_rejected(folder / "rejected_slices.csv", rejected)
    return folder / "rejected_slices.csv"


def _workspace(session: Session, query: Query, folder: Path) -> Path:
    files = session.workspace.files
    path = folder / (file_name(Path(files[0]).name if files else "workspace") + WORKSPACE_ENDING)
    write_workspace(path, session.workspace, session.store.folder)
    return path


def _written(content: object, path: Path) -> Path:
    write(content, path)
    return path


Export = Callable[[Session, Query, Path], Path]
EXPORTS: dict[str, Export] = {
    "bundle": _bundle,
    "regions": _regions,
    "bundles": _bundles_table,
    "statistics": _table(statistics, "statistics"),
    "profile": _table(profiles, "profile"),
    "map": _map,
    "tensors": _tensors,
    "rejected": _rejected,
    "workspace": _workspace,
}
