"""Routes between regions, written to a folder."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from tractwise.core._methods import keyword_defaults
from tractwise.core._odf_field import Field, like_tensors
from tractwise.core._regions import Region, as_list, region_name
from tractwise.core._types import AnyPath
from tractwise.io._odfs import load_field
from tractwise.pathways._connecting import connect
from tractwise.pathways._methods import CONNECTORS
from tractwise.workflows._bundle_folder import BUNDLE_FILES, write_bundles
from tractwise.workflows._folder import output_folder


def write_connections(
    field: Field | AnyPath,
    regions: Sequence[Region],
    output: AnyPath,
    *,
    method: str = "global",
    force: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Find the bundles between regions, and write each to a file."""
    with output_folder(output, BUNDLE_FILES, "tractwise connect", force, "bundle_*") as folder:
        tensors = field if isinstance(field, Field) else load_field(field)
        found = connect(tensors, regions, method=method, **options)
        folder.write({f"{name}.nii.gz": image for name, image in found.images.items()})
        names = [region_name(region) for region in as_list(regions)]
        folder.parameters = {
            **keyword_defaults(connect),
            "method": method,
            **CONNECTORS.defaults(method),
            **options,
            "regions": names,
        }
        folder.papers.append(CONNECTORS.paper(method))
        columns: dict[str, list[Any]] = {
            "cost": [route.cost for route in found.routes],
            "p_value": [route.p_value for route in found.routes],
            "from": [route.regions[0] + 1 for route in found.routes],
            "to": [route.regions[1] + 1 for route in found.routes],
        }
        return write_bundles(
            folder, [route.tracts for route in found.routes], columns, like_tensors(tensors).fa
        )
