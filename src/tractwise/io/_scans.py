"""Loading scans."""

from pathlib import Path

import numpy as np

from tractwise.core._errors import FileError, GradientError, OptionError, check_range
from tractwise.core._gradients import B0_THRESHOLD
from tractwise.core._messages import notice
from tractwise.core._scan import Scan
from tractwise.core._types import AnyPath
from tractwise.io._files import existing, extension, reading, stem
from tractwise.io._formats import IMAGE_FORMATS
from tractwise.io._gradient_files import read_fsl, read_table
from tractwise.io._gradient_rules import interpret
from tractwise.io._images import read_volume
from tractwise.io._sidecars import REJECTED_ENDING, find_sidecar, read_metadata, read_rejected
from tractwise.io._volume import RawTable, Volume

_BVAL_ENDINGS = ".bval", ".bvals", ".bval.txt"
_BVEC_ENDINGS = ".bvec", ".bvecs", ".bvec.txt"


def load_scan(
    *paths: AnyPath,
    bval: AnyPath | None = None,
    bvec: AnyPath | None = None,
    grad: AnyPath | None = None,
    series: int | str | None = None,
    b0_threshold: float = B0_THRESHOLD,
    scale_b: bool | None = None,
    rejected: AnyPath | None = None,
) -> Scan:
    """Load a diffusion scan, with its gradients in world axes.

    Trace images that the scanner derived are left out, with a notice.

    Parameters
    ----------
    *paths : path
        A DICOM folder or an image file. Several are joined as repeats or parts of one scan.
    bval, bvec : path, optional
        FSL's gradient files; by default those beside the image. With several images, they cover
        either each one or all together.
    grad : path, optional
        An MRtrix table (``x y z b``, world axes), in place of `bval` and `bvec`.
    series : int or str, optional
        The number or description of the DICOM series, where several have diffusion directions.
    b0_threshold : float, optional
        Volumes up to this b-value, in s/mm², count as unweighted.
    scale_b : bool, optional
        Whether to multiply each b-value by its vector's squared norm. By default this is read
        from the table, and a table that leaves it open is an error.
    rejected : path, optional
        A table of ``volume,slice`` that fits leave out; by default ``<name>.rejected.csv``
        beside the image.

    Returns
    -------
    Scan
    """
    if not paths:
        raise OptionError("Give a DICOM folder or an image file.")
    if grad is not None and (bval is not None or bvec is not None):
        raise OptionError("Give either --grad, or --bval and --bvec, but not both.")
    check_range("b0_threshold", b0_threshold, 0)
    given = [None if file is None else existing(file) for file in (bval, bvec, grad)]
    files = [scan_file(existing(path)) for path in paths]
    volumes = [_read(file, None if series is None else str(series)) for file in files]
    tables = _tables(files, volumes, *given)
    scans = [
        _assemble(*parts, b0_threshold, scale_b, find_rejected=rejected is None)
        for parts in zip(files, volumes, tables, strict=True)
    ]
    scan = Scan.concatenate(scans)
    return scan if rejected is None else _with_rejected(scan, existing(rejected))


def scan_file(path: Path) -> Path:
    """Return the one scan in a folder of converted files; any other path stays as it is."""
    if not path.is_dir():
        return path
    with reading(path):
        images = (file for file in sorted(path.iterdir()) if extension(file) in IMAGE_FORMATS)
        scans = [file for file in images if has_gradient_files(file)]
    if len(scans) > 1:
        raise FileError(f"{path} holds several scans. Name one: {', '.join(s.name for s in scans)}")
    return scans[0] if scans else path


def has_gradient_files(path: Path) -> bool:
    """Tell whether an image has any gradient file of its own."""
    return find_sidecar(path, *_BVAL_ENDINGS, *_BVEC_ENDINGS, ".b") is not None


def _read(path: Path, series: str | None) -> Volume:
    if extension(path) not in IMAGE_FORMATS:
        from tractwise.io import _dicom

        if path.is_dir() or _dicom.is_dicom(path):
            return _dicom.read(path, series)
    if series is not None:
        raise OptionError(f"--series chooses among DICOM series, but {path} is not DICOM.")
    volume = read_volume(path, as_float=True)
    if volume.data.ndim > 4:
        raise FileError(f"{path} has the shape {volume.data.shape}, but a scan has four axes.")
    volume.metadata = {**volume.metadata, **read_metadata(path)}
    return volume


def _tables(
    files: list[Path],
    volumes: list[Volume],
    bval: Path | None,
    bvec: Path | None,
    grad: Path | None,
) -> list[RawTable]:
    counts = [volume.volumes for volume in volumes]
    pairs = list(zip(files, volumes, strict=True))
    try:
        return [_table(file, volume, volume.volumes, bval, bvec, grad) for file, volume in pairs]
    except GradientError:
        if len(files) == 1 or not (grad or (bval and bvec)):
            raise
    # The files that were given may cover all the images together.
    name = Path(f"{files[0]} with the {len(files) - 1} after it")
    wholes = [_table(name, volume, sum(counts), bval, bvec, grad) for volume in volumes]
    parts = (
        slice(stop - count, stop) for count, stop in zip(counts, np.cumsum(counts), strict=True)
    )
    return [
        RawTable(whole.bvals[part], whole.vectors[part], whole.source)
        for whole, part in zip(wholes, parts, strict=True)
    ]


def _table(
    path: Path, volume: Volume, count: int, bval: Path | None, bvec: Path | None, grad: Path | None
) -> RawTable:
    if volume.table is not None and not (bval or bvec or grad):
        return volume.table
    if grad is None and path.is_file():
        bval = bval or find_sidecar(path, *_BVAL_ENDINGS)
        bvec = bvec or find_sidecar(path, *_BVEC_ENDINGS)
        grad = None if bval or bvec else find_sidecar(path, ".b")
    if grad is not None:
        return read_table(grad, volume.grid, count, str(path))
    if bval is not None and bvec is not None:
        return read_fsl(bval, bvec, volume.grid, count, str(path))
    if bval is None and bvec is None and count == 1:
        notice(f"{path} is a 3D image with no gradient table; it is taken as one b0 volume.")
        return RawTable(np.zeros(1), np.zeros((1, 3)), str(path))
    missing = [kind for kind, file in (("bval", bval), ("bvec", bvec)) if file is None]
    looked = " and ".join(f"{stem(path)}.{kind}" for kind in missing)
    cause = f"found no {looked} beside it" if path.is_file() else "its DICOM files record none"
    raise GradientError(
        f"{path} needs a gradient table, but {cause}. Give "
        f"{' and '.join('--' + kind for kind in missing)}, or an MRtrix table with --grad."
    )


def _assemble(
    path: Path,
    volume: Volume,
    table: RawTable,
    b0_threshold: float,
    scale_b: bool | None,
    *,
    find_rejected: bool,
) -> Scan:
    gradients, measured = interpret(table, b0_threshold, scale_b)
    data = volume.data if measured.all() else volume.data.T[measured].T
    letter = str(volume.metadata.get("SliceEncodingDirection"))[:1]
    scan = Scan(
        data,
        volume.grid.affine,
        gradients,
        slice_axis={"i": 0, "j": 1, "k": 2}.get(letter, volume.slice_axis),
        metadata=volume.metadata,
        name=str(path),
    )
    listed = find_sidecar(path, REJECTED_ENDING) if find_rejected and path.is_file() else None
    return scan if listed is None else _with_rejected(scan, listed)


def _with_rejected(scan: Scan, path: Path) -> Scan:
    with reading(path):
        return scan.with_rejected(read_rejected(path))
