"""Motion, eddy current and susceptibility distortion correction, from file to file."""

from pathlib import Path
from typing import Any

from tractwise._runtime.errors import OptionError
from tractwise._runtime.types import AnyPath
from tractwise.core.scan import Scan
from tractwise.io.atomic.output import check_free
from tractwise.io.files import stem
from tractwise.io.images.scans import as_scan
from tractwise.io.save import check_image_output, save_together
from tractwise.models.methods import REJECT_SLICES
from tractwise.prepare.correction.apply import Correction
from tractwise.prepare.correction.estimate import LOADERS, estimate_from_files


def write_corrected(
    scan: Scan | AnyPath,
    output: AnyPath,
    *,
    displacement_map: AnyPath | None = None,
    average_repeats: bool = False,
    reject_slices: bool = REJECT_SLICES.default,
    force: bool = False,
    **options: Any,
) -> Correction:
    """Correct a scan, and write it with its rotated bvecs and ``<name>.motion.csv``."""
    target = Path(output)
    table = target.with_name(f"{stem(target)}.motion.csv")
    check_image_output(target, force)
    check_free([table], force)
    if displacement_map is not None:
        check_image_output(Path(displacement_map), force)
        if all(options.get(name) is None for name in LOADERS):
            raise OptionError("`displacement_map` needs `fieldmap`, `reverse` or `anatomy`.")
    scan = as_scan(scan)
    correction = estimate_from_files(scan, options)[0]
    corrected = correction.apply(scan, reject_slices=reject_slices, average_repeats=average_repeats)
    others = [(correction.table(), table), (correction.displacement, displacement_map)]
    save_together([(corrected, target), *((x, Path(path)) for x, path in others if path)], force)
    return correction
