"""Outputs that appear whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from tractwise._runtime.errors import OutputError
from tractwise._runtime.threads import run_all
from tractwise.io.atomic.flush import flush
from tractwise.io.atomic.scratch import OLD, REPLACED, in_moving_order, recover, scratch_folder


def check_free(paths: Iterable[Path], force: bool) -> None:
    """Refuse outputs that cannot be written, or that exist unless `force` is set."""
    paths = list(paths)
    for folder in {path.parent for path in paths}:
        recover(folder)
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
                    f"{path} exists. Choose another name, or replace it with `force`."
                )


@dataclass
class Stage:
    """Files in a hidden `path` that are meant for `folder`, and earlier ones there that must go."""

    folder: Path
    path: Path
    stale: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """What has been written."""
        return in_moving_order(file.name for file in self.path.iterdir())


@contextmanager
def staged(folder: Path, force: bool) -> Iterator[Path]:
    """Give a hidden folder to write in; its files move into `folder` once all are written."""
    with stages([folder], force) as (stage,), writing(folder):
        yield stage.path


@contextmanager
def stages(folders: Iterable[Path], force: bool) -> Iterator[list[Stage]]:
    """Give a stage for each folder. All of them move in, or none does."""
    with ExitStack() as held:
        all_stages = []
        for folder in folders:
            with writing(folder):
                path = held.enter_context(scratch_folder(_nearest_existing(folder)))
            all_stages.append(Stage(folder, path))
        yield all_stages
        for stage in all_stages:
            check_free([stage.folder / name for name in (*stage.names, *stage.stale)], force)
            with writing(stage.folder):
                run_all(flush, [stage.path / name for name in stage.names])
        with ExitStack() as undo:
            for stage in sorted(
                all_stages, key=lambda stage: stage.folder.resolve()
            ):  # parents first
                with writing(stage.folder):
                    _move_in(stage, len(all_stages) == 1, held, undo)
            undo.pop_all()
        for folder in {
            place for x in all_stages for place in (x.folder, x.folder.absolute().parent)
        }:
            with suppress(OSError):  # the results stand; and Windows opens no folder
                flush(folder)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Give a private folder among the temporary files, which no kill leaves there for good."""
    import tempfile

    with ExitStack() as held:
        with writing(Path("the temporary folder (TMPDIR)")):
            folder = held.enter_context(scratch_folder(Path(tempfile.gettempdir())))
            folder.chmod(0o700)
        yield folder


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the place."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"Cannot write to {path}: {error.strerror or error}.") from error


def _nearest_existing(path: Path) -> Path:
    return next((place for place in (path, *path.parents) if place.exists()), Path())


def _move_in(stage: Stage, is_alone: bool, held: ExitStack, undo: ExitStack) -> None:
    def move(source: Path, target: Path) -> None:
        undo.callback(_move_back, source, target)  # first, since Ctrl-C may come between the two
        source.rename(target)

    folder, new, names = stage.folder, stage.path, stage.names
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):  # another process may have just made it
            return move(new, folder)
        folder.mkdir(exist_ok=True)
    if is_alone and len(names) == 1 and not stage.stale:
        (new / names[0]).replace(folder / names[0])
        return
    if new.parent != folder:  # after a kill, it is looked for there
        new = held.enter_context(scratch_folder(folder))
        for name in names:
            (stage.path / name).rename(new / name)
    # All earlier files leave before a new one comes, so that two runs never mix.
    old = new.with_suffix(OLD)
    old.mkdir()
    for name in reversed(in_moving_order({*names, *stage.stale})):
        if os.path.lexists(folder / name):
            move(folder / name, old / name)
    move(old, old.with_suffix(REPLACED))
    for name in names:
        move(new / name, folder / name)


def _move_back(source: Path, target: Path) -> None:
    with suppress(OSError):
        if not os.path.lexists(source):
            target.rename(source)
