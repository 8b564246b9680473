"""Outputs that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tractwise.core._errors import OutputError


def check_free(paths: Iterable[Path], force: bool) -> None:
    """Refuse outputs that cannot be written, or that exist unless `force` is set."""
    for path in paths:
        with writing(path):
            home = _nearest_existing(path.parent)
            if not home.is_dir():
                raise OutputError(f"Cannot write into {home}: it is a file, not a folder.")
            if not os.access(home, os.W_OK | os.X_OK):
                raise OutputError(f"Cannot write into {home}: the folder is read-only.")
            if path.is_dir():
                raise OutputError(f"Cannot write {path}: a folder has that name.")
            if os.path.lexists(path) and not force:
                raise OutputError(
                    f"{path} exists. Choose another name, or replace it with --force."
                )


@contextmanager
def staged(folder: Path, force: bool) -> Iterator[Path]:
    """Give a hidden folder to write in; its files move into `folder` once all are written."""
    with writing(folder):
        stage = _nearest_existing(folder) / f".tractwise-{secrets.token_hex(6)}"
        try:
            stage.mkdir()
            yield stage
            if not folder.exists():
                folder.parent.mkdir(parents=True, exist_ok=True)
                stage.rename(folder)
                return
            # The provenance goes last, so that it marks a folder as complete.
            files = sorted(stage.iterdir(), key=lambda file: file.name == "provenance.json")
            check_free([folder / file.name for file in files], force)
            for file in files:
                file.replace(folder / file.name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the place."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"Cannot write to {path}: {error.strerror or error}.") from error


def _nearest_existing(path: Path) -> Path:
    return next((place for place in (path, *path.parents) if place.exists()), Path())
