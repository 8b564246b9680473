"""A trained classifier's file: NumPy's zip of plain arrays, which holds no code."""

import json
import zipfile
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.types import AnyPath
from tractwise.core.classifier import Classifier
from tractwise.io.atomic.output import check_free
from tractwise.io.files import check_version, existing, extension, reading
from tractwise.io.provenance import note_input

FORMAT_VERSION = 1
ENDING = ".npz"
_ARRAYS = ("roots", "nodes", "thresholds", "examples", "labels")
_LARGEST = 2_000_000_000  # bytes


def load_classifier(path: AnyPath) -> Classifier:
    """Load what ``classify train`` wrote.

    Parameters
    ----------
    path : path
        A ``.npz`` file.

    Returns
    -------
    Classifier
    """
    file = existing(path)
    note_input(file)
    if not zipfile.is_zipfile(file):
        raise FileError(f"{file} is not a classifier, or is truncated. classify train writes one.")
    with reading(file, zipfile.BadZipFile, TypeError), np.load(file, allow_pickle=False) as stored:
        if "facts" not in stored or sum(x.file_size for x in stored.zip.infolist()) > _LARGEST:
            raise FileError(f"{file} is not a classifier. classify train writes one.")
        facts = json.loads(stored["facts"].tobytes())
        check_version(file, facts["format_version"], FORMAT_VERSION)
        arrays = {name: stored[name] for name in _ARRAYS}
        return Classifier(tuple(map(str, facts["names"])), reach=float(facts["reach"]), **arrays)


def check_classifier_output(path: Path, force: bool) -> None:
    """Refuse, before the long work, a classifier that could not be written."""
    if extension(path) != ENDING:
        raise OutputError(
            f"Cannot write a classifier to {path.name}: the name must end in {ENDING}"
        )
    check_free([path], force)


def write_classifier(path: Path, classifier: Classifier) -> None:
    """Write a classifier."""
    check_classifier_output(path, force=True)
    facts = {"format_version": FORMAT_VERSION, "names": classifier.names, "reach": classifier.reach}
    arrays = {name: getattr(classifier, name) for name in _ARRAYS}
    with path.open("wb") as stream:
        np.savez_compressed(stream, facts=np.frombuffer(json.dumps(facts).encode(), "u1"), **arrays)
