"""Experiments for the simulators, in TOML, and the files that they name."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import AnyPath, Array
from tractwise.core.gradients import B0_THRESHOLD, Gradients
from tractwise.io.files import existing, extension, reading
from tractwise.io.gradients._camino import read_scheme
from tractwise.io.gradients._normalize import interpret
from tractwise.io.images.load import load_image
from tractwise.io.provenance import note_input
from tractwise.io.text import read_numbers, read_text

_MESHES = (".ply", ".stl", ".obj", ".off")
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u202f": " "}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def load_experiment(path: AnyPath) -> dict[str, Any]:
    """Load an experiment for `tractwise.simulate.spins`, or one for a pore.

    Parameters
    ----------
    path : path
        A TOML file. The files that it names are sought from its own folder.

    Returns
    -------
    dict
        Its keys, with each named file replaced by its content.
    """
    file = existing(path)
    lines = read_text(file).translate(_TYPOGRAPHY).splitlines()
    with reading(file, RecursionError):
        experiment = _parsed(lines, file)
    for (name, key), read in _FILES.items():
        table = experiment.get(name) if name else experiment
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = read(existing(file.parent / Path(table[key]).expanduser()))
    return experiment


def _parsed(lines: list[str], file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join([*lines, ""]))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        shown = "".join(lines[int(place[1]) - 1 :][:1]).strip()[:80] if place else ""
        excerpt = f": {shown!r}" if shown else ""
        raise FileError(
            f"{file} is not valid TOML: {error}{excerpt}. Words, and numbers "
            'with a unit, need quotes, as in radius = "1.5 um"; decimals need a point.'
        ) from None


def _mesh(path: Path) -> Array:
    if extension(path) not in _MESHES:
        raise FileError(f"{path} is not a mesh that can be read: {', '.join(_MESHES)}.")
    import trimesh

    note_input(path)
    with reading(path, Exception):
        corners = np.array(trimesh.load_mesh(path, process=False, skip_materials=True).triangles)
    if not len(corners):
        raise FileError(f"{path} holds no triangles.")
    return corners


def _mask(path: Path) -> Array:
    if extension(path) not in (".png", ".tif", ".tiff", ".bmp"):
        return load_image(path).data
    from PIL import Image as Picture

    note_input(path)
    with reading(path), Picture.open(path) as picture:
        gray = np.asarray(picture.convert("F"))
    return (gray > gray.max() / 2)[::-1].T  # x to the right, and y upward


def _scheme(path: Path) -> Gradients:
    table = read_scheme(path)
    if table.timing is None:
        raise FileError(f"{path} has no pulse timing. It needs VERSION: STEJSKALTANNER.")
    return interpret(table, B0_THRESHOLD, None)[0]


def _table(path: Path) -> Any:
    from tractwise.io.tables.load import load_table

    return load_table(path)


_FILES: dict[tuple[str, str], Callable[[Path], Any]] = {
    ("geometry", "mesh"): _mesh,
    ("geometry", "mask"): _mask,
    ("sequence", "scheme"): _scheme,
    ("sequence", "waveform"): read_numbers,
    ("", "measured"): _table,
}
