"""Corrections from file to file."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from tractwise._runtime.errors import OptionError
from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.types import AnyPath
from tractwise.core.field_map import FieldMap
from tractwise.core.scan import Scan
from tractwise.io.atomic.output import check_free
from tractwise.io.files import stem
from tractwise.io.images.field_maps import load_fieldmap
from tractwise.io.images.load import load_image
from tractwise.io.images.reversed_b0 import load_reversed
from tractwise.io.images.scans import as_scan
from tractwise.io.save import check_image_output, save_together
from tractwise.prepare.correction.apply import Correction
from tractwise.prepare.correction.estimate import estimate_correction
from tractwise.prepare.correction.methods import CORRECTIONS
from tractwise.workflows._folder import Folder

_LOADERS: dict[str, Callable[[Path], Any]] = {
    "fieldmap": load_fieldmap,
    "reverse": load_reversed,
    "anatomy": load_image,
}


def write_corrected(
    scan: Scan | AnyPath,
    output: AnyPath,
    *,
    displacement_map: AnyPath | None = None,
    average_repeats: bool = False,
    reject_slices: bool = True,
    force: bool = False,
    **options: Any,
) -> Correction:
    """Correct a scan, and write it with its turned gradients and ``<name>.motion.csv``."""
    target = Path(output)
    table = target.with_name(f"{stem(target)}.motion.csv")
    check_image_output(target, force)
    check_free([table], force)
    if displacement_map is not None:
        check_image_output(Path(displacement_map), force)
        if all(options.get(name) is None for name in _LOADERS):
            raise OptionError("--displacement-map needs --fieldmap, --reverse or --anatomy.")
    scan = as_scan(scan)
    correction = measure_correction(scan, options)
    corrected = correction.apply(scan, reject_slices=reject_slices, average_repeats=average_repeats)
    others = [(correction.table(), table), (correction.displacement, displacement_map)]
    save_together([(corrected, target), *((x, Path(path)) for x, path in others if path)], force)
    return correction


def measure_correction(
    scan: Scan, options: Mapping[str, Any], folder: Folder | None = None
) -> Correction:
    """Load what the options name, measure, and note it all for the folder's provenance."""
    known = keyword_defaults(estimate_correction)
    for name in options.keys() - known.keys():
        raise OptionError(f"A correction has no option {name!r}. It has: {', '.join(known)}.")
    loaded = {
        name: _LOADERS[name](Path(value))
        if name in _LOADERS and isinstance(value, str | PathLike)
        else value
        for name, value in options.items()
    }
    correction = estimate_correction(scan, **loaded)
    if folder is not None:
        named = {k: v.hz if isinstance(v, FieldMap) else v for k, v in (known | loaded).items()}
        used = {k: getattr(v, "name", v) for k, v in named.items() if k != "mask"}
        folder.parameters["correction"] = {**used, "steps": correction.steps}
        folder.papers += [CORRECTIONS[step].paper for step in correction.steps]
    return correction
