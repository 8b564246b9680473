"""Statistics of maps in a region or along streamlines."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from tractwise._runtime import papers
from tractwise._runtime.errors import DataError, OptionError, check_choice
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.grid import Grid
from tractwise.core.image import Image
from tractwise.core.overlap import check_overlap
from tractwise.core.passage import visit_counts
from tractwise.core.regions import Region, as_list, rasterize_some, region_name
from tractwise.core.tractogram import Tractogram, owners, segment_lengths

Maps = Image | Iterable[Image] | Mapping[str, Image]

_QUANTILES = {"min": 0, "p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95, "max": 1}


@papers.cites(papers.JIANG_2006)
def measure(
    where: Region | Tractogram, maps: Maps, *, weighting: str | None = None
) -> pd.DataFrame:
    """Summarize maps in a region or along streamlines, as DtiStudio does [1]_.

    Parameters
    ----------
    where : Image, Sphere or Tractogram
        Matched to each map in the world, so their grids may differ.
    maps : Image, or a sequence or mapping of them
        3D maps. Values that are not finite are left out.
    weighting : {"point", "streamline", "voxel"}, optional
        The unit of sampling: each point, interpolated linearly (the default for streamlines); each
        streamline's mean along its length; or each voxel that is run through or in the region.

    Returns
    -------
    DataFrame
        One row per map: ``map``, ``weighting``, ``count`` (streamlines, or a region's voxels),
        ``volume_mm3``, ``length_mm`` (the mean), ``samples``, ``mean``, ``sd``, ``min``, ``p05``,
        ``p25``, ``median``, ``p75``, ``p95`` and ``max``. An undefined value is NaN.
    """
    is_tract = isinstance(where, Tractogram)
    weighting = weighting or ("point" if is_tract else "voxel")
    check_choice("weighting", weighting, ("point", "streamline", "voxel"))
    if not is_tract and weighting != "voxel":
        raise OptionError(
            f"A region has only voxels; the weighting {weighting!r} needs streamlines."
        )
    rows = []
    known: list[tuple[Grid, Array]] = []
    for name, image in named_maps(maps):
        inside = next((voxels for grid, voxels in known if grid.matches(image.grid)), None)
        if inside is None:
            inside = _voxels(where, image.grid, name)
            known.append((image.grid, inside))
        count, length, values = int(inside.sum()), np.nan, image.data[inside]
        if isinstance(where, Tractogram):
            count, length = len(where), where.lengths.mean() if len(where) else np.nan
            if weighting != "voxel":
                values = image.sample(where.points)
            if weighting == "streamline":
                values = _streamline_means(where, values)
        elif not np.isfinite(values).all():
            notice(
                "Measures",
                f"{name} is not a number in some of {region_name(where)}; those are left out.",
            )
        facts = {"count": count, "volume_mm3": inside.sum() * image.grid.voxel_volume}
        rows.append(
            {"map": name, "weighting": weighting, **facts, "length_mm": length, **_summary(values)}
        )
    return pd.DataFrame(rows)


def named_maps(maps: Maps) -> list[tuple[str, Image]]:
    """List 3D maps with the names that tables give them."""
    if isinstance(maps, Mapping):
        named = list(maps.items())
    else:
        images = [maps] if isinstance(maps, Image | np.ndarray | str) else list(maps)
        named = [(getattr(m, "name", "") or f"map_{n}", m) for n, m in enumerate(images, 1)]
    if not named:
        raise OptionError("Give at least one map.")
    for name, image in named:
        if not isinstance(image, Image):
            raise OptionError(f"A map is an Image, not a {type(image).__name__}; see load_image.")
        if image.data.ndim != 3:
            raise DataError(f"A map must be 3D, but {name} has the shape {image.shape}.")
    return named


def _voxels(where: Region | Tractogram, grid: Grid, name: str) -> Array:
    if not isinstance(where, Tractogram):
        return rasterize_some(as_list([where])[0], grid)
    check_overlap(where, grid, "the tractogram", name)
    return visit_counts(where, grid) > 0


def _streamline_means(tracts: Tractogram, values: Array) -> Array:
    after = segment_lengths(tracts)
    weights = np.where(np.isfinite(values), after + np.roll(after, 1) + 1e-12, 0)
    total, weight = (
        np.bincount(owners(tracts), terms, len(tracts))
        for terms in (np.where(weights > 0, values, 0) * weights, weights)
    )
    return total[weight > 0] / weight[weight > 0]


def _summary(values: Array) -> dict[str, float]:
    values = values[np.isfinite(values)].astype(np.float64, copy=False)
    if not len(values):
        return {"samples": 0, **dict.fromkeys(("mean", "sd", *_QUANTILES), np.nan)}
    return {
        "samples": len(values),
        "mean": values.mean(),
        "sd": values.std(ddof=1) if len(values) > 1 else np.nan,
        **dict(zip(_QUANTILES, np.quantile(values, list(_QUANTILES.values())), strict=True)),
    }
