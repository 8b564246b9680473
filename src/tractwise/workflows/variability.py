"""The variability of repeated scans, as a folder."""

from collections.abc import Iterable

from tractwise._runtime import papers
from tractwise._runtime.types import AnyPath
from tractwise.core.regions import Region, region_name
from tractwise.core.tensor_field import TensorField
from tractwise.stats import Variability, variability
from tractwise.workflows._folder import output_folder


def write_variability(
    fields: Iterable[TensorField],
    output: AnyPath,
    *,
    mask: Region | None = None,
    force: bool = False,
) -> Variability:
    """Write ``fa_sd``, ``trace_sd`` and ``mask``, as `tractwise.stats.variability` maps them."""
    names = [f"{name}.nii.gz" for name in ("fa_sd", "trace_sd", "mask")]
    with output_folder(output, names, "tractwise variability", force) as folder:
        result = variability(list(fields), mask=mask)
        folder.write(dict(zip(names, (result.fa_sd, result.trace_sd, result.mask), strict=True)))
        folder.parameters["mask"] = mask and region_name(mask)
        folder.papers.append(papers.WU_2008)
    return result
