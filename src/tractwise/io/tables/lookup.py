"""Lookup tables: the names of a parcellation's labels."""

import csv
import re
from difflib import get_close_matches
from pathlib import Path

from tractwise._runtime.errors import FileError, OptionError
from tractwise._runtime.types import AnyPath
from tractwise.io.files import existing, stem
from tractwise.io.text import read_text

_ENDINGS = (".txt", ".tsv", ".csv", ".lut")
_NUMBER = re.compile(r"-?\d+([.,]\d*)?")
_WHOLE = re.compile(r"(-?\d+)([.,]0*)?")


def load_lookup_table(path: AnyPath) -> dict[int, str]:
    """Load the names of labels.

    Parameters
    ----------
    path : path
        Text with a label and its name on each line: that of FreeSurfer, MRtrix3, ITK-SNAP or
        DSI Studio, or a table such as BIDS's with the columns ``index`` and ``name``.

    Returns
    -------
    dict of int to str
    """
    file = existing(path)
    lines = [line.strip("\ufeff\x1a \t\xa0") for line in read_text(file).splitlines()]
    numbered = [(n, line) for n, line in enumerate(lines, 1) if re.match(r"(?!#|sep=).*\w", line)]
    rows = [(number, _cells(line)) for number, line in numbered]
    columns: list[str] = []
    if rows and not any(map(_NUMBER.fullmatch, rows[0][1])):
        columns = [cell.lower() for cell in rows.pop(0)[1]]
    names: dict[int, str] = {}
    for number, cells in rows:
        by_column = dict(zip(columns, cells, strict=False))
        label = by_column.get("index") or next(filter(_NUMBER.fullmatch, cells), "")
        words = (cell for cell in cells if cell and not _NUMBER.fullmatch(cell))
        name, whole = by_column.get("name") or next(words, ""), _WHOLE.fullmatch(label)
        if not (whole and name):
            raise FileError(f"{file}, line {number}: a whole number and a name are needed.")
        names.setdefault(int(whole[1]), name.replace("\xa0", " "))
    if not names:
        raise FileError(f"{file} names no label. Each line needs a whole number and a name.")
    return names


def _cells(line: str) -> list[str]:
    if re.match(r"-?\d+[ \xa0]+[^\s,;]", line):  # with spaces, only quotes or the end close a name
        cells = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line.split(" #")[0])]
        words = [n for n, cell in enumerate(cells) if not _NUMBER.fullmatch(cell)]
        is_one_cell = len(cells) - len(words) > 3  # beside a color
        return [cells[0], cells[words[-1]] if is_one_cell and words else " ".join(cells[1:])]
    delimiter = next((mark for mark in "\t;," if mark in re.sub(r'"[^"]*"', "", line)), " ")
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in row]


def table_beside(image: Path) -> Path | None:
    """Find the lookup table that has an image's name."""
    return next(filter(Path.is_file, (image.with_name(stem(image) + x) for x in _ENDINGS)), None)


def labels_named(image: Path, wanted: list[str]) -> list[int]:
    """Look labels up, by name or number, in the table beside their image."""
    if (table := table_beside(image)) is None:
        raise OptionError(
            f"To name a label of {image}, put its lookup table beside it, as {stem(image)}.txt. "
            "Or give the label's number."
        )
    names, labels = load_lookup_table(table), []
    for word in wanted:
        found = [
            label for label, name in names.items() if word.lower() in (name.lower(), str(label))
        ]
        if not found:
            near = get_close_matches(word, names.values(), 3, 0.5)
            hint = f" Did you mean {' or '.join(near)}?" if near else ""
            raise OptionError(f"{table} has no label named {word!r}.{hint}")
        labels += found
    return labels


def lookup_text(names: dict[int, str]) -> str:
    """Return a table that `load_lookup_table` and FreeSurfer's and MRtrix3's tools read."""
    return "".join(f"{label}\t{'_'.join(name.split())}\n" for label, name in names.items())
