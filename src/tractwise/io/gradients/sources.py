"""Where an image's gradient table comes from: the user, its own header, or files beside it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import FileError, GradientError
from tractwise._runtime.findings import notice
from tractwise.io.files import beside, stem
from tractwise.io.gradients._camino import read_scheme
from tractwise.io.gradients._files import count_volumes, read_fsl, read_table
from tractwise.io.images.sidecars import find_sidecar
from tractwise.io.images.volume import RawTable, Volume

_BVAL_ENDINGS = ".bval", ".bvals", ".bval.txt"
_BVEC_ENDINGS = ".bvec", ".bvecs", ".bvec.txt"
_TABLE_ENDINGS = ".b", ".scheme"


class Given(NamedTuple):
    """What the user named."""

    bval: Path | None
    bvec: Path | None
    grad: Path | None
    b_value: float | None


def has_gradient_files(path: Path) -> bool:
    """Tell whether an image has any gradient file of its own."""
    return any(find_sidecar(path, *kind) for kind in (_BVAL_ENDINGS, _BVEC_ENDINGS, _TABLE_ENDINGS))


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


def _table(path: Path, volume: Volume, count: int, given: Given) -> RawTable:
    bval, bvec, grad, b_value = given
    if volume.table is not None and not (bval or bvec or grad):
        if len(volume.table.bvals) != count:
            raise GradientError(
                f"The counts disagree: {path} has {count_volumes(count)}, but its header lists "
                f"{len(volume.table.bvals)} gradients."
            )
        return _timed(volume.table, path)
    if grad is None and path.is_file():
        bval = bval or find_sidecar(path, *_BVAL_ENDINGS)
        bvec = bvec or find_sidecar(path, *_BVEC_ENDINGS)
        grad = None if bval or bvec else find_sidecar(path, *_TABLE_ENDINGS)
    grid = volume.on_disk or volume.grid
    if grad is not None:
        return read_table(grad, grid, count, str(path), b_value)
    if bval is not None and bvec is not None:
        return _timed(read_fsl(bval, bvec, grid, count, str(path)), path)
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


def _timed(table: RawTable, path: Path) -> RawTable:
    """Add the pulse timing, which only a Camino scheme beside the image can hold."""
    file = beside(path, [".scheme"]) if path.is_file() else None
    if file is None:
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
