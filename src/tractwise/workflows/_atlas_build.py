"""Building an atlas, from file to file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tractwise.atlas._building import build_atlas
from tractwise.core._atlas import Atlas
from tractwise.core._image import Image
from tractwise.core._methods import keyword_defaults
from tractwise.core._types import AnyPath
from tractwise.io._atlases import FACTS, write_atlas
from tractwise.io._fields import is_field_folder, load_tensors
from tractwise.io._images import load_image
from tractwise.io._labeled import load_bundles
from tractwise.workflows._folder import output_folder


def write_built_atlas(
    bundles: Sequence[AnyPath],
    reference: Image | AnyPath,
    output: AnyPath,
    *,
    force: bool = False,
    **options: Any,
) -> Atlas:
    """Make an atlas of labeled bundles, and write it as a folder."""
    function = "tractwise atlas build"
    with output_folder(output, [FACTS, "reference.nii.gz"], function, force, "*.trx") as folder:
        if not isinstance(reference, Image):
            is_fit = is_field_folder(Path(reference))
            reference = load_tensors(reference).fa if is_fit else load_image(reference)
        atlas = build_atlas(load_bundles(*bundles), reference, **options)
        write_atlas(folder.stage, atlas)
        folder.parameters = keyword_defaults(build_atlas) | options
    return atlas
