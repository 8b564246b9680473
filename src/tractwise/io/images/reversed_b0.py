"""Loading a reverse phase-encoded (blip-down) image, which often has no gradient table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tractwise.core.gradients import Gradients
from tractwise.core.scan import Scan
from tractwise.io.gradients.sources import has_gradient_files
from tractwise.io.images.scans import load_scan, opened_scan, read_scan_volume, scan_from
from tractwise.io.images.volume import Reading


def load_reversed(path: Path) -> Scan:
    """Load a scan; with no table, all its volumes count as b0."""
    with opened_scan(path) as files:
        first, name = files[0]
        if first.is_file() and has_gradient_files(first):
            return replace(load_scan(*(file for file, _ in files)), name=name)
        volume = read_scan_volume(first, None, Reading(as_float=True))
        if volume.is_scan:
            return replace(scan_from(first, volume), name=name)
    table = Gradients(np.zeros(volume.volumes), np.zeros((volume.volumes, 3)))
    return Scan(volume.data, volume.grid.affine, table, metadata=volume.metadata, name=str(path))
