"""Where an image's gradient table comes from: the user, its own header, or files beside it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import FileError, GradientError
from tractwise._runtime.findings import caution, notice
from tractwise.core.grid import Grid
from tractwise.io.bids.qsiprep import is_from_qsiprep
from tractwise.io.files import beside, extension, stem
from tractwise.io.gradients._camino import read_scheme
from tractwise.io.gradients._files import (
    change_frame,
    check_count,
    count_volumes,
    read_fsl,
    read_table,
)
from tractwise.io.gradients._rivals import difference, mention
from tractwise.io.images.sidecars import find_sidecar
from tractwise.io.images.volume import RawTable, Volume

_ROTATED = ".eddy_rotated_bvecs"
_HEAD_ROTATION = 30.0  # degrees; motion explains no more between eddy's table and the original


class Given(NamedTuple):
    """What the user named."""

    bval: Path | None
    bvec: Path | None
    grad: Path | None
    b_value: float | None


class _Beside(NamedTuple):
    """The gradient files of an image."""

    bval: Path | None = None
    rotated: Path | None = None
    bvec: Path | None = None
    mrtrix: Path | None = None
    scheme: Path | None = None


def gradient_files(path: Path) -> list[Path]:
    """List the gradient files of an image, whether they are used or only compared."""
    return [file for file in _beside(path) if file]


def has_gradient_files(path: Path) -> bool:
    """Tell whether an image has any gradient file of its own."""
    return any(_beside(path))


def find_tables(files: list[Path], volumes: list[Volume], given: Given) -> list[RawTable]:
    """Return each image's table. Given files cover either each image, or all of them together."""
    try:
        return [_table(f, v, v.volumes, given) for f, v in zip(files, volumes, strict=True)]
    except GradientError:
        if len(files) == 1 or not (given.grad or (given.bval and given.bvec)):
            raise
    name = Path(f"{files[0]} with the {len(files) - 1} after it")
    total, start, tables = sum(volume.volumes for volume in volumes), 0, []
    for volume in volumes:
        whole, part = _table(name, volume, total, given), slice(start, start + volume.volumes)
        tables.append(whole.take(part))
        start = part.stop
    return tables


def _beside(path: Path) -> _Beside:
    bval = find_sidecar(path, ".bval", ".bvals", ".bval.txt")
    rotated = beside(path, [_ROTATED, extension(path) + _ROTATED])
    if rotated and not bval and path.with_name("bvals").is_file():  # eddy writes no b-values
        bval = path.with_name("bvals")
    bvec = find_sidecar(path, ".bvec", ".bvecs", ".bvec.txt")
    return _Beside(bval, rotated, bvec, find_sidecar(path, ".b"), beside(path, [".scheme"]))


def _table(path: Path, volume: Volume, count: int, given: Given) -> RawTable:
    files = _beside(path) if path.is_file() else _Beside()
    grid = volume.on_disk or volume.grid
    table = _chosen(path, volume, count, given, files)
    for rival in _rivals(path, volume, count, table, files._replace(bval=given.bval or files.bval)):
        is_header = volume.table is not None and table.source == volume.table.source
        if given.grad or given.bvec or (given.bval and difference(table, rival).degrees < 1):
            is_misread = rival.source == str(files.mrtrix) and given.bvec and is_from_qsiprep(path)
            reason = None if is_misread else "it was asked for"
        elif is_header and (twin := beside(path, [".nii", ".nii.gz"])):
            reason = f"the other belongs to {twin.name}"
        else:
            reason = _reason(path, grid, table, rival, files)
        mention(table, rival, reason)
    return table if given.grad or not files.scheme else _timed(table, files.scheme)


def _chosen(path: Path, volume: Volume, count: int, given: Given, files: _Beside) -> RawTable:
    """Take the user's table, else the header's, eddy's, FSL's, MRtrix's or Camino's."""
    grid = volume.on_disk or volume.grid
    if volume.table is not None and not (given.bval or given.bvec or given.grad):
        if len(volume.table.bvals) != count:
            raise GradientError(
                f"The counts disagree: {path} has {count_volumes(count)}, but its header lists "
                f"{len(volume.table.bvals)} gradients."
            )
        return volume.table
    bval, bvec = given.bval or files.bval, given.bvec or files.rotated or files.bvec
    grad = given.grad
    if not (grad or given.bval or given.bvec or (bval and bvec)):
        grad = files.mrtrix or files.scheme
    if grad is not None:
        return read_table(grad, grid, count, str(path), given.b_value)
    if bval is not None and bvec is not None:
        table = read_fsl(bval, bvec, grid, count, str(path))
        if given.bvec:
            return table
        if files.rotated:
            notice("Gradient table", f"The directions are those that FSL's eddy rotated: {bvec}.")
            return table
        return _unless_qsiprep(path, grid, table, None if given.bval else files.mrtrix)
    if bval is None and bvec is None and count == 1:
        notice(
            "Gradient table",
            f"{path} is a 3D image with no gradient table; it is taken as one b0 volume.",
        )
        return RawTable(np.zeros(1), np.zeros((1, 3)), str(path))
    missing = [kind for kind, file in (("bval", bval), ("bvec", bvec)) if file is None]
    looked = " and ".join(f"{stem(path)}.{kind}" for kind in missing)
    cause = f"found no {looked} beside it" if path.is_file() else "its DICOM files record none"
    raise GradientError(
        f"{path} needs a gradient table, but {cause}. Give "
        f"{' and '.join(f'`{kind}`' for kind in missing)}, or one table with `grad`."
    )


def _unless_qsiprep(path: Path, grid: Grid, fsl: RawTable, mrtrix: Path | None) -> RawTable:
    """Return FSL's table, unless QSIPrep wrote it without FSL's reversal of x."""
    if grid.orientation != "LPS":
        return fsl
    is_qsiprep, unreversed = is_from_qsiprep(path), _x_reversed(fsl, grid)
    if mrtrix:
        with suppress(FileError, GradientError):  # told of with the other rivals
            world = read_table(mrtrix, grid, len(fsl.bvals), str(path), None)
            return world if is_qsiprep or difference(world, unreversed).is_negligible else fsl
    if is_qsiprep:
        notice(
            "Gradient table",
            f"QSIPrep wrote {fsl.source}, so it is read along the image's axes, without FSL's "
            "reversal of x. To read it as FSL does, name it with `bvec`.",
        )
        return unreversed
    if is_qsiprep is None:
        caution(
            "Gradient table",
            f"{fsl.source} is read as FSL's, but is named like QSIPrep's, whose x is the opposite. "
            "If it is QSIPrep's, give its .b file as `grad`; if not, name this file with `bvec`.",
        )
    return fsl


def _rivals(
    path: Path, volume: Volume, count: int, taken: RawTable, files: _Beside
) -> Iterator[RawTable]:
    """Read the tables that were not taken."""
    grid = volume.on_disk or volume.grid
    if volume.table is not None and volume.table is not taken and len(volume.table.bvals) == count:
        yield volume.table
    for file in files.rotated, files.bvec, files.mrtrix, files.scheme:
        if file is None or str(file) == taken.source:
            continue
        try:
            if file == files.scheme:
                scheme = read_scheme(file)
                check_count(scheme, count, str(path))
                yield scheme._replace(vectors=change_frame(scheme.vectors, grid.axes))
            elif file == files.mrtrix:
                yield read_table(file, grid, count, str(path), None)
            elif files.bval:
                yield read_fsl(files.bval, file, grid, count, str(path))
        except (FileError, GradientError) as error:
            notice("Gradient table", f"{taken.source} is taken, and {file.name} is not: {error}")


def _reason(path: Path, grid: Grid, taken: RawTable, rival: RawTable, files: _Beside) -> str | None:
    """Say why one table is surely the right one, if it is."""
    apart = difference(taken, rival)
    if taken.source == str(files.rotated) and apart.degrees < _HEAD_ROTATION and not apart.b:
        return "it allows for the head's motion"
    if difference(taken, _x_reversed(rival, grid)).is_negligible:
        if taken.source == str(files.mrtrix) and is_from_qsiprep(path) is not False:
            return "QSIPrep's .bvec lacks FSL's reversal of x"
        if rival.source == str(files.scheme) and np.linalg.det(grid.affine) > 0:
            return "the scheme has FSL's reversal of x, as fsl2scheme leaves it"
    return None


def _x_reversed(table: RawTable, grid: Grid) -> RawTable:
    """Negate the vectors along the image's first axis."""
    frame = grid.axes * (-1, 1, 1) @ np.linalg.inv(grid.axes)
    return table._replace(vectors=change_frame(table.vectors, frame))


def _timed(table: RawTable, file: Path) -> RawTable:
    """Add the pulse timing, which only a Camino scheme beside the image can hold."""
    if table.source == str(file):
        return table
    try:
        scheme = read_scheme(file)
    except (FileError, GradientError) as error:
        notice("Gradient table", f"The pulse timing is not used: {error}")
        return table
    if len(scheme.bvals) == len(table.bvals) and np.allclose(scheme.bvals, table.bvals, 0.02, 10):
        return table._replace(timing=scheme.timing, echo_times=scheme.echo_times)
    if scheme.timing is not None:
        notice(
            "Gradient table",
            f"{file} has other b-values than {table.source}, so its pulse timing is not used.",
        )
    return table
