"""Denoising from file to file."""

from pathlib import Path
from typing import Any

from tractwise._runtime.errors import OutputError
from tractwise._runtime.types import AnyPath
from tractwise.core.scan import Scan
from tractwise.io.images.scans import as_scan
from tractwise.io.save import check_image_output, save_together
from tractwise.prepare.denoise import denoise as _denoising


def write_denoised(
    scan: Scan | AnyPath,
    output: AnyPath,
    *,
    method: str | None = None,
    noise_map: AnyPath | None = None,
    overwrite_scan: bool = False,
    force: bool = False,
    **options: Any,
) -> Scan:
    """Denoise a scan and write it, with its gradient table."""
    targets = [Path(path) for path in (output, noise_map) if path is not None]
    for target in targets:
        check_image_output(target, force)
    if len({target.resolve() for target in targets}) < len(targets):
        raise OutputError(f"The scan and its noise map cannot both be {output}.")
    scan = as_scan(scan)
    may_overwrite = overwrite_scan and noise_map is None  # the map may need the scan as it was
    clean, noise = _denoising.denoise_with_noise(scan, method, may_overwrite, **options)
    maps = [(noise or _denoising.noise_map(scan), target) for target in targets[1:]]
    save_together([(clean, targets[0]), *maps], force)
    return clean
