"""Saving anything, in the format of its extension."""

import filecmp
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tractwise._runtime.errors import OptionError, OutputError
from tractwise._runtime.findings import notice
from tractwise._runtime.types import AnyPath
from tractwise.core.classifier import Classifier
from tractwise.core.gradients import Gradients
from tractwise.core.image import Image, OnGrid
from tractwise.core.odf_field import OdfField
from tractwise.core.peaks import Peaks
from tractwise.core.scan import Scan
from tractwise.core.tensor_field import TensorField
from tractwise.core.tractogram import WEIGHTS, Tractogram
from tractwise.core.transform import Transform
from tractwise.io.atomic.output import Stage, check_free, stages, writing
from tractwise.io.atomic.scratch import SIDECARS
from tractwise.io.files import extension, stem
from tractwise.io.formats import WRITTEN_IMAGES, WRITTEN_TRACTS, writer
from tractwise.io.gradients._files import write_scheme, write_timing
from tractwise.io.images.odfs import odf_volume, peaks_volume
from tractwise.io.images.sidecars import REJECTED_ENDING, write_rejected
from tractwise.io.images.tensors import tensor_volume
from tractwise.io.images.volume import NiftiFields, RawTable, Volume
from tractwise.io.pictures import write_picture, write_plot
from tractwise.io.provenance import note_outputs
from tractwise.io.tables.write import to_csv
from tractwise.io.tracts.classifiers import write_classifier
from tractwise.io.tracts.load import write_tractogram
from tractwise.io.tracts.weights import weights_text
from tractwise.io.transforms.load import write_transform


class Text(str):
    """The content of a text file. A plain string is more likely a path in the wrong place."""


class Copy(NamedTuple):
    """An image, scan or field, with what it keeps of the file that it came from."""

    content: OnGrid | Volume
    nifti_fields: NiftiFields | None
    metadata: Mapping[str, Any]


def save(
    content: Any,
    path: AnyPath,
    *,
    tensor_format: str = "mrtrix",
    odf_format: str = "mrtrix",
    force: bool = False,
) -> None:
    """Write a file, whole or not at all, in the format of its extension.

    Parameters
    ----------
    content : Image, Scan, field, Tractogram, Tracker, Transform, Classifier, Gradients or table
        Or a picture, or a figure of Matplotlib's.
        A scan is written with its gradient files. A `Tracker`, or any iterable of tractograms,
        is written part by part, so memory does not grow with the count.
    path : path
        Missing folders are made.
    tensor_format : {"mrtrix", "fsl", "dipy", "ants"}, optional
        The tool whose order and frame a `TensorField` is written in.
    odf_format : {"mrtrix", "dipy"}, optional
        The tool whose spherical harmonic basis an `OdfField` is written in.
    force : bool, optional
        Replace existing files.
    """
    save_together([(in_convention(content, tensor_format, odf_format), Path(path))], force)


def save_tracts(tracts: Tractogram, path: Path, force: bool) -> None:
    """Do as `save`, and put beside the file any weights that its format cannot hold."""
    if tracts.weights is None or "streamline_data" in writer(path, WRITTEN_TRACTS, "tracts").KEEPS:
        save(tracts, path, force=force)
        return
    others = {name: data for name, data in tracts.streamline_data.items() if name != WEIGHTS}
    beside = path.with_name(f"{stem(path)}.weights.txt")
    text = Text(weights_text(tracts.weights))
    save_together([(replace(tracts, streamline_data=others), path), (text, beside)], force)
    notice("Format", f"The weights are in {beside}. Give that as `weights`.")


def in_convention(content: Any, tensor_format: str, odf_format: str) -> Any:
    """Prepare tensors or ODFs for writing as a tool stores them. Anything else stays as it is."""
    if isinstance(content, TensorField):
        return tensor_volume(content, tensor_format)
    return odf_volume(content, odf_format) if isinstance(content, OdfField) else content


def save_together(contents: Sequence[tuple[Any, Path]], force: bool) -> None:
    """Do as `save` for several things, of which all appear or none."""
    paths = [path for _, path in contents]
    check_free(paths, force)
    note_outputs(paths)
    folders = {path.parent.resolve(): path.parent for path in paths}
    with stages(folders.values(), force) as all_stages:
        for content, path in contents:
            stage = all_stages[list(folders).index(path.parent.resolve())]
            with writing(path):
                _add(content, path, stage)
        for stage in all_stages:
            spare_inputs(stage)


def spare_inputs(stage: Stage, passed_on: Collection[str] = ()) -> None:
    """Refuse a stage that would change an input. Two scans may share a sidecar that is the same."""
    sidecars = [name for name in stage.names if name.endswith(SIDECARS)]
    same = {*passed_on, *filecmp.cmpfiles(stage.path, stage.folder, sidecars, shallow=False)[0]}
    note_outputs(stage.folder / name for name in (*stage.names, *stage.stale) if name not in same)


def _add(content: Any, path: Path, stage: Stage) -> None:
    # Written apart, since only its writer knows which sidecars it has.
    apart = stage.path / "apart"
    apart.mkdir()
    write(content, apart / path.name)
    for file in list(apart.iterdir()):
        if (stage.path / file.name).exists():
            raise OutputError(f"Two outputs cannot both be {path.with_name(file.name)}.")
        file.rename(stage.path / file.name)
    apart.rmdir()
    # A list of rejected slices left from another scan would be applied to this one.
    left = path.with_name(stem(path) + REJECTED_ENDING)
    if (
        isinstance(content.content if isinstance(content, Copy) else content, Scan)
        and left.exists()
    ):
        stage.stale.append(left.name)


def check_image_output(path: Path, force: bool) -> None:
    """Refuse, before the long work, an image that could not be written."""
    writer(path, WRITTEN_IMAGES, "an image")
    check_free([path], force)
    note_outputs([path])


def check_tract_output(path: Path, force: bool) -> None:
    """Refuse, before the long work, a tractogram that could not be written."""
    writer(path, WRITTEN_TRACTS, "a tractogram")
    check_free([path], force)
    note_outputs([path])


def write(content: Any, path: Path) -> None:
    """Do as `save`, but in place and with no checks."""
    if isinstance(content, OnGrid | Volume):
        content = Copy(content, None, {})
    if isinstance(content, Copy):
        content, fields, metadata = content
        volume = as_volume(content)
        volume = replace(volume, nifti_fields=fields, metadata={**metadata, **volume.metadata})
        writer(path, WRITTEN_IMAGES, "an image").write(path, volume)
        if volume.table is not None:
            write_timing(path.with_name(f"{stem(path)}.scheme"), volume.table, volume.grid)
        if isinstance(content, Scan) and content.rejected is not None:
            write_rejected(path.with_name(stem(path) + REJECTED_ENDING), content.rejected)
    elif isinstance(content, Text):
        path.write_text(content, encoding="utf-8", errors="replace")
    elif isinstance(content, Gradients):
        write_scheme(path, content)
    elif isinstance(content, Transform):
        write_transform(path, content)
    elif isinstance(content, Classifier):
        write_classifier(path, content)
    elif hasattr(content, "to_csv"):
        if extension(path) != ".csv":
            raise OutputError(f"Cannot write a table to {path.name}: the name must end in .csv")
        path.write_text(to_csv(content), encoding="utf-8", errors="replace")
    elif hasattr(content, "getpixel"):
        write_picture(path, content)
    elif hasattr(content, "savefig"):
        write_plot(path, content)
    elif isinstance(content, Iterable) and not isinstance(content, str | np.ndarray):
        write_tractogram(path, content)
    else:
        raise OptionError(
            f"Cannot save a {type(content).__name__}. The call is save(content, path), and an "
            "array needs its place: Image(array, affine)."
        )


def as_volume(content: OnGrid | Volume) -> Volume:
    """Prepare voxels for writing."""
    if isinstance(content, Volume):
        return content
    if isinstance(content, TensorField):
        return tensor_volume(content)
    if isinstance(content, OdfField):
        return odf_volume(content)
    if isinstance(content, Peaks):
        return peaks_volume(content)
    if isinstance(content, Scan):
        gradients = content.gradients
        table = RawTable(
            gradients.bvals,
            gradients.directions,
            content.name,
            timing=gradients.timing,
            echo_times=gradients.echo_times,
        )
        return Volume(content.data, content.grid, table, content.metadata, content.slice_axis)
    assert isinstance(content, Image)
    data = content.data
    if data.dtype == bool:
        data = data.view(np.uint8)
    elif data.dtype == np.float16:
        data = data.astype(np.float32)
    elif data.dtype == np.int64 and np.abs(data).max() < 2**31:  # FSL and others refuse int64
        data = data.astype(np.int32)
    return Volume(data, content.grid)
