"""A T1's tissues, and a group's template, as folders."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tractwise.core._image import Image
from tractwise.core._methods import keyword_defaults
from tractwise.core._regions import Region, region_name
from tractwise.core._types import AnyPath
from tractwise.io._files import stem
from tractwise.io._images import load_image
from tractwise.io._save import write
from tractwise.prepare._tissues import Tissues, find_tissues
from tractwise.registration._template import Template, build_template
from tractwise.workflows._folder import output_folder


def write_tissues(
    t1: Image | AnyPath, output: AnyPath, *, mask: Region | None = None, force: bool = False
) -> Tissues:
    """Write ``corrected``, ``bias``, ``classes`` and ``white_matter`` of a T1-weighted image."""
    names = {f"{name}.nii.gz": name for name in ("corrected", "bias", "classes", "white_matter")}
    with output_folder(output, names, "tractwise tissues", force) as folder:
        found = find_tissues(t1 if isinstance(t1, Image) else load_image(t1), mask=mask)
        folder.write({file: getattr(found, name) for file, name in names.items()})
        folder.parameters["mask"] = "automatic" if mask is None else region_name(mask)
        folder.papers.append("Tustison et al. (2010), IEEE Trans Med Imaging 29(6), 1310-1320")
    return found


def write_template(
    images: Sequence[AnyPath], output: AnyPath, *, force: bool = False, **options: Any
) -> Template:
    """Write a group's ``template.nii.gz``, and each member's transform to it as ``<name>.h5``."""
    files = [f"{name}.h5" for name in _names([Path(path) for path in images])]
    names = ["template.nii.gz", *files]
    with output_folder(output, names, "tractwise template", force) as folder:
        members = [replace(load_image(path), name=str(path)) for path in images]
        built = build_template(members, **options)
        for name, content in zip(names, [built.image, *built.transforms], strict=True):
            write(content, folder.stage / name)  # in turn: HDF5 is not safe for threads
        transforms = dict(zip(files, map(str, images), strict=True))
        folder.parameters |= {
            **keyword_defaults(build_template),
            **options,
            "transforms": transforms,
        }
        folder.papers.append("Joshi et al. (2004), NeuroImage 23(S1), S151-S160")
    return built


def _names(paths: list[Path]) -> list[str]:
    parts = [(*path.absolute().parent.parts[1:], stem(path)) for path in paths]
    for depth in range(1, max(map(len, parts), default=0) + 1):
        names = ["_".join(own[-depth:]) for own in parts]
        if len({name.lower() for name in names}) == len(names):
            return names
    return [f"{stem(path)}_{n}" for n, path in enumerate(paths, 1)]
