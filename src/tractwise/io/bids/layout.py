"""BIDS: the sidecars that a file inherits, and the scans under a folder."""

import os
import re
from pathlib import Path

from tractwise.io.files import extension, reading, stem

_NAME = re.compile(r"((?:[a-zA-Z0-9]+-[a-zA-Z0-9+]+_)*)([a-zA-Z0-9]+)")


def inherited(path: Path, ending: str) -> list[Path]:
    """List the sidecars that apply to a file of a dataset, from the farthest to the nearest."""
    suffix, entities = name_parts(path)
    sidecars = []
    for folder in _levels(path) if "sub" in entities else ():
        with reading(folder):
            level = [
                (name_parts(file), file)
                for file in sorted(folder.iterdir())
                if extension(file) == ending
            ]
        level.sort(key=lambda entry: len(entry[0][1]))
        sidecars += [
            file
            for (file_suffix, keys), file in level
            if file_suffix == suffix and keys.items() <= entities.items()
        ]
    return sidecars


def scans_under(folder: Path) -> list[Path]:
    """List the diffusion scans of a dataset, a subject or a session."""
    places = ("", "dwi/", "ses-*/dwi/", "sub-*/dwi/", "sub-*/ses-*/dwi/")
    files = (file for place in places for file in sorted(folder.glob(f"{place}sub-*_dwi.nii*")))
    images = (file for file in files if extension(file) in (".nii", ".nii.gz"))
    return [file for file in images if name_parts(file)[1].get("part", "mag") == "mag"]


def description_of(path: Path) -> Path | None:
    """Find the description of the dataset that a file lies in."""
    folders = _levels(path) if "sub" in name_parts(path)[1] else []
    files = (folder / "dataset_description.json" for folder in folders)
    return next(filter(Path.is_file, files), None)


def name_parts(path: Path) -> tuple[str, dict[str, str]]:
    """Return the suffix and the entities of a name."""
    match = _NAME.fullmatch(stem(path))
    return (match[2], dict(re.findall(r"([^_-]+)-([^_]+)", match[1]))) if match else ("", {})


def _levels(path: Path) -> list[Path]:
    """Return the folders from the dataset's root, which holds the subject's, down to the file's."""
    folders = list(Path(os.path.abspath(path)).parents)[:4]  # noqa: PTH100 - links are not followed
    subject = f"sub-{name_parts(path)[1]['sub']}"
    depth = next((n + 2 for n, folder in enumerate(folders[:3]) if folder.name == subject), 1)
    return folders[:depth][::-1]
