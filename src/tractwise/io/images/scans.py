"""Loading scans."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from tractwise._runtime.errors import FileError, OptionError, check_range
from tractwise._runtime.findings import Findings, caution, collect_own_findings, notice, repeat
from tractwise._runtime.types import AnyPath
from tractwise.core.gradients import B0_THRESHOLD
from tractwise.core.scan import WARNINGS, Scan
from tractwise.io.archives import is_archive, unpacked
from tractwise.io.bids.layout import scans_under
from tractwise.io.files import existing, extension, files_under, is_hidden, reading
from tractwise.io.formats import IMAGE_FORMATS
from tractwise.io.gradients._normalize import interpret
from tractwise.io.gradients.sources import Given, find_tables, has_gradient_files
from tractwise.io.images._components import component, with_component
from tractwise.io.images.load import Reference, read_volume, reference_grid
from tractwise.io.images.sidecars import (
    REJECTED_ENDING,
    find_sidecar,
    read_metadata,
    read_rejected,
)
from tractwise.io.images.volume import RawLayout, RawTable, Reading, Volume
from tractwise.quality.runs import matched_runs

_DATA_HALVES = (".img", ".img.gz", ".rec")
_NOT_GIVEN = Given(None, None, None, None)
_SHEAR = 2  # degrees from a right angle, beyond which the frame of a bvec file is in doubt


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
        A DICOM folder, an image file, or a BIDS folder with one scan; or a zip or tar archive
        of one of these. Several are joined as repeats or parts of one scan.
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
    given = Given(bval, bvec, grad, b_value)
    with collect_own_findings() as findings, opened_scan(*paths) as files:
        volumes = [read_scan_volume(file, series, options) for file, _ in files]
        scan = _joined(files, volumes, given, b0_threshold, scale_b, find_rejected=rejected is None)
    scan = _with_warnings(scan, findings)
    return scan if rejected is None else _with_rejected(scan, existing(rejected))


def load_scan_or_image(path: Path, series: int | str | None = None) -> Scan | Volume:
    """Do as `load_scan`, but leave a 3D image with no gradients, such as a T1, as it is."""
    with collect_own_findings() as findings, opened_scan(path) as files:
        volumes = [read_scan_volume(file, series, Reading(as_float=True)) for file, _ in files]
        first, file = volumes[0], files[0][0]
        has_table = first.table is not None or (file.is_file() and has_gradient_files(file))
        if first.volumes == 1 and not has_table:
            return replace(first, data=first.data.reshape(first.grid.shape))
        scan = _joined(files, volumes, _NOT_GIVEN, B0_THRESHOLD, None, find_rejected=True)
    return _with_warnings(scan, findings)


@contextmanager
def opened_scan(*paths: AnyPath) -> Iterator[list[tuple[Path, str]]]:
    """Give each image file or DICOM folder of a scan, with its name. Archives are unpacked."""
    with ExitStack() as held:
        files = []
        for path in map(existing, paths):
            if is_archive(path):
                folder = held.enter_context(unpacked(path))
                files += [(file, str(path / file.relative_to(folder))) for file in _within(folder)]
            else:
                files += [(file, str(file)) for file in scan_files(path)]
        yield files


def _within(folder: Path) -> list[Path]:
    """Find the scan of an unpacked archive, at any depth."""
    from tractwise.io.images._dicom import is_dicom

    files = files_under(folder)
    images = [file for file in files if _is_image(file)]
    if scans := list(filter(_is_scan, images)):
        return _one_scan(scans, folder)
    return [folder] if not images or any(map(is_dicom, files)) else _one_scan(images, folder)


def _joined(
    files: Sequence[tuple[Path, str]],
    volumes: list[Volume],
    given: Given,
    b0_threshold: float,
    scale_b: bool | None,
    *,
    find_rejected: bool,
) -> Scan:
    tables = find_tables([file for file, _ in files], volumes, given)
    scans = [
        _assemble(file, volume, table, b0_threshold, scale_b, find_rejected=find_rejected)
        for (file, _), volume, table in zip(files, volumes, tables, strict=True)
    ]
    parts = {component(scan.metadata, Path(scan.name)).lower(): scan.name for scan in scans}
    if len(parts) > 1:
        held = ", ".join(f"{name} is a {part} image" for part, name in parts.items())
        raise FileError(f"These cannot be one scan: {held}. Give only the magnitudes.")
    for scan in scans:
        repeat(scan.metadata.get(WARNINGS))
    return replace(Scan.concatenate(matched_runs(scans)), name=files[0][1])


def _with_warnings(scan: Scan, findings: Findings) -> Scan:
    if not findings.warnings:
        return scan
    return replace(scan, metadata={**scan.metadata, WARNINGS: findings.warnings.to_lines()})


def scan_from(path: Path, volume: Volume) -> Scan:
    """Do as `load_scan` does with no options, for an image that is read already."""
    table = find_tables([path], [volume], _NOT_GIVEN)[0]
    with reading(path):
        return _assemble(path, volume, table, B0_THRESHOLD, None, find_rejected=True)


def scan_files(path: Path) -> list[Path]:
    """Return the one scan in a folder of converted files; any other path stays as it is."""
    if not path.is_dir():
        return [path]
    with reading(path):
        images = filter(_is_image, sorted(path.iterdir()))
        scans = scans_under(path) or list(filter(_is_scan, images))
    return _one_scan(scans, path) or [path]


def _one_scan(scans: list[Path], path: Path) -> list[Path]:
    if len(scans) < 2:
        return scans
    magnitudes = [file for file in scans if component(read_metadata(file), file) == "MAGNITUDE"]
    if 0 < len(magnitudes) < len(scans):
        notice("Files", f"{path}: its phase, real or imaginary images are left out.")
        scans = magnitudes
    parts = {(file.parent, str(read_metadata(file).get("MultipartID", file))) for file in scans}
    if len(parts) > 1:
        listed = "".join(f"\n  {scan.relative_to(path)}" for scan in scans[:20])
        raise FileError(f"{path} holds {len(scans)} scans. Name one, or several to join:{listed}")
    return scans


def _is_image(file: Path) -> bool:
    is_listed = extension(file) in IMAGE_FORMATS and extension(file) not in _DATA_HALVES
    return is_listed and not is_hidden(file.name)


def _is_scan(image: Path) -> bool:
    return extension(image) in (".par", ".dpf") or has_gradient_files(image)


def read_scan_volume(path: Path, series: int | str | None, options: Reading) -> Volume:
    """Read the voxels and metadata of a scan, from DICOM or any image file."""
    if is_archive(path):
        with opened_scan(path) as files:
            return read_scan_volume(files[0][0], series, options)
    if extension(path) not in IMAGE_FORMATS and options.raw is None:
        from tractwise.io.images import _dicom

        if path.is_dir() or _dicom.is_dicom(path):
            return _dicom.read(path, None if series is None else str(series))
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
        metadata=with_component(volume.metadata, path),
        name=str(path),
    )
    _check_shear(scan)
    listed = find_sidecar(path, REJECTED_ENDING) if find_rejected and path.is_file() else None
    return scan if listed is None else _with_rejected(scan, listed)


def _check_shear(scan: Scan) -> None:
    axes = scan.grid.axes
    shear = np.degrees(np.arcsin(np.abs(axes.T @ axes - np.eye(3)).max()))
    if shear > _SHEAR:
        caution(
            "Orientation",
            f"The axes of {scan.name} are {shear:.0f}° from perpendicular, as after an affine "
            "registration, so its gradient directions may be off by as much. Fit the scan as it "
            "was acquired, and align the result.",
        )


def _with_rejected(scan: Scan, path: Path) -> Scan:
    with reading(path):
        return scan.with_rejected(read_rejected(path))


def as_scan(scan: Scan | AnyPath) -> Scan:
    """Load a scan, unless it is one."""
    return scan if isinstance(scan, Scan) else load_scan(scan)
