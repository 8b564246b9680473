"""Text and tables of numbers, as people, editors and spreadsheets save them."""

import codecs
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import Array
from tractwise.io.files import reading
from tractwise.io.provenance import note_input

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_COMMA_NUMBER = re.compile(r"[+-]?(\d+(,\d+)?(e[+-]?\d+)?|nan)", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad cell and not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})
_LARGEST = 50_000_000  # bytes; more is an image given by mistake


class Line(NamedTuple):
    """A line with content, and its number counting from 1."""

    number: int
    text: str


def read_text(path: Path) -> str:
    """Read a small text file in any usual encoding."""
    with reading(path):
        if path.stat().st_size > _LARGEST:
            raise FileError(f"{path} is too large to be the text file that was expected.")
        raw = path.read_bytes()
        note_input(path)
        return decode(raw)


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and anything else as Windows' Western code page."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if len(raw) > 1 and raw[:2].count(0) == 1:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object."""
    try:
        content = json.loads(read_text(path), strict=False)
    except (ValueError, RecursionError) as error:
        raise FileError(f"{path} is not valid JSON: {error}.") from error
    if not isinstance(content, dict):
        raise FileError(f"{path} must hold one JSON object, in braces.")
    return content


def write_json(path: Path, content: Any) -> None:
    """Write JSON for people to read."""
    path.write_text(to_json(content) + "\n", encoding="utf-8")


def to_json(content: Any) -> str:
    """Give standard JSON: arrays become lists, NaN null, and paths text."""
    return json.dumps(plain(content), indent=2, default=str)


def plain(value: Any) -> Any:
    """Turn arrays into lists and NaN into None, at any depth."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def content_lines(text: str) -> list[Line]:
    """Drop comments, empty rows and a spreadsheet's ``sep=`` line."""
    lines = (_COMMENT.split(line)[0] for line in text.translate(_TYPOGRAPHY).splitlines())
    return [
        Line(number, line.strip())
        for number, line in enumerate(lines, 1)
        if re.search(r"[^\s,;\"']", line) and not line.lower().startswith("sep=")
    ]


def read_numbers(path: Path) -> Array:
    """Read a table of numbers as a 2D array."""
    return parse_numbers(content_lines(read_text(path)), path)


def parse_numbers(lines: list[Line], path: Path) -> Array:
    """Parse the rows of a table. Headings, which hold no number, may stand above them."""
    while len(lines) > 1 and is_heading(lines[0]):
        lines = lines[1:]
    if not lines:
        raise FileError(f"{path} is empty: it holds no numbers.")
    decimal_comma = _has_decimal_commas(lines, path)
    rows = [_numbers(line, decimal_comma, path) for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise FileError(
                f"{path}, line {line.number}: {len(row)} numbers, ending in {row[-1]:g}, but line "
                f"{lines[0].number} has {len(rows[0])}. Every row must be as long."
            )
    return np.array(rows)


def is_heading(line: Line) -> bool:
    """Tell whether a line holds words and no number."""
    return not any(_NUMBER.fullmatch(word) for word in re.split(r"[\s,;:\"']+", line.text))


def _has_decimal_commas(lines: list[Line], path: Path) -> bool:
    rows = [[cell for cell in re.split(r"[\s;\"']+", line.text) if cell] for line in lines]
    if not all(_COMMA_NUMBER.fullmatch(cell) for row in rows for cell in row):
        return False
    marked = [
        (n, cell) for (n, _), row in zip(lines, rows, strict=True) for cell in row if "," in cell
    ]
    if len(marked) == len(rows) and all(len(row) == 1 for row in rows):
        return False  # two columns
    like_b_values = len(rows) == 1 or any(cell == "0" for row in rows for cell in row)
    if marked and like_b_values and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        number, cell = marked[0]
        raise FileError(
            f"{path}, line {number}: {cell!r} could be {cell.replace(',', '')} or "
            f"{cell.replace(',', '.')}. Save it with decimal points and no thousands separator."
        )
    return bool(marked)


def _numbers(line: Line, decimal_comma: bool, path: Path) -> list[float]:
    text = re.sub(r"[\"']", "", line.text.replace('","', '";"'))
    text = text.replace(",", "." if decimal_comma else ";")
    cells = re.split(r"\s*;\s*|\s+", re.sub(r"^[\s;]+", "", text).rstrip("; \t\xa0"))
    for cell in cells:
        if not _NUMBER.fullmatch(cell):
            found = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
            raise FileError(f"{path}, line {line.number}: {found}.")
    return [float(cell) for cell in cells]
