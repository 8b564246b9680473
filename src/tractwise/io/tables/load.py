"""Tables with headings, as people and spreadsheets save them."""

import csv
import io
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import AnyPath
from tractwise.io.files import existing, extension, open_input, reading
from tractwise.io.provenance import note_input
from tractwise.io.tables.subjects import role_of
from tractwise.io.text import decode

_EMPTY = {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "-", "–", "—", ".", "?"}
_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD = 200  # rows that tell the layout
_NUMBER = r"[+-]?(?:\d+(?:M\d*)?|M\d+)(?:[eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:G\d{3})+(?:M\d+)?"
_INVISIBLE = str.maketrans({"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " "})


def load_table(path: AnyPath) -> pd.DataFrame:
    """Load a table of subjects or measures.

    Columns may be separated by commas, semicolons or tabs, under title rows, with decimal commas,
    in UTF-8, UTF-16 or a Windows code page, and gzipped.

    Parameters
    ----------
    path : path
        A text file, such as ``.csv`` or ``.tsv``.

    Returns
    -------
    DataFrame
        Empty cells and ``n/a`` are NaN. IDs stay text, as does a cell such as ``1,234`` where the
        file does not show whether its commas are decimal.
    """
    file = existing(path)
    if extension(file) in (".xlsx", ".xls", ".ods", ".numbers", ".sav"):
        raise FileError(f"{file} is a workbook. Save its sheet as CSV, and give that.")
    note_input(file)
    with reading(file, csv.Error), open_input(file) as stream:
        text = decode(stream.read()).translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            raise FileError(f"{file} is not a text table. Save it as CSV.")
        table = _cells(text, file)
    return _typed(table)


def _layout(text: str, file: Path) -> tuple[str, int, list[str], list[list[str]]]:
    """Return the separator, the lines down to the headings, those, and the rows below."""
    lines, choices = list(islice(io.StringIO(text[:1_000_000]), _HEAD)), []
    for order, separator in enumerate(_SEPARATORS):
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [([cell.strip() for cell in row], reader.line_num) for row in reader]
        for n, (row, line) in enumerate(rows[:30]):
            named = [cell for cell in row if cell]
            below = [cells for cells, _ in rows[n + 1 :] if any(cells)]
            is_even = 2 * sum(len(cells) == len(row) for cells in below) > len(below)
            if len(named) > 1 and (separator != " " or is_even):
                is_known = any(map(role_of, named))
                is_wordy = not any(re.fullmatch(r"[\d.,+-]+", cell) for cell in named)
                width = max(k for k, cell in enumerate(row) if cell)
                rank = separator != " ", is_known, is_even, is_wordy, width, -order, -n
                choices.append((rank, separator, line, row, below))
    if not choices:
        raise FileError(f"{file} holds no table: it needs headings over two or more columns.")
    return max(choices, key=lambda choice: choice[0])[1:]


def _cells(text: str, file: Path) -> pd.DataFrame:
    separator, skipped, headings, first = _layout(text, file)
    if not first:
        raise FileError(f"{file} has headings, but no rows.")
    for name in headings:
        if name and headings.count(name) > 1:
            raise FileError(f"{file}, line {skipped}: two columns are named {name!r}.")
    has_commas = separator == ";" or any("," in cell for row in first for cell in row)
    labels = [n for n, name in enumerate(headings) if role_of(name) not in (None, "node", "onset")]
    try:
        cells = pd.read_csv(
            io.StringIO(text.split("\n", skipped)[-1]),
            sep=separator,
            names=range(max(len(headings), *map(len, first)) + 1),
            dtype=object if has_commas else dict.fromkeys(labels, object),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise FileError(f"{file} has a row that is too long, or an open quote: {error}") from error
    beyond = cells.iloc[:, len(headings) :].notna().any(axis=1)
    if beyond.any():
        raise FileError(
            f"{file}, line {skipped + 1 + beyond.argmax()}: more cells than the {len(headings)} "
            f"headings. Put a cell that holds {separator!r} in quotes."
        )
    named = {n: _unguarded(name) for n, name in enumerate(headings) if name}
    first_named = next(iter(named))
    is_heading = cells[first_named] == headings[first_named]  # as where files were joined
    return cells.loc[~is_heading, list(named)].rename(columns=named)


def _typed(cells: pd.DataFrame) -> pd.DataFrame:
    """Turn the cells that are numbers into numbers, each distinct text once."""
    coded = {
        name: pd.factorize(column)
        for name, column in cells.items()
        if column.dtype.kind not in "if"
    }
    words = {
        name: pd.Series([str(cell).strip() for cell in distinct], dtype=object)
        for name, (_, distinct) in coded.items()
    }
    readings = {
        name: [_numbers(texts, mark) for mark in ".,"]
        for name, texts in words.items()
        if role_of(name) in (None, "node", "onset")
    }
    shown = np.sum([_marks(*both) for both in readings.values()] or [(0, 0)], axis=0)
    for name, texts in words.items():
        values: Any = texts.map(_unguarded).astype(object).mask(texts.str.lower().isin(_EMPTY))
        if name in readings:
            by_point, by_comma = readings[name]
            points, commas = marks if any(marks := _marks(by_point, by_comma)) else shown
            numbers = by_comma if commas > points else by_point
            if not points and not commas:
                numbers = numbers.mask(texts.str.contains(","))
            values = values.mask(numbers.notna(), numbers)
        cells[name] = np.append(values.to_numpy(object), np.nan)[coded[name][0]]
    return cells.dropna(how="all").reset_index(drop=True).infer_objects()


def _numbers(words: pd.Series, mark: str) -> pd.Series:
    """Read words as numbers with this decimal mark, and the other or a space for thousands."""
    others = "[ '’" + ".,".replace(mark, "") + "]"
    pattern = f"{_NUMBER}|{_GROUPED}".replace("M", re.escape(mark)).replace("G", others)
    words = words.str.replace("−", "-")
    digits = words.str.replace(others, "", regex=True).str.replace(mark, ".")
    return pd.to_numeric(digits.where(words.str.fullmatch(pattern)), errors="coerce").astype(float)


def _marks(by_point: pd.Series, by_comma: pd.Series) -> tuple[int, int]:
    """Count the cells that are numbers only with a decimal point, and only with a comma."""
    point, comma = by_point.notna(), by_comma.notna()
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def _unguarded(text: str) -> str:
    """Undo what keeps a spreadsheet from taking our text for a formula."""
    return re.sub(r"(^|[;\t\n])'(?=\s*[=+\-@])", r"\1", text)
