"""The workspace of a running viewer: its edits, their history, and its autosave."""

import secrets
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from tractwise._runtime.errors import DataError, OptionError, OutputError, TractwiseError
from tractwise._runtime.findings import collect_findings, notice
from tractwise.core.grid import Grid
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import Tractogram
from tractwise.figures.colors import palette
from tractwise.io.files import existing, extension, stem
from tractwise.io.formats import TRACT_FORMATS
from tractwise.io.provenance import checksum, is_inherited
from tractwise.viewer._autosave import Autosave
from tractwise.viewer._catalog import Catalog, NotOpenError
from tractwise.viewer._workspace import (
    FORMAT_VERSION,
    WORKSPACE_ENDING,
    Added,
    Bundle,
    Dissection,
    Look,
    Workspace,
    read_workspace,
)
from tractwise.workflows.contents import Contents, free_name

_HISTORY = 200  # edits
_ELSEWHERE = "Its regions were drawn on an image with other voxels, or in another place."


class StaleError(TractwiseError):
    """An edit was made to a workspace that has changed since."""


class Session:
    """Every change goes through here, and is on disk before it is answered."""

    def __init__(self, paths: Sequence[Path], options: Mapping[str, Any]) -> None:
        saved = [existing(path) for path in paths if extension(path) == WORKSPACE_ENDING]
        if len(saved) > 1:
            raise OptionError("Give one workspace at a time.")
        files = [path for path in paths if path not in saved]
        if saved and not files:
            files, options = _files_of(saved[0], options)
        self.revision, self.unsaved = 0, ""
        self.undone: list[Dissection] = []
        self.done: list[Dissection] = []
        self._lock = threading.RLock()
        with collect_findings() as self.findings:
            contents = Contents(files, options)
            absolute = tuple(str(path.resolve()) for path in files)
            self.store = Autosave([*sorted(absolute), *map(checksum, saved)])
            self.workspace = Workspace(FORMAT_VERSION, absolute, contents.options)
            self.catalog = Catalog(contents, self.store.folder)
            try:
                self._resume(saved)
            except BaseException:
                self.store.close()
                raise
        # Each file of a folder brings the same warnings, which the page is told only once.
        self.inherited = set(filter(is_inherited, self.findings))

    def bundle(self, identity: str) -> Bundle:
        """Return a bundle by its id."""
        for bundle in self.workspace.dissection.bundles:
            if bundle.id == identity:
                return bundle
        raise NotOpenError("That bundle is no longer there.")

    def edit(self, dissection: Dissection, revision: int, *, amend: bool = False) -> None:
        """Take a new dissection. With `amend`, one undo takes back this edit and the last."""
        known = {step for bundle in self.workspace.dissection.bundles for step in bundle.steps}
        for step in {step for bundle in dissection.bundles for step in bundle.steps} - known:
            self.catalog.region(step.region)
        for bundle in dissection.bundles:
            if bundle.max_length is not None and bundle.max_length < bundle.min_length:
                raise OptionError("The longest length cannot be under the shortest.")
        if len({bundle.id for bundle in dissection.bundles}) < len(dissection.bundles):
            raise DataError("Two bundles have the same id.")
        if dissection.rejected not in (None, self.workspace.dissection.rejected):
            self.catalog.scan(dissection.rejected)
        with self._lock:
            if revision != self.revision:
                raise StaleError("The work was changed elsewhere, so your last edit was not made.")
            self._advance(dissection, amend=amend)

    def step(self, *, back: bool) -> None:
        """Undo or redo."""
        with self._lock:
            source, target = (self.done, self.undone) if back else (self.undone, self.done)
            if source:
                target.append(self.workspace.dissection)
                self.revision += 1
                self._change(dissection=source.pop())

    def set_look(self, look: Look) -> None:
        """Remember how the page looks."""
        self._change(look=look)

    def start_over(self) -> None:
        """Go back to a bundle per file, which can be undone."""
        with self._lock:
            computed = {added.name for added in self.workspace.added if added.origin}
            sources = [name for name in self.catalog.contents.tracts if name not in computed]
            self._advance(Dissection(self._bundles_for(sources, 0)))

    def add_file(self, added: Added) -> None:
        """List a file that was put into the store."""
        with self._lock:
            self.catalog.add(added)
            self._change(added=(*self.workspace.added, added))
            self._list_new_sources()

    def add_results(
        self,
        results: Mapping[str, Tractogram],
        origin: str,
        colors: Sequence[str] = (),
        hide: str = "",
    ) -> None:
        """Keep computed streamlines, each as a new bundle; and hide the one that they came from."""
        assets = {name: self.store.keep(tracts, ".tck") for name, tracts in results.items()}
        with self._lock:
            for name, asset in assets.items():
                added = Added(free_name(name, self.catalog.contents.tracts), asset, origin)
                self.catalog.add(added)
                self._change(added=(*self.workspace.added, added))
            known = len(self.workspace.dissection.bundles)
            self._list_new_sources()
            bundles = list(self.workspace.dissection.bundles)
            for n, color in zip(range(known, len(bundles)), colors, strict=False):
                bundles[n] = replace(bundles[n], color=color)
            shown = tuple(
                replace(bundle, visible=False) if bundle.id == hide else bundle
                for bundle in bundles
            )
            self._advance(replace(self.workspace.dissection, bundles=shown), amend=True)

    def set_fit(self, tensors: TensorField) -> None:
        """Keep new tensors, and use them from now on."""
        asset = self.store.keep(tensors, ".nii.gz")
        with self._lock:
            self.catalog.use_fit(asset)
            self._change(fit=asset)

    def take(self, other: Workspace, name: str) -> None:
        """Take the work of a workspace whose data is in the store. Its paths play no part."""
        with self._lock:
            if not self._fits(other):
                raise DataError(f"{name} does not belong to the files that are open. {_ELSEWHERE}")
            known, renamed = self.workspace.assets, {}
            used = {bundle.source for bundle in other.dissection.bundles}
            for added in other.added:
                if added.asset not in known and (added.origin is None or added.name in used):
                    if added.origin is not None:
                        renamed[added.name] = free_name(added.name, self.catalog.contents.tracts)
                    added = replace(added, name=renamed.get(added.name, added.name))
                    self.catalog.add(added)
                    self.workspace = replace(self.workspace, added=(*self.workspace.added, added))
            if other.fit is not None:
                self.catalog.use_fit(other.fit)
            bundles = tuple(
                replace(bundle, source=renamed.get(bundle.source, bundle.source))
                for bundle in other.dissection.bundles
            )
            self.workspace = replace(
                self.workspace,
                sources=tuple({*self.workspace.sources, *other.sources, *renamed.values()}),
                fit=other.fit or self.workspace.fit,
                look=other.look,
            )
            self._advance(replace(other.dissection, bundles=bundles))

    def _resume(self, saved: list[Path]) -> None:
        autosaved = self.store.read()
        if autosaved is not None and not self._fits(autosaved):
            self.store.set_aside(_ELSEWHERE)
        elif autosaved is not None:
            try:
                self.take(autosaved, "The work that you left")
                saved = []
            except TractwiseError as error:
                self.store.set_aside(str(error))
                self.workspace = replace(self.workspace, added=(), fit=None)
            if any(bundle.steps for bundle in self.workspace.dissection.bundles):
                notice("Workspace", "The regions that you drew last time are restored.")
        for path in saved:
            self.take(read_workspace(path, self.store.folder), str(path))
        self._list_new_sources()
        self.done.clear()

    def _fits(self, other: Workspace) -> bool:
        grid = self.catalog.grid
        if grid is None or other.shape is None or other.affine is None:
            return True
        return grid.matches(Grid(other.shape, np.reshape(other.affine, (4, 4))))

    def _list_new_sources(self) -> None:
        dissection, listed = self.workspace.dissection, self.workspace.sources
        if new := [name for name in self.catalog.contents.tracts if name not in listed]:
            self.workspace = replace(self.workspace, sources=(*listed, *new))
            bundles = self._bundles_for(new, len(dissection.bundles))
            self._advance(replace(dissection, bundles=(*dissection.bundles, *bundles)))

    def _bundles_for(self, sources: list[str], before: int) -> tuple[Bundle, ...]:
        hues = (255 * palette(before + len(sources))[before:]).astype(np.uint8)
        bundles = []
        for name, hue in zip(sources, hues, strict=True):
            source = self.catalog.contents.tracts[name]
            title = stem(Path(name)) if extension(Path(name)) in TRACT_FORMATS else name
            is_whole = title.startswith(("tracts", "Whole brain")) or before + len(sources) == 1
            color = source.color or (None if is_whole else f"#{bytes(hue).hex()}")
            # A whole brain would hide the bundles that lie within it.
            is_shown = not is_whole or len(sources) == 1
            bundles.append(Bundle(secrets.token_hex(4), title[:300], name, color, is_shown))
        return tuple(bundles)

    def _advance(self, dissection: Dissection, *, amend: bool = False) -> None:
        if not (amend and self.done):
            self.done = [*self.done[-_HISTORY:], self.workspace.dissection]
        self.undone.clear()
        self.revision += 1
        self._change(dissection=dissection)

    def _change(self, **fields: Any) -> None:
        with self._lock:
            if (grid := self.catalog.grid) is not None:
                fields |= {"shape": grid.shape, "affine": tuple(grid.affine.ravel().tolist())}
            self.workspace = replace(self.workspace, **fields)
            try:
                self.store.write(self.workspace)
                self.unsaved = ""
            except OutputError as error:  # the edit stands, and the page warns
                self.unsaved = str(error)


def _files_of(saved: Path, options: Mapping[str, Any]) -> tuple[list[Path], dict[str, Any]]:
    workspace = read_workspace(saved)
    files = [Path(file) for file in workspace.files]
    for file in files:
        if not file.exists():
            raise DataError(
                f"{saved} was made with {file}, which is not there. Name its new place too: "
                f"tractwise view NEW_PLACE {saved.name}"
            )
    return files, {**workspace.options, **options}
