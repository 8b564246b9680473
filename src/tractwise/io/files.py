"""Opening input files, and naming what is wrong with them."""

import io
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from isal import igzip, isal_zlib

from tractwise._runtime.errors import DataError, FileError, TractwiseError
from tractwise._runtime.types import AnyPath
from tractwise.io.atomic.flush import FlushingFile
from tractwise.io.atomic.scratch import recover

_DAMAGE: tuple[Any, ...] = (
    ValueError,
    LookupError,
    ArithmeticError,
    struct.error,
    zlib.error,
    isal_zlib.error,
)


def extension(path: Path) -> str:
    """Return the extension in lower case, with the one before ``.gz``."""
    last = path.suffix.lower()
    return path.with_suffix("").suffix.lower() + last if last == ".gz" else last


def stem(path: Path) -> str:
    """Return the file's name without its extension."""
    return path.name[: len(path.name) - len(extension(path))]


def is_hidden(name: str) -> bool:
    """Tell whether a name is no data, such as the ``._*`` and ``.DS_Store`` that macOS leaves."""
    return name.startswith(".") or name == "__MACOSX"


def files_under(folder: Path) -> list[Path]:
    """List the files in a folder and its subfolders, but for hidden ones."""
    found = []
    for place, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not is_hidden(name)]
        found += [Path(place, name) for name in names if not is_hidden(name)]
    return sorted(file for file in found if file.is_file() or not file.exists())


def existing(path: AnyPath) -> Path:
    """Return the path of an input, which must exist."""
    file = Path(path)
    with reading(file):
        recover(file if file.is_dir() else file.parent)
        file.stat()
    if not (file.is_file() or file.is_dir()):
        raise FileError(f"{file} is a pipe or a device, but a file is needed.")
    return file


def beside(path: Path, endings: Iterable[str]) -> Path | None:
    """Find the file of the same stem with the first of these endings, in any letter case."""
    name = stem(path)
    with reading(path.parent):
        near = [
            other for other in path.parent.iterdir() if other.name.lower().startswith(name.lower())
        ]
    near.sort(key=lambda other: (not other.name.startswith(name), other.name))
    for ending in endings:
        for other in near:
            if other.name[len(name) :].lower() == ending and not other.is_dir():
                return other
    return None


def companion(path: Path, *endings: str) -> Path:
    """Find the other half of a pair of files."""
    found = beside(path, endings)
    if found is None:
        raise FileError(f"{path} needs {stem(path)}{endings[0]} beside it, but there is none.")
    return found


@contextmanager
def reading(path: Path, *also: type[Exception]) -> Iterator[None]:
    """Turn what a damaged file raises, and the errors `also`, into one that names the file."""
    damage: tuple[type[Exception], ...] = (OSError, *_DAMAGE, *also)
    try:
        yield
    except DataError as error:
        raise FileError(f"{path}: {error}") from error
    except TractwiseError:
        raise
    except FileNotFoundError as error:
        raise FileError(f"{error.filename or path} does not exist.") from error
    except EOFError as error:
        raise FileError(f"{path} is truncated: it ends too early. Copy it again.") from error
    except MemoryError as error:
        raise FileError(f"{path} claims more data than fits in memory.") from error
    except damage as error:
        if isinstance(error, OSError) and error.strerror:
            raise FileError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
        raise FileError(f"{path} is damaged, or not in the format of its name: {error}") from error


def check_version(what: object, found: object, known: int) -> None:
    """Refuse one of our own files unless its format is one that this release reads."""
    if type(found) is not int or found < 1:
        raise FileError(f"{what} is damaged, or not Tractwise's: it has no valid format version.")
    if found > known:
        raise FileError(
            f"{what} has format version {found}, but this Tractwise reads up to version {known}. "
            "Open it with a newer Tractwise."
        )


def compression(path: Path) -> str | None:
    """Return "gzip" if that is what a file holds and is named as."""
    if path.suffix.lower() not in (".gz", ".mgz"):
        return None
    with path.open("rb") as start:
        return "gzip" if start.read(2) == b"\x1f\x8b" else None


def open_input(path: Path) -> BinaryIO:
    """Open a file for reading, through gzip if need be."""
    return cast(BinaryIO, igzip.open(path, "rb")) if compression(path) else path.open("rb")


@contextmanager
def open_output(path: Path) -> Iterator[BinaryIO]:
    """Open a file for writing, through gzip if its name asks for it."""
    with io.BufferedWriter(FlushingFile(path)) as stream:
        if path.suffix.lower() != ".gz":
            yield stream
        else:
            with igzip.IGzipFile(path, "wb", compresslevel=1, fileobj=stream, mtime=0) as packed:
                yield cast(BinaryIO, packed)
