"""The text header of MRtrix's files."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from tractwise.core._errors import FileError

_TYPES = {"float": "f", "int": "i", "uint": "u"}


class Header(dict[str, list[str]]):
    """The values of each key, which may repeat."""

    def __init__(self, stream: BinaryIO, path: Path, first_line: str) -> None:
        self.path = path
        if stream.readline(100).strip() != first_line.encode():
            raise FileError(f"{path} does not start with {first_line!r}, as its format must.")
        while (line := stream.readline().decode("utf-8", "replace")) and line.strip() != "END":
            key, colon, value = line.partition(":")
            if colon:
                self.setdefault(key.strip().lower(), []).append(value.strip())

    def __missing__(self, key: str) -> list[str]:
        raise FileError(f"{self.path} is truncated or damaged: its header has no {key!r} line.")

    def numbers(self, key: str) -> np.ndarray:
        """Return one row of numbers per line of `key`."""
        return np.array([[float(cell) for cell in line.split(",")] for line in self[key]])

    @property
    def dtype(self) -> np.dtype:
        """The type of the stored values."""
        name = self["datatype"][0].lower()
        bare = name.removesuffix("le").removesuffix("be")
        kind = bare.rstrip("0123456789")
        bits = bare.removeprefix(kind)
        if kind not in _TYPES or bits not in ("8", "16", "32", "64") or bare == "float8":
            raise FileError(f"{self.path} has the datatype {name!r}; only real numbers are read.")
        return np.dtype(f"{'>' if name.endswith('be') else '<'}{_TYPES[kind]}{int(bits) // 8}")


def format_header(first_line: str, lines: list[tuple[str, object]]) -> bytes:
    """Return a header whose data follow it at once, aligned to 16 bytes."""
    text = "".join([f"{first_line}\n", *(f"{key}: {value}\n" for key, value in lines)]).encode()
    offset = (len(text) + 48) // 16 * 16
    return (text + f"file: . {offset}\nEND\n".encode()).ljust(offset, b"\0")


def format_numbers(numbers: np.ndarray | tuple[int, ...]) -> str:
    """Join numbers as a header line holds them."""
    return ",".join(f"{number:.12g}" for number in np.ravel(numbers))
