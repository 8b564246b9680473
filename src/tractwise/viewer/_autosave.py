"""Where the viewer keeps the work on some files from one start to the next."""

import hashlib
import itertools
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.findings import caution, notice
from tractwise.io.atomic.output import check_free, staged, writing
from tractwise.io.files import reading
from tractwise.io.save import save
from tractwise.viewer._workspace import DOCUMENT, Workspace, encode, is_asset, read_document


class Autosave:
    """A private folder with a workspace and its data, held by one viewer at a time."""

    def __init__(self, key: Iterable[str]) -> None:
        self._held = ExitStack()
        name = hashlib.sha256(os.fsencode("\0".join(key))).hexdigest()[:16]
        try:
            self.folder = self._claim(name)
        except (OSError, OutputError, RuntimeError) as error:
            caution(
                "Workspace",
                f"Your work cannot be kept for next time ({error}). Save the workspace before you "
                "stop the viewer.",
            )
            with writing(Path("the temporary folder")):
                self.folder = Path(self._held.enter_context(tempfile.TemporaryDirectory()))

    def read(self) -> Workspace | None:
        """Return the workspace that was left, and clear away data that it no longer names."""
        for left in filter(Path.is_dir, self.folder.glob("tmp*")):  # an export cut short by a kill
            shutil.rmtree(left, ignore_errors=True)
        path = self.folder / DOCUMENT
        if not path.exists():
            return None
        try:
            with reading(path), path.open("rb") as stream:
                workspace = read_document(stream, path)
        except FileError as error:
            self.set_aside(str(error))
            return None
        for file in self.folder.iterdir():
            if is_asset(file.name) and file.name not in workspace.assets:
                file.unlink()
        return workspace

    def write(self, workspace: Workspace) -> None:
        """Replace the workspace, whole or not at all."""
        with staged(self.folder, force=True) as stage:
            (stage / DOCUMENT).write_bytes(encode(workspace))

    def keep(self, content: Any, ending: str) -> str:
        """Store an image, tensors or streamlines, and return their name."""
        asset = new_asset(ending)
        save(content, self.folder / asset)
        return asset

    def set_aside(self, reason: str) -> None:
        """Start afresh, but destroy nothing."""
        aside = self.folder.with_name(f"{self.folder.name}-aside-{secrets.token_hex(3)}")
        with writing(aside):
            self.folder.rename(aside)
            self.folder.mkdir(0o700)
        notice(
            "Workspace", f"The work that you left was not restored. {reason} It is kept in {aside}."
        )

    def close(self) -> None:
        """Let another viewer have the folder."""
        self._held.close()

    def _claim(self, name: str) -> Path:
        state = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA")
        home = Path(state or Path.home() / ".local/state") / "tractwise"
        home.mkdir(0o700, parents=True, exist_ok=True)
        for number in itertools.count(1):
            try:
                lock = FileLock(home / f"{name}-{number}.lock", timeout=0, thread_local=False)
                self._held.enter_context(lock)
                break
            except Timeout:
                notice(
                    "Workspace",
                    "Another viewer has these files open. This one keeps its work apart.",
                )
        folder = home / f"{name}-{number}"
        folder.mkdir(0o700, exist_ok=True)
        check_free([folder / DOCUMENT], force=True)
        return folder


def new_asset(ending: str) -> str:
    """Return a name for a data file of a workspace."""
    return secrets.token_hex(8) + ending
