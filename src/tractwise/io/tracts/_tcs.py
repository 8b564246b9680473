"""Our compact store of streamlines, .tcs: a text header, then cosine coefficients as int16."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import OutputError
from tractwise.core.cosine import CosineSeries
from tractwise.core.scale import tract_scale
from tractwise.core.tractogram import Tractogram
from tractwise.io._limits import check_limit, check_streamline_count, truncated_tracts
from tractwise.io._mrtrix_header import Header, format_header
from tractwise.io.files import check_version, open_output
from tractwise.io.images.volume import Reading
from tractwise.io.tracts._tck import grid_lines, read_grid

KEEPS: tuple[str, ...] = ()
_FIRST_LINE = "tractwise cosine series"
_VERSION = 1
_DEGREE = 19
_UNIT = 1 / 64  # mm, in an adult human brain


def read(path: Path, options: Reading) -> Tractogram:
    """Read the series, and give each as 64 points."""
    with path.open("rb") as stream:
        header = Header(stream, path, _FIRST_LINE)
        check_version(path, int(header.text("version")), _VERSION)
        count, terms = int(header.text("count")), int(header.text("degree")) + 1
        check_limit(path, terms - 2, 999, "terms after the second")
        check_streamline_count(path, count, path.stat().st_size, 6 * terms)
        stream.seek(int(header.text("file").split()[1]))
        values = np.fromfile(stream, "<i2")
    if len(values) < count * terms * 3:
        raise truncated_tracts(path, count, len(values) // (terms * 3))
    coefficients = values[: count * terms * 3].reshape(count, terms, 3) * np.float32(
        header.text("unit")
    )
    return CosineSeries(coefficients, grid=read_grid(header)).tractogram()


def write(path: Path, first: Tractogram, parts: Iterable[Tractogram]) -> None:
    """Fit and write streamlines, holding one part at a time."""
    unit = _unit(first)

    def header(count: int) -> bytes:
        lines = [
            ("version", _VERSION),
            ("count", f"{count:012d}"),
            ("degree", _DEGREE),
            ("unit", unit),
        ]
        return format_header(_FIRST_LINE, [*lines, *grid_lines(first.grid)])

    count = 0
    with open_output(path) as stream:
        stream.write(header(count))
        for part in parts:
            units = np.rint(CosineSeries.fit(part, degree=_DEGREE).coefficients / unit)
            if np.abs(units).max(initial=0) >= 2**15:
                raise OutputError(
                    f"{path.name} holds only streamlines within {32000 * unit:.0f} mm of the "
                    "origin."
                )
            stream.write(units.astype("<i2").tobytes())
            count += len(part)
        stream.seek(0)
        stream.write(header(count))


def _unit(tracts: Tractogram) -> float:
    """Return the quantization step: a power of 2 that follows the anatomy, and reaches it."""
    unit = _UNIT * 2.0 ** round(np.log2(tract_scale(tracts)))
    reach = 2 * np.abs(tracts.bounds if tracts.grid is None else tracts.grid.bounds).max()
    while unit < _UNIT and reach > 2**15 * unit:
        unit *= 2
    return float(unit)
