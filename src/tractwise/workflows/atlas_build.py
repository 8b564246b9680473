"""An atlas, as a folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.types import AnyPath
from tractwise.atlas.build import build_atlas
from tractwise.core.atlas import Atlas
from tractwise.core.image import Image
from tractwise.io.images.load import load_image
from tractwise.io.images.tensors import is_field_folder, load_tensors
from tractwise.io.tracts.atlases import FACTS, write_atlas
from tractwise.io.tracts.labeled import load_bundles
from tractwise.workflows._folder import output_folder

_FILES = FACTS, "reference.nii.gz"


def save_atlas(atlas: Atlas, output: AnyPath, *, force: bool = False) -> None:
    """Write an atlas as a folder, for `tractwise.load_atlas` and ``--atlas``.

    Parameters
    ----------
    atlas : Atlas
        As from `tractwise.atlas.build_atlas`.
    output : path
        The folder.
    force : bool, optional
        Replace an atlas that is there, with all its bundles.
    """
    with output_folder(
        output, _FILES, "tractwise.workflows.save_atlas", force, ["*.trx"]
    ) as folder:
        write_atlas(folder.stage, atlas)


def write_built_atlas(
    bundles: Sequence[AnyPath],
    reference: Image | AnyPath,
    output: AnyPath,
    *,
    force: bool = False,
    **options: Any,
) -> Atlas:
    """Make an atlas of labeled bundles, and write it as a folder."""
    with output_folder(output, _FILES, "tractwise atlas build", force, ["*.trx"]) as folder:
        if not isinstance(reference, Image):
            is_fit = is_field_folder(Path(reference))
            reference = load_tensors(reference).fa if is_fit else load_image(reference)
        atlas = build_atlas(load_bundles(*bundles), reference, **options)
        write_atlas(folder.stage, atlas)
        folder.parameters = keyword_defaults(build_atlas) | options
    return atlas
