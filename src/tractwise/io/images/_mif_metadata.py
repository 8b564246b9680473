"""BIDS metadata to and from the keys of an MRtrix image: lists, pe_scheme and the slice axis."""

import re
from typing import Any

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise.core.scan import MIXED, PE_SCHEME
from tractwise.io._header_text import format_numbers, metadata_lines
from tractwise.io._mrtrix_header import Header
from tractwise.io.images.volume import Volume
from tractwise.io.text import plain

_SLICES = "SliceEncodingDirection"
_ADDED = "tractwise_added"  # names a key that we wrote for MRtrix3, and that the metadata lacked
_NUMBER = r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?"
_LIST = re.compile(rf"{_NUMBER}(, *{_NUMBER})+", re.ASCII)


def read_keys(header: Header, slice_direction: str) -> tuple[dict[str, Any], int]:
    """Return the metadata and the slice axis; `slice_direction` is what the layout suggests."""
    metadata = dict(header.metadata)
    for key, value in header.metadata.items():
        text = header.text(key.lower())
        if key == "SliceTiming":  # some versions part it by spaces
            text = re.sub(r"[ ,]+", ",", text)
        if _LIST.fullmatch(text):
            metadata[key] = [float(cell) for cell in text.split(",")]
        elif value == "variable":  # what mrcat leaves of values that differ
            del metadata[key]
            if key == "PhaseEncodingDirection":
                metadata[MIXED] = True
    if "pe_scheme" in header:
        for key in "PhaseEncodingDirection", "TotalReadoutTime", MIXED, PE_SCHEME:
            metadata.pop(key, None)
        metadata |= _phase_encoding(header)
    is_timed = "SliceTiming" in metadata and slice_direction != "k"
    if is_timed or ("dw_scheme" in header and slice_direction[0] != "k"):
        metadata.setdefault(_SLICES, slice_direction)
    stated = str(metadata.get(_SLICES))
    if header.text(_ADDED, "") == _SLICES and stated in ("i", "j", "k"):
        del metadata[_SLICES]
    return metadata, "ijk".index(stated[0] if stated[:1] in ("i", "j", "k") else slice_direction[0])


def key_lines(volume: Volume) -> list[tuple[str, str]]:
    """Give the metadata as header lines, in the forms that MRtrix3 reads."""
    metadata, rows = plain(dict(volume.metadata)), []
    scheme = metadata.pop(PE_SCHEME, None)
    if isinstance(scheme, list) and len(scheme) == volume.volumes and all(map(_is_list, scheme)):
        rows = [("pe_scheme", format_numbers(row)) for row in scheme]
        metadata.pop(MIXED, None)  # it would outlast MRtrix3's selecting volumes of one direction
    if volume.slice_axis != 2 and _SLICES not in metadata:
        rows += [(_SLICES, "ijk"[volume.slice_axis]), (_ADDED, _SLICES)]
    return [
        (key, format_numbers(metadata[key]) if _is_list(metadata[key]) else text)
        for key, text in metadata_lines(metadata)
    ] + rows


def _is_list(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and {*map(type, value)} <= {int, float}


def _phase_encoding(header: Header) -> dict[str, Any]:
    rows = header.numbers("pe_scheme")
    if rows.shape[1] < 3:
        raise FileError(f"{header.path} is damaged: a pe_scheme line needs x, y and z.")
    if not np.allclose(rows, rows[0], rtol=1e-3, equal_nan=True):
        return {MIXED: True, PE_SCHEME: rows.tolist()}
    facts: dict[str, Any] = {}
    if np.count_nonzero(rows[0, :3]) == 1:
        axis = int(np.abs(rows[0, :3]).argmax())
        facts["PhaseEncodingDirection"] = "ijk"[axis] + ("-" if rows[0, axis] < 0 else "")
    if rows.shape[1] > 3:
        facts["TotalReadoutTime"] = float(rows[0, 3])
    return facts
