"""What a column of subjects holds: ages with their units, codes, or marks of missing values."""

import re

import numpy as np
import pandas as pd

from tractwise._runtime.findings import caution, notice
from tractwise._runtime.messages import listed
from tractwise._runtime.types import Array
from tractwise.io.tables.subjects import as_label

_DAYS = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0}
_AGE = re.compile(
    r"(?P<over>[>≥]=? ?)?(?P<number>\d+(?:\.\d+|,\d\d?)?) ?(?P<plus>\+)? ?"
    r"(?P<unit>y(?:ears?|rs?|\.?o)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)?\.?(?: old)?"
)
_CODED = re.compile(
    r"\b(site|scanner|cent(er|re)|batch|cohort|study|group|class|diagnosis|dx|race|ethnicity|sex"
    r"|gender|vendor|manufacturer|protocol|hospital|code|id)s?\b"
)
_COUNTED = re.compile(r"\b(age|years?|months?|weeks?|days?|score|iq|edu\w*|dose|duration|count)\b")
_MOST_CODES = 8
_MISSING_MARKS = (-9999, -999, -99, -9, 999, 9999)


def read_ages(cells: pd.Series) -> pd.Series:
    """Turn ages such as 040Y, 480M and 89+ into numbers. Any other column stays as it is."""
    words, labels = _words(cells.name), cells.map(as_label)
    found = {label: _AGE.fullmatch(label.casefold()) for label in labels}
    ages = {label: match for label, match in found.items() if match}
    marked = [label for label, match in ages.items() if match[0] != match["number"]]
    is_age = re.search(r"\bage", words) or any("y" in label.casefold() for label in marked)
    if not (marked and is_age) or len(found) < 3 or labels.isin(ages).mean() <= 0.5:
        return cells
    unit = next((name for name in _DAYS if name[:-1] in words), "years")
    days = {name[0]: length / _DAYS[unit] for name, length in _DAYS.items()}
    values = {
        label: float(match["number"].replace(",", ".")) * days[(match["unit"] or unit)[0]]
        for label, match in ages.items()
    }
    capped = [label for label in marked if ages[label]["over"] or ages[label]["plus"]]
    shown = [f"{label} as {values[label]:.4g}" for label in dict.fromkeys([marked[0], *capped])]
    notice("Subjects", f"{cells.name} is read in {unit}: {listed(shown)}.")
    return labels.map(lambda label: values.get(label, label))


def check_numbers(name: str, values: Array, owners: pd.Index) -> None:
    """Warn of numbers that look like codes of categories, or of missing values."""
    distinct, words = np.unique(values), _words(name)
    is_few = len(distinct) <= min(_MOST_CODES, len(values) / 2) and not _COUNTED.search(words)
    is_named = _CODED.search(words) and not _COUNTED.search(words)
    if len(distinct) > 2 and (distinct % 1 == 0).all() and (is_few or is_named):
        caution(
            "Subjects",
            f"{name} is fitted as a slope, but its values look like codes: "
            f"{listed([f'{code:g}' for code in distinct])}. If so, name it in `categorical`.",
        )
    is_mark = np.isin(values, _MISSING_MARKS)
    if is_mark.any() and not is_mark.all():
        rest = values[~is_mark]
        is_mark &= np.abs(values - np.median(rest)) > 2 * np.ptp(rest)
        if is_mark.any():
            caution(
                "Subjects",
                f"{name} is {values[is_mark][0]:g} for {listed(owners[is_mark])}, which counts as "
                "a number. If it marks a missing value, empty the cell.",
            )


def _words(heading: object) -> str:
    """Part a heading such as siteID or age_at_scan into words in lower case."""
    return re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", str(heading)).lower()
