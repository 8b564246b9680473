"""tractwise info."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import tractwise as tw
from tractwise.cli._command import Outcome
from tractwise.cli._options import OdfFormat, ScanOptions, TensorFormat, VtkSpace

_JSON_ONLY = ("bvals", "directions", "metadata", "series")
_COLUMNS = {
    "series": "series",
    "description": "description",
    "role": "kind",
    "shape": "voxels",
    "phase_encoding": "PE",
    "echo_time": "TE (s)",
    "readout_time": "readout (s)",
}


def info(
    file: Annotated[Path, Argument(metavar="FILE", help="A file or folder that Tractwise reads.")],
    source: ScanOptions,
    tensor_format: TensorFormat = None,
    odf_format: OdfFormat = None,
    vtk_space: VtkSpace = None,
) -> Outcome:
    """Describe a scan, image, field or tractogram.

    It also takes a transform, a classifier, an atlas, or an exam, whose series it lists. Sizes
    are in mm, angles in degrees, and b-values in s/mm². For a scan, --json adds the gradient table
    in world axes.

    For example:

        tractwise info dwi.nii.gz
    """
    facts = tw.workflows.describe(
        file,
        tensor_format=tensor_format,
        odf_format=odf_format,
        vtk_space=vtk_space,
        **source.arguments(),
    )
    shown = {name: value for name, value in facts.items() if value not in (None, [], {})}
    lines = [f"{name:17} {_text(value)}" for name, value in shown.items() if name not in _JSON_ONLY]
    if "series" in facts:
        lines += ["", *_table(facts["series"])]
    return Outcome(facts, "\n".join(lines), False)


def _table(series: list[dict[str, Any]]) -> list[str]:
    rows = [list(_COLUMNS.values())]
    rows += [["-" if one[key] is None else _text(one[key]) for key in _COLUMNS] for one in series]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{name} {_text(item)}" for name, item in value.items() if name != "affine"
        )
    if isinstance(value, list):
        return ("\n" + " " * 18 if isinstance(value[0], list) else " ").join(map(_text, value))
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)
