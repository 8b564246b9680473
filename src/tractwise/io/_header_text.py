"""What the formats with text headers share."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.io._limits import MAX_HEADER
from tractwise.io.text import plain

_BIDS_KEY = re.compile(r"[A-Z][a-z][A-Za-z0-9]*")


class Fields(dict[str, list[str]]):
    """The values of each key of a header. Keys are in lower case, and may repeat."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __missing__(self, key: str) -> list[str]:
        raise FileError(f"{self.path} is truncated or damaged: its header has no {key!r} line.")

    def add(self, key: str, value: str) -> None:
        """Note one line."""
        self.setdefault(key.strip().lower(), []).append(value.strip())

    def text(self, key: str, default: str | None = None) -> str:
        """Return the last value of a key."""
        return self[key][-1] if default is None or key in self else default


def header_lines(stream: BinaryIO, path: Path) -> Iterator[str]:
    """Yield lines without their ends, and no more text than a header can have."""
    remaining = MAX_HEADER
    while line := stream.readline(remaining):
        remaining -= len(line)
        if not remaining:
            raise FileError(f"{path} is damaged: its header is over {MAX_HEADER:,} bytes long.")
        yield line.decode("utf-8", "replace").rstrip("\r\n").removeprefix("\ufeff")


def format_numbers(numbers: Any, separator: str = ",") -> str:
    """Join numbers as a header line holds them."""
    return separator.join(f"{number + 0:.15g}" for number in np.ravel(numbers))


def metadata_lines(metadata: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Give BIDS metadata as one line each. A plain word stays bare, as MRtrix3 reads it."""
    lines = []
    for key, value in metadata.items():
        if _BIDS_KEY.fullmatch(key):
            is_word = isinstance(value, str) and re.fullmatch(
                r"[A-Za-z][\w -]*(?<! )", value, re.ASCII
            )
            is_bare = is_word and _parsed(value) == value
            text = value if is_bare else json.dumps(plain(value), default=str)
            lines.append((key, text.replace("#", r"\u0023")))
    return lines


def read_metadata_lines(pairs: Mapping[str, str]) -> dict[str, Any]:
    """Undo `metadata_lines`."""
    return {key: _parsed(text) for key, text in pairs.items() if _BIDS_KEY.fullmatch(key)}


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
