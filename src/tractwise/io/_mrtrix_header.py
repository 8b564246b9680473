"""The text header of MRtrix's files."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.io._header_text import Fields, header_lines, read_metadata_lines

_TYPES = {"float": "f", "int": "i", "uint": "u"}


class Header(Fields):
    """The lines of a header, and the BIDS metadata among them."""

    def __init__(self, stream: BinaryIO, path: Path, first_line: str) -> None:
        super().__init__(path)
        if stream.readline(100).strip().removeprefix(b"\xef\xbb\xbf") != first_line.encode():
            raise FileError(f"{path} does not start with {first_line!r}, as its format must.")
        pairs = {}
        for line in header_lines(stream, path):
            if line.strip() == "END":
                break
            key, colon, value = line.partition("#")[0].partition(":")
            if colon:
                self.add(key, value)
                pairs[key.strip()] = value.strip()
        self.metadata = read_metadata_lines(pairs)

    def numbers(self, key: str) -> np.ndarray:
        """Return one row of numbers per line of `key`."""
        return np.array(
            [[float(cell) for cell in line.replace(",", " ").split()] for line in self[key]]
        )

    @property
    def dtype(self) -> np.dtype:
        """The type of the stored values."""
        name = self.text("datatype").lower()
        bare = name.removesuffix("le").removesuffix("be")
        kind = bare.rstrip("0123456789")
        bits = bare.removeprefix(kind)
        if kind not in _TYPES or bits not in ("8", "16", "32", "64") or bare == "float8":
            raise FileError(f"{self.path} has the datatype {name!r}; only real numbers are read.")
        return np.dtype(f"{'>' if name.endswith('be') else '<'}{_TYPES[kind]}{int(bits) // 8}")


def format_header(
    first_line: str, lines: Sequence[tuple[str, object]], file: str | None = None
) -> bytes:
    """Return a header for the data in `file`, or for data that follow it, aligned to 16 bytes."""
    text = "".join([f"{first_line}\n", *(f"{key}: {value}\n" for key, value in lines)]).encode()
    if file is not None:
        return text + f"file: {file}\nEND\n".encode()
    offset = (len(text) + 48) // 16 * 16
    return (text + f"file: . {offset}\nEND\n".encode()).ljust(offset, b"\0")
