"""A group's template, as a folder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tractwise._runtime import papers
from tractwise._runtime.method_table import keyword_defaults
from tractwise._runtime.types import AnyPath
from tractwise.io.files import stem
from tractwise.io.images.load import load_image
from tractwise.io.save import write
from tractwise.registration.template import Template, build_template
from tractwise.workflows._folder import output_folder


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
        folder.papers.append(papers.JOSHI_2004)
    return built


def _names(paths: list[Path]) -> list[str]:
    parts = [(*path.absolute().parent.parts[1:], stem(path)) for path in paths]
    for depth in range(1, max(map(len, parts), default=0) + 1):
        names = ["_".join(path_parts[-depth:]) for path_parts in parts]
        if len({name.lower() for name in names}) == len(names):
            return names
    return [f"{stem(path)}_{n}" for n, path in enumerate(paths, 1)]
