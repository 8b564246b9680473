"""The gradient table in a NRRD header, by the NA-MIC convention."""

import re

import numpy as np

from tractwise._runtime.errors import GradientError
from tractwise._runtime.types import Array
from tractwise.io._header_text import format_numbers
from tractwise.io.images._nrrd_header import Header
from tractwise.io.images.volume import RawTable

_ENTRY = re.compile(r"dwmri_(gradient|b-matrix)_(\d{1,9})")


def has_table(header: Header) -> bool:
    """Tell whether a header lists gradients."""
    return any(_ENTRY.fullmatch(key.lower()) for key in header.pairs)


def read_table(header: Header, volumes: int, frame: Array) -> RawTable:
    """Read the table; `frame` takes its vectors to the world."""
    pairs = {key.lower(): value for key, value in header.pairs.items()}
    entries = {int(m[2]): pairs[m[0]] for m in map(_ENTRY.fullmatch, pairs) if m}
    rows: list[Array] = []
    while len(rows) in entries and len(rows) <= volumes:
        repeats = int(pairs.get(f"dwmri_nex_{len(rows):04d}", "1"))
        rows += [_vector(entries[len(rows)])] * min(max(repeats, 1), volumes + 1)
    if len(rows) != volumes or max(entries) >= volumes:
        raise GradientError(
            f"The counts disagree: {header.path} has {volumes} volumes, but its header gives "
            f"{len(rows)} gradients in a row, and its last is number {max(entries)}."
        )
    if "dwmri_b-value" not in pairs:
        raise GradientError(f"{header.path} has gradients but no DWMRI_b-value.")
    squared_norms = (np.array(rows) ** 2).sum(axis=1)
    nominal = float(pairs["dwmri_b-value"])
    known = np.isfinite(squared_norms)
    fractions = np.where(known, squared_norms / (squared_norms[known].max(initial=0) or 1), 1)
    # Rounding in the header scatters the lengths of one shell's vectors by a little.
    bvals = nominal * np.where(fractions > 1 - 1e-5, 1, fractions)
    lengths = np.sqrt(np.where(squared_norms > 0, squared_norms, 1))[:, None]
    return RawTable(bvals.round(6), np.array(rows) / lengths @ frame.T, str(header.path), False)


def table_pairs(table: RawTable) -> list[tuple[str, str]]:
    """Return the key pairs for a table, in a form that all readers scale alike."""
    nominal = table.bvals.max()
    vectors = table.vectors * np.sqrt(table.bvals / (nominal or 1))[:, None]
    return [
        ("modality", "DWMRI"),
        ("DWMRI_b-value", format_numbers(nominal)),
        *((f"DWMRI_gradient_{n:04d}", format_numbers(g, " ")) for n, g in enumerate(vectors)),
    ]


def _vector(text: str) -> Array:
    """Return a gradient, or a B-matrix as the vector whose squared length is its norm."""
    numbers = np.array(text.replace(",", " ").split(), dtype=float)
    if len(numbers) == 3:
        return numbers
    matrix = numbers.reshape(6)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    return np.linalg.eigh(matrix)[1][:, 2] * np.sqrt(np.linalg.norm(matrix))
