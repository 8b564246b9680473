"""A command's help: its options in groups, and what its placeholders stand for."""

import textwrap
from collections.abc import Sequence
from typing import Any

_TERMS = {
    "SCAN": "A DICOM folder; a NIfTI, MIF, NRRD or PAR/REC file with its table; or a zip or tar.",
    "FIELD": "A folder from fit or run, or one image of tensors, spherical harmonics or peaks.",
    "TRACTS": "A tractogram: .tck, .trk, .trx, .vtk, .vtp, DtiStudio's .dat, or .tcs.",
    "REGION": "An ROI: a mask; labels.nii.gz:17 for a label; or sphere:x,y,z,r in world RAS+ mm.",
    "B": "A b-value, in s/mm².",
}
HELP_ALL = "--help-all"
_ALWAYS = "--threads", "--force", "--json"
_COLUMN = 26  # characters before an option's text
_NO_BREAK = "\0"  # stands for a non-breaking space


def write_parameters(
    parameters: Sequence[Any], context: Any, formatter: Any, main: Sequence[str] = ()
) -> None:
    """List the arguments, each group of options or only the `main` ones, and their terms."""
    sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
    total = len(parameters)
    if main:
        by_flag = {flag: p for p in parameters for flag in p.opts}
        arguments = [p for p in parameters if p.param_type_name == "argument"]
        parameters = [*arguments, *(by_flag[flag] for flag in (*main, *_ALWAYS))]
    for parameter in parameters:
        names, text = parameter.get_help_record(context)
        if parameter.param_type_name == "argument":
            sections["Arguments"].append((parameter.metavar, text.removesuffix("  [required]")))
        else:
            panel = getattr(parameter, "rich_help_panel", None)  # Click's own --help has none
            title = panel if panel and parameter.opts[0] not in main else "Options"
            title = list(sections)[-1] if "--help" in parameter.opts else title
            sections.setdefault(title, []).append((names, text))
    if hidden := total - len(parameters):
        sections[list(sections)[-1]].append((HELP_ALL, f"Show the other {hidden} options too."))
    used = {word for p in parameters for word in (p.metavar or "").replace("_", " ").split()}
    sections["Where"] = [(term, text) for term, text in _TERMS.items() if term in used]
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write("".join(_row(*row, formatter.width) for row in rows))


def _row(name: str, text: str, width: int) -> str:
    """Unlike Typer's own, this never breaks a name such as log-euclidean at its hyphen."""
    head, indent = f"  {name}  ", " " * _COLUMN
    lines = textwrap.wrap(
        text.replace("[default: ", f"[default:{_NO_BREAK}"),
        width,
        initial_indent=indent if len(head) > _COLUMN else head.ljust(_COLUMN),
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    if len(head) > _COLUMN:
        lines.insert(0, head.rstrip())
    return "\n".join(lines).replace(_NO_BREAK, " ") + "\n"
