"""Which module handles which extension. Each has ``read``, and most have ``write``."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType

from tractwise.core._errors import FileError, OutputError
from tractwise.io._files import extension

IMAGE_FORMATS = {".nii.gz": "nifti", ".nii": "nifti"}
TRACT_FORMATS = {".tck": "tck", ".trk": "trk", ".trx": "trx"}


def reader(path: Path, formats: Mapping[str, str], kind: str) -> ModuleType:
    """Return the module that reads `path` as a `kind` of thing."""
    if extension(path) not in formats:
        raise FileError(f"{path} is not {kind}: its name must end in one of {' '.join(formats)}")
    return import_module(f"tractwise.io._{formats[extension(path)]}")


def writer(path: Path, formats: Mapping[str, str], kind: str) -> ModuleType:
    """Return the module that writes a `kind` of thing to `path`."""
    if extension(path) not in formats:
        raise OutputError(
            f"Cannot write {kind} to {path}: the name must end in one of {' '.join(formats)}"
        )
    return import_module(f"tractwise.io._{formats[extension(path)]}")
