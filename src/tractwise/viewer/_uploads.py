"""Files that the user adds in the page. They are copied into the workspace."""

from pathlib import Path
from typing import Any

from msgspec import Struct, to_builtins

from tractwise._runtime.errors import FileError
from tractwise.core.regions import check_reach
from tractwise.io.files import extension
from tractwise.io.formats import TRACT_FORMATS
from tractwise.io.images.load import label_mask
from tractwise.viewer._autosave import new_asset
from tractwise.viewer._session import Session
from tractwise.viewer._workspace import WORKSPACE_ENDING, Added, Mask, Name, read_workspace
from tractwise.workflows.contents import Contents

# Those that need no second file.
_IMAGES = (".nii", ".nii.gz", ".mif", ".mif.gz", ".nrrd", ".mgz", ".mgh")
_ENDINGS = (*_IMAGES, *(e for e in TRACT_FORMATS if e != ".dat"), WORKSPACE_ENDING)


class MaskOfMap(Struct):
    """Asks for a region from an open map: its voxels that are not zero, or those of some labels."""

    map: Name
    labels: list[int] = []


def checked_name(name: str) -> str:
    """Return the bare name of a file that can be added."""
    bare = Path(name.replace("\\", "/")).name[-200:]
    if extension(Path(bare or "_")) not in _ENDINGS or not bare.isprintable():
        raise FileError(
            f"Cannot add {bare!r} here: the name must end in one of {' '.join(_ENDINGS)}. Name "
            "other files, and scans, when you start the viewer."
        )
    return bare


def add_file(session: Session, file: Path) -> dict[str, Any]:
    """Take a file from a scratch folder, and name the maps that it brought."""
    maps = session.catalog.map_names
    if extension(file) == WORKSPACE_ENDING:
        session.take(read_workspace(file, session.store.folder), file.name)
        return {"maps": []}
    if Contents([file], {}).scan is not None:  # which also shows any fault under the file's name
        raise FileError(f"{file.name} is a scan. Name it when you start the viewer.")
    asset = new_asset(extension(file))
    file.replace(session.store.folder / asset)
    session.add_file(Added(file.name, asset))
    return {"maps": [name for name in session.catalog.map_names if name not in maps]}


def mask_of_map(session: Session, asked: MaskOfMap) -> Any:
    """Store a region, and return its shape."""
    name = f"{asked.map}:{','.join(map(str, asked.labels))}" if asked.labels else asked.map
    mask = label_mask(session.catalog.whole(asked.map), asked.labels, name)
    known = session.catalog.label_names(asked.map) or {}
    if asked.labels and all(known.get(n, str(n)) != str(n) for n in asked.labels):
        name = ", ".join(known[n] for n in asked.labels)
    assert session.catalog.grid is not None
    check_reach(mask, session.catalog.grid.bounds, "the image")
    return to_builtins(Mask(session.store.keep(mask, ".nii.gz"), name[:300]))
