"""Routes between regions, written to a folder."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image as Picture

from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.threads import run_all
from tractwise._runtime.types import AnyPath
from tractwise.core.image import Image
from tractwise.core.odf_field import Field, as_tensors
from tractwise.core.regions import Region, as_list, region_name
from tractwise.core.scale import anatomy_scale, decimals, in_force
from tractwise.core.tractogram import Tractogram
from tractwise.figures.bundles import bundles_picture
from tractwise.io.images.odfs import load_field
from tractwise.pathways.connect import Route, connect, describe
from tractwise.pathways.methods import CONNECTORS
from tractwise.workflows._bundle_folder import BUNDLE_FILES, bundle_files, bundle_table
from tractwise.workflows._folder import output_folder

_FILES = (*BUNDLE_FILES, "rejected.csv", "rejected.trx", "rejected.png")
_STALE = ("bundle_*", "rejected.*", "cost*.nii.gz", "pathway*.nii.gz", "posterior*.nii.gz")


def write_connections(
    field: Field | AnyPath,
    regions: Sequence[Region],
    output: AnyPath,
    *,
    method: str = "global",
    force: bool = False,
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Write the routes between regions; return the tables of the accepted and the rejected."""
    with output_folder(output, _FILES, "tractwise connect", force, _STALE) as folder:
        tensors = field if isinstance(field, Field) else load_field(field)
        connections = connect(tensors, regions, method=method, **options)
        folder.write({f"{name}.nii.gz": image for name, image in connections.images.items()})
        names = [region_name(region) for region in as_list(regions)]
        scale = anatomy_scale(tensors.mask)
        folder.parameters = {
            **in_force(keyword_defaults(connect), scale),
            "method": method,
            **CONNECTORS.defaults(method),
            **in_force(options, scale),
            "regions": names,
        }
        folder.papers.append(CONNECTORS[method].paper)
        background = as_tensors(tensors).fa
        files, groups = bundle_files(len(connections.routes)), _group_names(connections.rejected)
        accepted = _table(connections.routes, {"file": files}, scale)
        rejected = _table(connections.rejected, {"group": groups}, scale)
        folder.write(
            {file: route.tracts for file, route in zip(files, connections.routes, strict=True)}
            | {"bundles.csv": accepted, "rejected.csv": rejected}
        )
        pictures = {"bundles.png": (connections.routes, "bundle")}
        if connections.rejected:
            # In one file of another kind, so that no script takes them up with the bundles.
            folder.write({"rejected.trx": _in_groups(connections.rejected)})
            pictures["rejected.png"] = connections.rejected, "rejected"
        run_all(
            lambda name: _picture(*pictures[name], background).save(folder.stage / name),
            [*pictures],
        )
        return accepted, rejected


def _table(routes: list[Route], names: dict[str, list[str]], scale: float) -> pd.DataFrame:
    columns = {
        "cost": [route.cost for route in routes],
        "p_value": [route.p_value for route in routes],
        "from": [route.regions[0] + 1 for route in routes],
        "to": [route.regions[1] + 1 for route in routes],
    }
    return bundle_table([route.tracts for route in routes], names | columns).assign(
        support=[route.support for route in routes],
        **{
            f"weakest_{axis}": [round(route.weakest[n], 1 + decimals(scale)) for route in routes]
            for n, axis in enumerate("xyz")
        },
        bridged_mm=[route.bridged for route in routes],
        reason=[route.reason for route in routes],
    )


def _group_names(routes: list[Route]) -> list[str]:
    return [f"rejected_{n:02d}" for n in range(1, len(routes) + 1)]


def _in_groups(routes: list[Route]) -> Tractogram:
    return Tractogram.concatenate(
        replace(route.tracts, groups={name: np.arange(len(route.tracts))})
        for name, route in zip(_group_names(routes), routes, strict=True)
    )


def _picture(routes: list[Route], kind: str, background: Image) -> Picture.Image:
    labels = [
        f"{kind} {number}: {describe(route)}" if np.isfinite(route.support) else f"{kind} {number}"
        for number, route in enumerate(routes, 1)
    ]
    marks = [route.weakest for route in routes]
    return bundles_picture([route.tracts for route in routes], background, labels, marks)
