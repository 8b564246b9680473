"""Loading a reverse phase-encoded (blip-down) image, which often has no gradient table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.core.gradients import B0_THRESHOLD, Gradients
from tractwise.core.scan import Scan
from tractwise.io.files import extension
from tractwise.io.gradients.sources import gradient_files
from tractwise.io.images.scans import load_scan, opened_scan, read_scan_volume, scan_from
from tractwise.io.images.volume import Reading
from tractwise.io.text import read_numbers


def load_reversed(path: Path) -> Scan:
    """Load a scan; or the b0s of an image that has only b-values; or else all its volumes."""
    with opened_scan(path) as files:
        first, name = files[0]
        tables = gradient_files(first) if first.is_file() else []
        has_only_bvals = [extension(file) for file in tables] == [".bval"]
        if tables and not has_only_bvals:
            return replace(load_scan(*(file for file, _ in files)), name=name)
        volume = read_scan_volume(first, None, Reading(as_float=True))
        if volume.is_scan:
            return replace(scan_from(first, volume), name=name)
    table = Gradients(np.zeros(volume.volumes), np.zeros((volume.volumes, 3)))
    scan = Scan(volume.data, volume.grid.affine, table, metadata=volume.metadata, name=str(path))
    if not has_only_bvals:
        return scan
    is_b0 = read_numbers(tables[0]).ravel() <= B0_THRESHOLD
    if len(is_b0) != volume.volumes or not is_b0.any():
        raise FileError(
            f"{tables[0]} must have a b-value for each of the {volume.volumes} volumes, and a b0."
        )
    return scan.take(is_b0)
