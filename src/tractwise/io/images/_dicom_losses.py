"""What a DICOM series has lost, of which dcm2niix says little: files, slices and volumes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tractwise._runtime.messages import listed
from tractwise.io.images._dcm2niix import Header

_SOP_CLASS = re.compile(rb"\x02\0\x02\0UI..([\d.]{12,})[\0 ]?\x02\0", re.S)
_MR_IMAGES = (b"1.2.840.10008.5.1.4.1.1.4", b"1.2.840.10008.5.1.4.1.1.4.1")
_UNEVEN = 0.1  # how far a slice may lie from its place in an even stack, in slice spacings


def damaged_files(files: Sequence[Path], headers: Sequence[Header]) -> list[Header]:
    """Return the files that should hold an image, but are cut short or cannot be read."""
    known = {header.path for header in headers}
    patterns = {_name_pattern(header.path) for header in headers if header.is_valid}
    unread = [
        Header(file)
        for file in files
        if file not in known
        and (file.suffix.lower() in (".dcm", ".ima") or _name_pattern(file) in patterns)
    ]
    return [header for header in (*headers, *unread) if _is_damaged(header)]


def slice_fault(headers: Sequence[Header]) -> str | None:
    """Say why files of one slice each do not make whole volumes of evenly spaced slices."""
    distinct = {(h.instance, h.acquisition, h.position, h.gradient): h for h in headers}
    normal = np.cross(*np.reshape(headers[0].orientation or np.zeros(6), (2, 3)))
    stack = sorted(distinct.values(), key=lambda header: (header.position @ normal, header.path))
    heights = np.array([header.position @ normal for header in stack])
    if not np.isfinite(heights).all():
        return None
    starts = np.flatnonzero(np.diff(heights, prepend=-np.inf) > 0.1 * headers[0].pixel_size)
    counts, heights = np.diff(starts, append=len(stack)), heights[starts]
    if len(starts) < 2:
        return None
    steps, usual = np.diff(heights), np.sort(counts)[len(counts) // 2]
    step = np.sort(steps)[(len(steps) - 1) // 2]
    if np.abs(heights - np.linspace(heights[0], heights[-1], len(heights))).max() > _UNEVEN * step:
        at = int(np.abs(steps - step).argmax())
        lost = round(steps[at] / step) - 1
        is_gap = lost > 0 and abs(steps[at] / step - lost - 1) < _UNEVEN
        cause = f"{lost} slice{'s are' if lost > 1 else ' is'} missing"
        return (
            f"{cause if is_gap else 'its slices are unevenly spaced'}: there is a gap of "
            f"{steps[at]:.3g} mm between slices {at} and {at + 1} (counting from 0, as in "
            f"{stack[starts[at]].path.name} and {stack[starts[at + 1]].path.name}), where the "
            f"others are {step:.3g} mm apart"
        )
    if len(odd := np.flatnonzero(counts != usual)):
        at = odd[0]
        cause = "missing from" if counts[at] < usual else "repeated in, or others are missing from,"
        return (
            f"a slice is {cause} some volumes: slice {at} (counting from 0, as in "
            f"{stack[starts[at]].path.name}) has {counts[at]} images, where most have {usual}"
        )
    return None


def missing_instances(headers: Sequence[Header]) -> list[int]:
    """Return the gaps in a series' instance numbers. Many gaps are a scanner's way to count."""
    numbers = {header.instance for header in headers}
    for first in 1, min(numbers, default=0):
        if numbers and 0 <= max(numbers) - first + 1 - len(numbers) < len(numbers) / 2:
            return sorted(set(range(first, max(numbers))) - numbers)
    return []


def named(damaged: Sequence[Header]) -> str:
    """Say that some files are damaged."""
    verb = "is" if len(damaged) == 1 else "are"
    return f"{listed(sorted(h.path for h in damaged), 5)} {verb} cut short, damaged or unreadable"


def _name_pattern(file: Path) -> tuple[Path, str]:
    return file.parent, re.sub(r"\d+", "0", file.name)


def _is_damaged(header: Header) -> bool:
    try:
        with header.path.open("rb") as stream:
            if not header.is_valid:  # as reports, presentation states and DICOMDIR are too
                sop_class = _SOP_CLASS.search(stream.read(1024))
                return sop_class is None or sop_class[1] in _MR_IMAGES
            stream.seek(max(header.offset - 4, 0))
            field, held = stream.read(4), stream.seek(0, 2) - header.offset
    except OSError:
        return True
    # The length of the pixels, or of their first fragment, is stored just before them.
    length = int.from_bytes(field, "little" if header.is_little_endian else "big")
    return held < length < 0xFFFFFFFF
