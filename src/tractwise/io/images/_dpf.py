"""DtiStudio's parameter file, which describes raw scans."""

import re
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError, GradientError, OptionError
from tractwise._runtime.findings import caution, notice
from tractwise.io._header_text import Fields
from tractwise.io._limits import named_file
from tractwise.io.gradients._files import dtistudio_table
from tractwise.io.images._raw import read_raw
from tractwise.io.images.volume import RawLayout, Reading, Volume
from tractwise.io.text import Line, content_lines, parse_numbers, read_text

# Each as a scanner shows such slices, and with their sequence flipped.
_ORIENTATIONS = {
    **dict.fromkeys(("0", "coronal"), ("LIP", "LIA")),
    **dict.fromkeys(("1", "axial"), ("LPS", "LPI")),
    **dict.fromkeys(("2", "sagittal"), ("PIL", "PIR")),
}
_ORDERS = {"gradient_by_gradient": "volume", "slice_by_slice": "slice"}


def read(path: Path, options: Reading) -> Volume:
    """Read the raw files that a .dpf names."""
    fields, entries = _parse(path)
    names = [
        name.strip('"') for key in fields if key.startswith("inputimgfile") for name in fields[key]
    ]
    files = [
        named_file(path, name, options.allow_outside) for name in names or fields["inputimgfile"]
    ]
    if len({file.resolve() for file in files}) < len(files):
        raise FileError(f"{path} names a data file twice.")
    layout = _layout(fields)
    volume = read_raw(files, layout, options, path)
    if options.reference is None and layout.orientation[2] not in "SI":
        side = {"A": "anterior", "P": "posterior", "L": "left", "R": "right"}[layout.orientation[2]]
        caution(
            "Orientation",
            f"{path}: by its SliceSequencing, its slices are taken to run toward the {side}. Some "
            "programs mean the opposite, which mirrors the scan. Give its image as `reference`.",
        )
    first, last = (
        _number(fields, "procslicestart", 0),
        _number(fields, "procsliceend", layout.shape[2] - 1),
    )
    if first > 0 or last < layout.shape[2] - 1:
        notice("Slices", f"{path} asks for slices {first:g} to {last:g} only, but all are kept.")
    if entries:
        b_value = options.b_value or _number(fields, "b-value")
        table = dtistudio_table(entries, path, volume.grid, b_value)
        repeats, rest = divmod(volume.volumes, len(table.bvals))
        if rest or not repeats:
            raise GradientError(
                f"The counts disagree: {path} lists {len(table.bvals)} gradients, but its data has "
                f"{volume.volumes} volumes."
            )
        volume.table = table._replace(
            bvals=np.tile(table.bvals, repeats), vectors=np.tile(table.vectors, (repeats, 1))
        )
    return volume


def _parse(path: Path) -> tuple[Fields, list[Line]]:
    fields, entries, in_table = Fields(path), [], False
    text = read_text(path)
    for number, line in enumerate(text.splitlines(), 1):
        key, colon, value = line.partition(":")
        key = re.sub(r"\s", "", key).lower()
        if key.endswith("_of_gradient_table"):
            in_table = key.startswith("begin")
        elif in_table:
            entries += [Line(number, found.text) for found in content_lines(line)]
        elif colon:
            fields.add(key, value)
    return fields, entries


def _number(fields: Fields, key: str, default: float | None = None) -> float:
    if default is not None and key not in fields:
        return default
    found = content_lines(fields.text(key)) or [Line(0, "")]
    word = (found[0].text.split() or [""])[0]
    try:
        return float(parse_numbers([Line(0, word.replace(",", "."))], fields.path).item())
    except FileError:
        raise FileError(
            f"{fields.path}: {key} must be a number, not {fields.text(key)!r}."
        ) from None


def _layout(fields: Fields) -> RawLayout:
    shape = tuple(int(_number(fields, f"image{name}")) for name in ("width", "height", "slices"))
    sizes = [
        _number(fields, f"pixelsize({axis})")
        if f"pixelsize({axis})" in fields
        else _number(fields, f"fieldofview({axis})") / max(count, 1)
        for axis, count in zip("xy", shape, strict=False)
    ]
    plane = fields.text("sliceorientation", "1").lower()
    order = fields.text("inputimgorder", "gradient_by_gradient").lower()
    sequence = fields.text("slicesequencing", "0").lower()
    if plane not in _ORIENTATIONS or order not in _ORDERS or sequence not in ("0", "1"):
        raise FileError(
            f"{fields.path}: SliceOrientation must be 0, 1 or 2, SliceSequencing 0 or 1, and "
            "InputImgOrder Gradient_By_Gradient or Slice_By_Slice."
        )
    try:
        return RawLayout(
            shape,
            (*sizes, _number(fields, "slicethickness")),
            order=_ORDERS[order],
            orientation=_ORIENTATIONS[plane][int(sequence)],
        )
    except OptionError as error:
        raise FileError(f"{fields.path}: {error}") from None
