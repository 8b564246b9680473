"""The table of subjects: matching it to the data, and reading its columns as variables."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tractwise._runtime.errors import DataError, OptionError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.messages import listed
from tractwise._runtime.types import Array
from tractwise.io.tables.subjects import as_label, plain_name, role_of, subject_key
from tractwise.stats._variables import check_numbers, read_ages


def column(table: pd.DataFrame, name: str, owner: str = "The table of subjects") -> Any:
    """Find a column by its heading in any letter case, or by a usual other name for it."""
    plain = plain_name(name)
    for matches in (
        [heading for heading in table if heading == name],
        [heading for heading in table if plain_name(heading) == plain],
        [heading for heading in table if role_of(heading) == (role_of(name) or "")],
    ):
        if len(matches) > 1:
            raise DataError(f"{owner} has several columns that may be {name!r}: {listed(matches)}.")
        if matches:
            return matches[0]
    raise OptionError(f"{owner} has no column {name!r}. It has: {listed(table, 30)}.")


def keys_of(ids: Iterable[Any], owner: str) -> dict[str, str]:
    """Map the key of each ID to the ID as it was written."""
    keys: dict[str, str] = {}
    for name in filter(None, map(as_label, ids)):
        if keys.setdefault(subject_key(name), name) != name:
            raise DataError(
                f"{owner} has both {keys[subject_key(name)]!r} and {name!r}, which may or may not "
                "be one subject. Spell each ID one way."
            )
    return keys


def numbers(cells: pd.Series, owners: Any) -> Array:
    """Give a column as numbers, with NaN where it is empty; `owners` names each row."""
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    wrong = np.flatnonzero(np.isnan(values) & cells.notna().to_numpy())
    if len(wrong):
        cell = str(cells.iloc[wrong[0]])
        hint = " Save it with decimal points and no thousands separator." if "," in cell else ""
        raise DataError(
            f"In the column {cells.name!r}, {np.asarray(owners)[wrong[0]]} has {cell!r}, which is "
            f"not clearly a number.{hint}"
        )
    return np.where(np.isfinite(values), values, np.nan)


@dataclass(frozen=True, eq=False)
class Roster:
    """The subjects that a study uses, by their IDs in the data, and those that it does not."""

    table: pd.DataFrame
    left_out: dict[str, list[str]]
    categorical: frozenset[str] = frozenset()

    @classmethod
    def of(cls, subjects: pd.DataFrame, ids: Iterable[Any]) -> "Roster":
        """Match a table to the IDs of the data."""
        known = keys_of(ids, "The data")
        table = subjects.reset_index(drop=subjects.index.name is None)
        named = [name for name in table if role_of(name) == "subject"] or list(table)
        heading = max(named, key=lambda name: len(known.keys() & set(table[name].map(subject_key))))
        keys = table[heading].map(subject_key)
        if not keys.isin(known).any():
            raise DataError(
                f"No subject of the table ({listed(table[heading].map(as_label), 3)}) is in the "
                f"data ({listed(known.values(), 3)}). Their IDs must be spelled alike."
            )
        without_data = table[heading][~keys.isin(known) & (keys != "")].map(as_label).unique()
        rows = table[keys.isin(known)].drop(columns=heading)
        rows.index = pd.Index([known[key] for key in keys[keys.isin(known)]])
        absent = [known[key] for key in sorted(known.keys() - set(keys))]
        roster = cls(rows.sort_index(kind="stable"), {})
        return roster._noting("without data", without_data)._noting("not in the table", absent)

    def with_columns(self, names: Sequence[str], categorical: Sequence[str] = ()) -> "Roster":
        """Keep these columns under these names, and a row for each subject that has them all."""
        table = self.table[[column(self.table, name) for name in names]]
        if table.columns.duplicated().any():
            raise OptionError(f"A column is used twice among: {listed(names)}.")
        name_of = dict(zip(table, names, strict=True))
        for name in categorical:
            if column(self.table, name) not in name_of:
                raise OptionError(f"`categorical` names {name}, so add it to `covariates`.")
        categories = frozenset(name_of[column(self.table, name)] for name in categorical)
        table = table.set_axis(names, axis=1)
        table = table[~table.map(_folded).reset_index(names="\0").duplicated().to_numpy()]
        if table.index.duplicated().any():
            raise DataError(
                f"The table of subjects lists {table.index[table.index.duplicated()][0]} twice, "
                f"with different values of: {listed(names)}."
            )
        roster = Roster(table, self.left_out, categories)
        for name in names:
            roster = roster.without(roster.table[name].map(as_label) == "", f"without {name}")
        ages = {name: read_ages(roster.table[name]) for name in names if name not in categories}
        return replace(roster, table=pd.DataFrame({**dict(roster.table.items()), **ages}))

    def without(self, is_dropped: Any, reason: str) -> "Roster":
        """Leave subjects out, and say so."""
        dropped = np.asarray(is_dropped, dtype=bool)
        if dropped.all():
            raise DataError(f"No subject is left: all are {reason}.")
        return replace(self, table=self.table[~dropped])._noting(reason, self.table.index[dropped])

    def is_numeric(self, name: str) -> bool:
        """Tell whether a column is meant as numbers, though a cell may be mistyped."""
        starts = self.table[name].map(as_label).str.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?")
        return name not in self.categorical and bool(starts.mean() >= 0.5)

    def levels(self, name: str) -> pd.Series:
        """Give a column as text, with one spelling for each value."""
        labels = self.table[name].map(as_label)
        return labels.groupby(labels.map(_folded)).transform(lambda spellings: spellings.mode()[0])

    def design(self, names: Sequence[str]) -> Array:
        """Return the design matrix: an intercept, and standardized numeric and dummy columns."""
        columns = [np.ones(len(self.table))]
        for name in names:
            if self.is_numeric(name):
                terms = [numbers(self.table[name], self.table.index)]
            else:
                levels = self.levels(name)
                terms = [(levels == level).to_numpy(float) for level in sorted(set(levels))[1:]]
                if len(terms) >= max(len(levels) / 2, 5) and name not in self.categorical:
                    words = levels[pd.to_numeric(levels, errors="coerce").isna()]
                    raise DataError(
                        f"In the column {name!r}, {words.index[0]} has {words.iloc[0]!r}, which is "
                        f"not a number, and {len(terms) + 1} values are too many for groups. Write "
                        "plain numbers, or name the column in `categorical`."
                    )
            if not terms or not np.ptp(terms[0]) > 0:
                raise DataError(f"All subjects have the same {name}, so it can explain nothing.")
            columns += [(values - values.mean()) / values.std() for values in terms]
            if np.linalg.matrix_rank(np.array(columns)) < len(columns):
                raise DataError(f"{name} follows from the other variables: {listed(names)}.")
        return np.column_stack(columns)

    def describe(self, names: Sequence[str]) -> dict[str, list[str]]:
        """Say which variables are taken as numbers and which as categories, and return that."""
        numeric = [name for name in names if self.is_numeric(name)]
        categorical = [name for name in names if name not in numeric]
        if numeric:
            notice(
                "Subjects",
                f"Taken as numbers: {listed(numeric, 30)}. For codes, give `categorical`.",
            )
        for name in numeric:
            check_numbers(name, numbers(self.table[name], self.table.index), self.table.index)
        for name in categorical:
            if len(levels := sorted(set(self.levels(name)))) > 2:
                notice("Subjects", f"{name} counts as {len(levels)} groups: {listed(levels)}.")
        return {"numeric": numeric, "categorical": categorical}

    def _noting(self, reason: str, ids: Any) -> "Roster":
        if not len(ids):
            return self
        caution("Subjects", f"Left out, {reason}: {listed(ids, 20)}.")
        return replace(self, left_out={**self.left_out, reason: list(ids)})


def _folded(cell: Any) -> str:
    return unicodedata.normalize("NFKC", as_label(cell)).casefold()
