"""Streamlines with names: a folder of a file per bundle, or a file with groups."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.types import AnyPath
from tractwise.core.atlas import OTHER
from tractwise.core.tractogram import Tractogram
from tractwise.io.files import existing, extension, reading, stem
from tractwise.io.load import is_tractogram
from tractwise.io.tracts.load import load_tractogram

_UNLABELED = (OTHER, "others", "unclustered", "tracts")  # what our own commands call the rest
_DERIVED = ("means", "unsupported")  # and what they write beside bundles


def load_bundles(*paths: AnyPath) -> dict[str, Tractogram]:
    """Load named bundles of one brain.

    Parameters
    ----------
    *paths : path
        Tractograms, or folders of them. A file is a bundle of its name. A file with groups that
        is given alone holds a bundle per group. Its ungrouped streamlines, and those of a file
        named ``other``, ``unclustered`` or ``tracts``, come under the name ``"other"``.

    Returns
    -------
    dict of str to Tractogram
    """
    files = [file for path in map(existing, paths) for file in tract_files(path)]
    if not files:
        raise FileError(f"{', '.join(map(str, paths)) or 'The list'} holds no tractogram.")
    bundles: dict[str, Tractogram] = {}
    rest = []
    for file in files:
        tracts, name = load_tractogram(file), stem(file)
        if len(files) == 1 and tracts.groups:
            bare = replace(tracts, groups={}, group_data={})
            bundles = {group: bare[members] for group, members in tracts.groups.items()}
            bundles.pop(OTHER, None)
            rest = [bare]
        elif name.lower() in _UNLABELED:
            rest.append(tracts)
        elif name in bundles:
            raise FileError(f"Two files would both be the bundle {name}; one is {file}.")
        else:
            bundles[name] = tracts
    others = _without(Tractogram.concatenate(rest), bundles.values())
    return bundles | ({OTHER: others} if len(others) else {})


def load_brains(paths: Sequence[Path]) -> list[dict[str, Tractogram]]:
    """Load a brain per folder or file with groups. Plain files of one folder are one brain's."""
    brains: dict[Path, list[Path]] = {}
    for path in map(existing, paths):
        files = tract_files(path)
        for file in files or [path]:
            is_whole = extension(file) == ".trx" and not path.is_dir()
            brains.setdefault(file if is_whole else file.parent if files else path, []).append(file)
    return [load_bundles(*files) for files in brains.values()]


def tract_files(path: Path) -> list[Path]:
    """List a folder's tractograms, or else those of its subfolders."""
    if is_tractogram(path) or not path.is_dir():
        return [path]
    with reading(path):
        for pattern in "[!.]*", "[!.]*/[!.]*":
            found = sorted(f for f in path.glob(pattern) if is_tractogram(f))
            if found := [file for file in found if stem(file) not in _DERIVED]:
                return found
    return []


def file_names(names: Iterable[str], ending: str) -> dict[str, str]:
    """Give each bundle a file name of its own, whatever characters its name has."""
    files: dict[str, str] = {}
    for name in names:
        safe = re.sub(r"[^\w.+ -]", "_", name).strip(". -")[:100] or "bundle"
        taken = {file.lower() for file in files.values()}
        tries = (
            f"{safe}_{n}{ending}" if n > 1 else f"{safe}{ending}" for n in range(1, len(files) + 2)
        )
        files[name] = next(file for file in tries if file.lower() not in taken)
    return files


def _without(tracts: Tractogram, bundles: Iterable[Tractogram]) -> Tractogram:
    """Leave out the streamlines that are in a bundle too."""

    def keys(tractogram: Tractogram) -> list[bytes]:
        ends = (
            tractogram.points[tractogram.offsets[:-1]],
            tractogram.points[tractogram.offsets[1:] - 1],
        )
        return list(map(bytes, np.rint(100 * np.hstack(ends)).astype(np.int32)))

    tracts = Tractogram(tracts.points, tracts.offsets, grid=tracts.grid)[tracts.point_counts > 0]
    labeled = {key for bundle in bundles for key in keys(bundle[bundle.point_counts > 0])}
    return tracts[np.array([key not in labeled for key in keys(tracts)], dtype=bool)]
