"""Corrections from file to file."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from tractwise.core._errors import OptionError
from tractwise.core._field_map import FieldMap
from tractwise.core._methods import keyword_defaults
from tractwise.core._scan import Scan
from tractwise.core._types import AnyPath
from tractwise.io._field_maps import load_fieldmap
from tractwise.io._files import stem
from tractwise.io._images import load_image
from tractwise.io._output import check_free
from tractwise.io._reversed import load_reversed
from tractwise.io._save import check_image_output, save_together
from tractwise.prepare._correcting import estimate_correction
from tractwise.prepare._correction import Correction
from tractwise.prepare._methods import CORRECTIONS
from tractwise.workflows._fitting import as_scan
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
