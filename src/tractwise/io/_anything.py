"""Loading a file as whatever it is."""

from pathlib import Path
from typing import Any

from tractwise.core._errors import FileError, OptionError
from tractwise.core._scan import Scan
from tractwise.core._tractogram import Tractogram
from tractwise.io._files import existing, extension
from tractwise.io._formats import IMAGE_FORMATS, TRACT_FORMATS
from tractwise.io._images import read_volume
from tractwise.io._scans import has_gradient_files, load_scan
from tractwise.io._tractograms import load_tractogram
from tractwise.io._volume import Volume


def is_tractogram(path: Path) -> bool:
    """Tell by its name whether a file holds streamlines."""
    return extension(path) in TRACT_FORMATS


def load_any(path: Path, **options: Any) -> Scan | Tractogram | Volume:
    """Load streamlines, a scan (whatever has gradients), or else the bare voxels."""
    if is_tractogram(existing(path)):
        _refuse(options, {"reference"}, f"{path} is a tractogram")
        return load_tractogram(path, **options)
    _refuse(options, set(options) - {"reference"}, f"{path} is not a tractogram")
    if (path / "tensor.nii.gz").exists():
        return read_volume(path / "tensor.nii.gz")
    if extension(path) in IMAGE_FORMATS and not (options or has_gradient_files(path)):
        return read_volume(path)
    if path.is_file() and extension(path) not in IMAGE_FORMATS:
        from tractwise.io._dicom import is_dicom

        if not is_dicom(path):
            known = " ".join((*IMAGE_FORMATS, *TRACT_FORMATS))
            raise FileError(f"{path} is not DICOM, and its name ends in none of {known}")
    return load_scan(path, **options)


def _refuse(options: dict[str, Any], allowed: set[str], reason: str) -> None:
    for name in sorted(options.keys() - allowed):
        raise OptionError(f"--{name.replace('_', '-')} does not apply, because {reason}.")
