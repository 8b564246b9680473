"""A study's data, from a tidy table or from maps, as one matrix of subjects by places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import ndimage

from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.findings import notice
from tractwise._runtime.messages import listed
from tractwise._runtime.types import Array, Bools
from tractwise.core.grid import Grid, reorder
from tractwise.core.image import Image
from tractwise.core.regions import Region, rasterize_some
from tractwise.io.tables.subjects import PLACES, REPEATS, as_label, plain_name, role_of
from tractwise.stats.measure import named_maps
from tractwise.stats.roster import column, numbers

Data: TypeAlias = pd.DataFrame | Mapping[str, Image]


@dataclass(frozen=True, eq=False)
class Observations:
    """`values` has a row per subject, and a column per row of `places`; NaN is missing."""

    values: Array
    places: pd.DataFrame
    grid: Grid | None = None
    inside: Bools | None = None

    @property
    def families(self) -> list[Array]:
        """The columns of each measure, which are corrected together."""
        return list(self.places.groupby("measure", sort=False).indices.values())

    @property
    def unit(self) -> str:
        """What a column is: a voxel, node, region, bundle or measure."""
        keys = [name for name in PLACES if name in self.places]
        return "voxel" if self.grid else keys[-1] if keys else "measure"

    def maps(self, columns: Mapping[str, Any]) -> dict[str, Image]:
        """Turn columns of results into images. Outside the mask, a p-value is 1 and all else 0."""
        images = {}
        for name, values in columns.items() if self.grid else ():
            assert self.grid is not None
            blank = float(name.startswith("p_"))
            data = np.full(self.grid.shape, blank, np.float32)
            data[self.inside] = np.nan_to_num(np.asarray(values, np.float32), nan=blank)
            images[name] = Image(data, self.grid.affine, name)
        return images

    def findings(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give the strongest row of each run of significant nodes, or cluster of voxels."""
        signs = (np.sign(table["effect"]) * table["significant"]).fillna(0)
        if self.grid is not None:
            groups = np.zeros(len(table), int)
            for sign in 1, -1:
                marked = self.maps({"": signs == sign})[""].data
                groups += sign * ndimage.label(marked, np.ones((3, 3, 3)))[0][self.inside]
        else:
            keys = self.places.drop(columns="node", errors="ignore").assign(sign=signs).astype(str)
            groups = (keys != keys.shift()).any(axis=1).cumsum().to_numpy()
        runs = table[signs != 0].groupby(groups[signs != 0])
        best = table.loc[runs["p_value"].idxmin()].assign(size=runs.size().to_numpy())
        if "node" in table:
            best["first_node"], best["last_node"] = (
                runs["node"].agg(how).to_numpy() for how in ("min", "max")
            )
        return best.drop(columns="significant").sort_values("p_value").reset_index(drop=True)


def subject_ids(data: Data) -> list[Any]:
    """List the subjects that have data."""
    if isinstance(data, pd.DataFrame):
        return list(data[column(data, "subject", "The data")].unique())
    if not isinstance(data, Mapping):
        raise OptionError("The data are a DataFrame, or a mapping from each subject to an Image.")
    return list(data)


def rows_where(table: pd.DataFrame, rules: Mapping[str, str], owner: str) -> pd.DataFrame:
    """Keep the rows whose cells fit patterns such as ``corticospinal*``, in any letter case."""
    for name, pattern in rules.items():
        cells = table[column(table, name, owner)]
        labels = {cell: as_label(cell) for cell in cells.dropna().unique()}
        kept = [
            cell for cell, label in labels.items() if fnmatchcase(label.lower(), pattern.lower())
        ]
        if not kept:
            raise OptionError(f"No {name} is {pattern!r}. There are: {listed(labels.values())}.")
        table = table[cells.isin(kept)]
    return table


def observe(
    data: Data,
    ids: Sequence[str],
    measures: Sequence[str],
    mask: Region | None,
    labels: Image | None,
    variables: Sequence[str] = (),
) -> Observations:
    """Gather the data of these subjects, in their order. `variables` are not measures."""
    if not isinstance(data, pd.DataFrame):
        by_id = {as_label(key): image for key, image in data.items()}
        return _from_maps({key: by_id[key] for key in ids}, measures, mask, labels)
    if mask is not None or labels is not None:
        raise OptionError("A mask or labels need maps, but the data are a table.")
    return _from_table(data, ids, measures, variables)


def _from_table(
    table: pd.DataFrame, ids: Sequence[str], measures: Sequence[str], variables: Sequence[str]
) -> Observations:
    codes, distinct = pd.factorize(table[column(table, "subject", "The data")])
    rows = np.append(pd.Index(ids).get_indexer([as_label(key) for key in distinct]), -1)[codes]
    table, rows = table[rows >= 0], rows[rows >= 0]
    roles = {role: key for key in table if (role := role_of(key))}
    where = pd.DataFrame(
        {role: table[roles[role]] for role in PLACES if role in roles}, table.index
    )
    owners = np.asarray(ids, dtype=object)[rows]
    for role in where:
        if where[role].isna().any():
            raise DataError(f"A row of {owners[where[role].isna().argmax()]} has no {role}.")
        where[role] = _nodes(where[role], owners) if role == "node" else _spelled(where[role])
    if len(where.columns):
        groups = where.groupby(list(where))
        columns, places = groups.ngroup().to_numpy(), groups.size().index.to_frame(index=False)
    else:
        columns, places = np.zeros(len(table), int), pd.DataFrame(index=[0])
    cells, size = rows * len(places) + columns, len(ids) * len(places)
    if np.bincount(cells).max() > 1:
        is_twice = table[[roles[r] for r in REPEATS if r in roles]].assign(_=cells).duplicated()
        if is_twice.any():
            raise DataError(
                f"The data have several rows for {owners[is_twice.argmax()]} that no column tells "
                f"apart. Those that can are: {listed(PLACES + REPEATS)}."
            )
        notice(
            "Subjects", "Each subject's scans are averaged. To take one, give `where` session=NAME."
        )
    names, parts = _measures(table, measures, variables), []
    for name in names:
        values = numbers(table[name], owners)
        known = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            totals = (np.bincount(cells[known], w, size) for w in (values[known], None))
            parts.append(np.divide(*totals).reshape(len(ids), -1))
    return Observations(np.hstack(parts), pd.DataFrame({"measure": names}).merge(places, "cross"))


def _nodes(cells: pd.Series, owners: Array) -> Array:
    return pd.to_numeric(numbers(cells, owners), downcast="integer")


def _spelled(cells: pd.Series) -> pd.Series:
    """Give names one spelling each."""
    first: dict[str, str] = {}
    labels = {cell: as_label(cell) for cell in cells.unique()}
    return cells.map({c: first.setdefault(label.casefold(), label) for c, label in labels.items()})


def _measures(table: pd.DataFrame, requested: Sequence[str], variables: Sequence[str]) -> list[Any]:
    if requested:
        return list(dict.fromkeys(column(table, name, "The data") for name in requested))
    others = set(map(plain_name, variables))
    numeric = [
        heading
        for heading in table
        if not role_of(heading)
        and plain_name(heading) not in others
        and pd.to_numeric(table[heading], errors="coerce").count() > 0.5 * table[heading].count()
    ]
    if not numeric:
        raise DataError(f"The data have no column of numbers to test, only: {listed(table)}.")
    return [heading for heading in numeric if plain_name(heading) in ("fa", "dtifa")][:1] or numeric


def _from_maps(
    images: Mapping[str, Image], measures: Sequence[str], mask: Region | None, labels: Image | None
) -> Observations:
    (first, first_image), volumes = named_maps(images)[0], []
    grid, measure = first_image.grid, measures[0] if measures else "value"
    if len(measures) > 1:
        raise OptionError(f"Maps are tested one measure at a time, not {listed(measures)}.")
    for name, image in images.items():
        data, reordered_grid = reorder(image.data, image.grid, grid)
        if not reordered_grid.matches(grid):
            raise DataError(
                f"The maps of {first} and {name} have different grids. Bring all into one space "
                "first, with template and warp."
            )
        volumes.append(data)
    if mask is not None:
        inside = rasterize_some(mask, grid)
    else:  # a map is 0 beyond its brain
        inside = np.all([np.isfinite(data) & (data != 0) for data in volumes], axis=0)
    if labels is not None:
        regions = labels.sample(grid.centers(), interpolation="nearest", outside=0)
        inside &= regions != 0
    if not inside.any():
        raise DataError("No voxel has a value in every subject's map, or a label. Give a mask.")
    values = np.array([data[inside] for data in volumes], dtype=float)
    values[~np.isfinite(values)] = np.nan
    if labels is not None:
        means = pd.DataFrame(values.T).groupby(regions[inside]).mean()
        names = [as_label(float(label)) for label in means.index]
        return Observations(means.to_numpy().T, pd.DataFrame({"measure": measure, "region": names}))
    points = grid.to_world(np.argwhere(inside)).T
    places = pd.DataFrame({"measure": measure, **dict(zip("xyz", points, strict=True))})
    return Observations(values, places, grid, inside)
