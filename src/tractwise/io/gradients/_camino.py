"""Camino's scheme files, the one kind of gradient table that holds the timing of the pulses."""

import re
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import GradientError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import Array
from tractwise.core.gradients import GYROMAGNETIC_RATIO
from tractwise.io.images.volume import RawTable
from tractwise.io.text import Line, content_lines, parse_numbers, read_text

_VERSION = re.compile(r"\W*version\W+(\w+)", re.IGNORECASE)
_COLUMNS = {"BVECTOR": 4, "2": 4, "STEJSKALTANNER": 7, "1": 7}


def read_scheme(path: Path) -> RawTable:
    """Read a scheme, with its vectors as they are stored."""
    table = parse_scheme(content_lines(read_text(path)), path)
    if table is None:
        raise GradientError(f"{path} lacks a Camino scheme's line 'VERSION: STEJSKALTANNER'.")
    return table


def parse_scheme(lines: list[Line], path: Path) -> RawTable | None:
    """Do as `read_scheme`, or return None for another kind of table."""
    versions = [(n, match) for n, line in enumerate(lines) if (match := _VERSION.match(line.text))]
    if not versions:
        return None
    version, rows = versions[0][1][1].upper(), parse_numbers(lines[versions[0][0] + 1 :], path)
    if rows.shape[1] != _COLUMNS.get(version):
        raise GradientError(
            f"{path} is a Camino scheme of version {version} with {rows.shape[1]} columns. Those "
            "read are BVECTOR (x y z b) and STEJSKALTANNER (x y z G DELTA delta TE, in SI units)."
        )
    bvals, timing, echo_times = rows[:, 3], None, None
    if rows.shape[1] == 7:
        timing, echo_times = rows[:, [5, 4]], np.nan_to_num(rows[:, 6], posinf=0, neginf=0)
        with np.errstate(over="ignore", invalid="ignore"):
            bvals = bvals**2 * _b_at_unit_strength(timing)
    elif bvals.max() >= 1e6:
        bvals = bvals / 1e6  # from s/m²
    elif 0 < bvals.max() <= 30:
        notice(
            "Gradient table",
            f"{path}: its b-values are taken as ms/μm², since the highest is {bvals.max():g}.",
        )
        bvals = bvals * 1e3
    return RawTable(bvals, rows[:, :3], str(path), timing=timing, echo_times=echo_times)


def write_timed(
    path: Path, bvals: Array, vectors: Array, timing: Array, echo_times: Array | None
) -> None:
    """Write a STEJSKALTANNER scheme. An unknown TE is the least that holds every pulse."""
    strengths = np.sqrt(bvals / np.where(bvals > 0, _b_at_unit_strength(timing), 1))
    echo = np.full(len(bvals), timing.sum(axis=1).max()) if echo_times is None else echo_times
    rows = np.column_stack([vectors.round(10) + 0.0, strengths, timing[:, ::-1], echo])
    np.savetxt(path, rows, fmt="%.10g", header="VERSION: STEJSKALTANNER", comments="")


def _b_at_unit_strength(timing: Array) -> Array:
    duration, separation = timing.T
    return (GYROMAGNETIC_RATIO * duration) ** 2 * (separation - duration / 3) / 1e6
