"""Loading a reverse phase-encoded (blip-down) image, which often has no gradient table."""

from pathlib import Path

import numpy as np

from tractwise.core.gradients import Gradients
from tractwise.core.scan import Scan
from tractwise.io.files import existing
from tractwise.io.gradients.sources import has_gradient_files
from tractwise.io.images.scans import load_scan, read_scan_volume, scan_files, scan_from
from tractwise.io.images.volume import Reading


def load_reversed(path: Path) -> Scan:
    """Load a scan; with no table, all its volumes count as b0."""
    files = scan_files(existing(path))
    if files[0].is_file() and has_gradient_files(files[0]):
        return load_scan(*files)
    volume = read_scan_volume(files[0], None, Reading(as_float=True))
    if volume.is_scan:
        return scan_from(files[0], volume)
    table = Gradients(np.zeros(volume.volumes), np.zeros((volume.volumes, 3)))
    return Scan(volume.data, volume.grid.affine, table, metadata=volume.metadata, name=str(path))
