"""Loading scans."""

from dataclasses import replace
from pathlib import Path

from tractwise._runtime.errors import FileError, OptionError, check_range
from tractwise._runtime.findings import collect_own_findings, repeat
from tractwise._runtime.types import AnyPath
from tractwise.core.gradients import B0_THRESHOLD
from tractwise.core.scan import WARNINGS, Scan
from tractwise.io.bids.layout import scans_under
from tractwise.io.files import existing, extension, reading
from tractwise.io.formats import IMAGE_FORMATS
from tractwise.io.gradients._normalize import interpret
from tractwise.io.gradients.sources import Given, find_tables, has_gradient_files
from tractwise.io.images.load import Reference, read_volume, reference_grid
from tractwise.io.images.sidecars import (
    REJECTED_ENDING,
    find_sidecar,
    read_metadata,
    read_rejected,
)
from tractwise.io.images.volume import RawLayout, RawTable, Reading, Volume
from tractwise.quality.runs import matched_runs


def load_scan(
    *paths: AnyPath,
    bval: AnyPath | None = None,
    bvec: AnyPath | None = None,
    grad: AnyPath | None = None,
    b_value: float | None = None,
    series: int | str | None = None,
    b0_threshold: float = B0_THRESHOLD,
    scale_b: bool | None = None,
    rejected: AnyPath | None = None,
    raw: RawLayout | None = None,
    reference: Reference | None = None,
    allow_outside: bool = False,
) -> Scan:
    """Load a diffusion scan, with its gradients in world axes.

    Trace images that the scanner derived are left out, with a notice.

    Parameters
    ----------
    *paths : path
        A DICOM folder, an image file, or a BIDS folder with one scan. Several are joined as
        repeats or parts of one scan.
    bval, bvec : path, optional
        FSL's gradient files; by default those beside the image. With several images, they cover
        either each one or all together.
    grad : path, optional
        An MRtrix table, a Camino scheme or a DtiStudio table, in place of `bval` and `bvec`.
    b_value : float, optional
        The b-value of a DtiStudio table, which has none, in s/mm².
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
    raw : RawLayout, optional
        Describes a file that has no header.
    reference : path, Image or Grid, optional
        An image of the same shape, whose affine a raw file takes.
    allow_outside : bool, optional
        Let a header name a data file outside its own folder.

    Returns
    -------
    Scan
    """
    if not paths:
        raise OptionError("Give a DICOM folder or an image file.")
    if grad is not None and (bval is not None or bvec is not None):
        raise OptionError("Give either `grad`, or `bval` and `bvec`, but not both.")
    check_range("b0_threshold", b0_threshold, 0)
    if b_value is not None:
        check_range("b_value", b_value, 0, above=True)
    bval, bvec, grad = (None if file is None else existing(file) for file in (bval, bvec, grad))
    options = Reading(True, allow_outside, raw, reference_grid(reference), b_value)
    with collect_own_findings() as findings:
        files = [file for path in paths for file in scan_files(existing(path))]
        volumes = [
            read_scan_volume(file, None if series is None else str(series), options)
            for file in files
        ]
        tables = find_tables(files, volumes, Given(bval, bvec, grad, b_value))
        scans = [
            _assemble(*parts, b0_threshold, scale_b, find_rejected=rejected is None)
            for parts in zip(files, volumes, tables, strict=True)
        ]
        for scan in scans:
            repeat(scan.metadata.get(WARNINGS))
        scan = Scan.concatenate(matched_runs(scans))
    if findings.warnings:
        scan = replace(scan, metadata={**scan.metadata, WARNINGS: findings.warnings.to_dicts()})
    return scan if rejected is None else _with_rejected(scan, existing(rejected))


def scan_from(path: Path, volume: Volume) -> Scan:
    """Do as `load_scan` does with no options, for an image that is read already."""
    table = find_tables([path], [volume], Given(None, None, None, None))[0]
    with reading(path):
        return _assemble(path, volume, table, B0_THRESHOLD, None, find_rejected=True)


def scan_files(path: Path) -> list[Path]:
    """Return the one scan in a folder of converted files; any other path stays as it is."""
    if not path.is_dir():
        return [path]
    with reading(path):
        images = (file for file in sorted(path.iterdir()) if extension(file) in IMAGE_FORMATS)
        scans = scans_under(path) or [file for file in images if _is_scan(file)]
    if len(scans) < 2:
        return scans or [path]
    parts = {(file.parent, str(read_metadata(file).get("MultipartID", file))) for file in scans}
    if len(parts) > 1:
        listed = "".join(f"\n  {scan.relative_to(path)}" for scan in scans[:20])
        raise FileError(f"{path} holds {len(scans)} scans. Name one, or several to join:{listed}")
    return scans


def _is_scan(file: Path) -> bool:
    is_data_half = extension(file) in (".img", ".img.gz", ".rec")
    return extension(file) in (".par", ".dpf") or (not is_data_half and has_gradient_files(file))


def read_scan_volume(path: Path, series: str | None, options: Reading) -> Volume:
    """Read the voxels and metadata of a scan, from DICOM or any image file."""
    if extension(path) not in IMAGE_FORMATS and options.raw is None:
        from tractwise.io.images import _dicom

        if path.is_dir() or _dicom.is_dicom(path):
            return _dicom.read(path, series)
    if series is not None:
        raise OptionError(f"`series` chooses among DICOM series, but {path} is not DICOM.")
    volume = read_volume(path, options)
    if volume.data.ndim > 4:
        raise FileError(f"{path} has the shape {volume.data.shape}, but a scan has four axes.")
    if volume.tensor_format:
        raise FileError(f"{path} holds tensors, but a scan is needed.")
    if volume.table is None:  # else a sidecar of the same name belongs to another copy
        volume.metadata = {**volume.metadata, **read_metadata(path)}
    return volume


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


def as_scan(scan: Scan | AnyPath) -> Scan:
    """Load a scan, unless it is one."""
    return scan if isinstance(scan, Scan) else load_scan(scan)
