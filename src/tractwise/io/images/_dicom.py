"""DICOM, through dcm2niix, which knows each vendor's private tags."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.findings import caution, notice
from tractwise._runtime.messages import listed
from tractwise.io.archives import gunzipped, is_archive, link, named_as
from tractwise.io.atomic.output import temporary_folder
from tractwise.io.files import extension, files_under, open_input, reading
from tractwise.io.gradients._files import read_fsl
from tractwise.io.images import _nifti
from tractwise.io.images._components import component
from tractwise.io.images._dcm2niix import Header, Log, Output, convert, pass_on
from tractwise.io.images._dicom_losses import damaged_files, missing_instances, named, slice_fault
from tractwise.io.images.sidecars import read_metadata
from tractwise.io.images.volume import Reading, Volume
from tractwise.io.provenance import note_input
from tractwise.io.text import read_numbers

_SOME_FAILED = 8  # dcm2niix's exit code
_EXTRA = re.compile(r"_(ADC|Eq_\d+)$")  # its copies: with derived volumes, or resampled
_AGAIN = "Copy or export the series again."


class _Series(NamedTuple):
    name: str
    number: str
    headers: list[Header]
    fault: str | None  # why it cannot be used
    description: str = "not converted"
    gradients: int = 0
    is_magnitude: bool = True

    @property
    def is_diffusion(self) -> bool:
        """Whether it has a table or, failing for a fault, should have had one."""
        directions = {header.gradient for header in self.headers}
        was_weighted = len(directions) > 1 or any(h.gradients > 1 for h in self.headers)
        return bool(self.gradients or (self.fault and was_weighted))

    def __str__(self) -> str:
        content = f"{self.gradients} volumes" if self.gradients else "no diffusion directions"
        return f"  {self.name}: {self.description} ({self.fault or content})"


def is_dicom(path: Path) -> bool:
    """Tell whether a file has DICOM's magic number, or is named as gzipped DICOM."""
    if extension(path) in (".dcm.gz", ".ima.gz"):
        return True
    with reading(path), open_input(path) as stream:
        return stream.read(132)[128:] == b"DICM"


class Converted(NamedTuple):
    """Every series of some DICOM files, as NIfTI images in a temporary folder."""

    path: Path
    folder: Path
    series: list[_Series]
    damaged: list[Header]
    log: Log

    def image(self, series: _Series) -> Path:
        """Return a series' image; refuse one with a fault, and tell of what it has lost."""
        _report(series, self.damaged, self.log, self.path)
        return self.folder / f"{series.name}.nii"


def read(path: Path, series: str | None = None) -> Volume:
    """Read one series from a folder, or from a file that holds a whole one."""
    with converted(path) as dicom:
        chosen = _choose(dicom.series, series, dicom.path, dicom.log)
        volume = _volume(dicom.image(chosen), dicom.path)
    volume.table = volume.table and volume.table._replace(source=str(path))
    return volume


@contextmanager
def converted(path: Path) -> Iterator[Converted]:
    """Convert a folder or a file, gzipped or not."""
    note_input(path)
    files = files_under(path) if path.is_dir() else [path]
    with ExitStack() as held:
        if packed := [file for file in files if _is_gzipped(file)]:
            path = held.enter_context(gunzipped(path, packed, sorted(set(files) - set(packed))))
            files = files_under(path) if path.is_dir() else [path]
        scratch = held.enter_context(temporary_folder())
        log = convert(path, scratch)
        damaged = damaged_files(files, log.headers)
        if any(header.is_valid for header in damaged) and path.is_dir():
            log = _convert_without(damaged, log, scratch)
        if not (all_series := _all_series(log, scratch)):
            raise _nothing_read(path, files, damaged, log)
        yield Converted(path, scratch, all_series, damaged, log)


def _is_gzipped(file: Path) -> bool:
    with suppress(FileError):
        return file.suffix.lower() == ".gz" and is_dicom(file)
    return False


def _convert_without(damaged: list[Header], log: Log, scratch: Path) -> Log:
    """Convert again, since dcm2niix gives up a whole series for one file with cut pixels."""
    for file in scratch.iterdir():
        file.unlink()
    for header in damaged:
        header.is_valid = False
    intact = {
        scratch / "intact" / str(n) / header.path.name: header.path
        for n, header in enumerate(log.headers)
        if header.is_valid
    }
    for target, file in intact.items():
        link(file, target)
    again = convert(scratch / "intact", scratch) if intact else Log(log.code)
    again.headers = log.headers
    for name, output in again.outputs.items():
        again.outputs[name] = output._replace(first=intact.get(output.first, output.first))
    return again


def _all_series(log: Log, scratch: Path) -> list[_Series]:
    """List what was converted, and the series of which nothing was."""
    images = sorted(scratch.glob("*.nii"), key=lambda image: (len(image.stem), image.stem))
    found = [_describe(image, log) for image in images if not _EXTRA.search(image.stem)]
    firsts = {
        output.first for name, output in log.outputs.items() if name in (s.name for s in found)
    }
    done = {header.series for header in log.headers if header.path in firsts}
    failed: dict[int, list[Header]] = {}
    for header in log.headers:
        if header.series not in done and header.series >= 0 and min(header.shape[:2]) > 1:
            failed.setdefault(header.series, []).append(header)
    for number, headers in failed.items():
        valid = [header for header in headers if header.is_valid]
        if log.code or not valid:  # else they are stacked under another number
            fault = slice_fault(_alike(valid[0], valid)) if valid else None
            said = "".join(f" ({remark.strip()})" for remark in log.remarks[-1:])
            fault = fault or f"dcm2niix could not convert it{said}"
            found.append(_Series(str(number), str(number), headers, fault))
    return found


def _describe(image: Path, log: Log) -> _Series:
    metadata = read_metadata(image)
    bvec = image.with_suffix(".bvec")
    vectors = read_numbers(bvec) if bvec.exists() else None
    output = log.outputs.get(image.stem)
    headers = _headers_of(output, log) if output else []
    is_sliced = output and headers and headers[0].shape == (*output.shape[:2], 1, 1)
    return _Series(
        image.stem,
        str(metadata.get("SeriesNumber", "")),
        headers,
        slice_fault(headers) if is_sliced else None,
        str(metadata.get("SeriesDescription", metadata.get("ProtocolName", ""))),
        vectors.shape[1] if vectors is not None and vectors.any() else 0,
        component(metadata, image) == "MAGNITUDE",
    )


def _headers_of(output: Output, log: Log) -> list[Header]:
    """Return the files of an image, or none if they cannot be told from those of another."""
    first = next((header for header in log.headers if header.path == output.first), None)
    headers = _alike(first, log.headers) if first else []
    others = {other.first for other in log.outputs.values()} - {output.first}
    if any(header.path in others for header in headers):  # as from two visits
        headers = [header for header in headers if header.path.parent == output.first.parent]
    return [] if any(header.path in others for header in headers) else headers


def _alike(first: Header, headers: Sequence[Header]) -> list[Header]:
    return [
        header
        for header in headers
        if header.is_valid
        and (header.series, header.kind) == (first.series, first.kind)
        and np.abs(np.subtract(header.orientation, first.orientation)).max(initial=0) < 0.01
    ]


def _nothing_read(path: Path, files: list[Path], damaged: list[Header], log: Log) -> FileError:
    reason = "".join(f" dcm2niix says: {remark}" for remark in log.remarks[-1:])
    if damaged:
        reason = f" {named(damaged)}. {_AGAIN}"
    elif archives := [file.name for file in files if is_archive(file)]:
        reason = f" Give an archive itself, not what holds it: {listed(archives, 5)}."
    return FileError(f"{path} holds no DICOM images that can be read.{reason}")


def _choose(all_series: list[_Series], requested: str | None, path: Path, log: Log) -> _Series:
    listing = "\n".join(map(str, all_series))
    if requested is not None:
        matches = [series for series in all_series if series.name == requested] or [
            series
            for series in all_series
            if requested.lower() in (series.number, series.description.lower())
        ]
        if not matches:
            raise FileError(f"{path} has no series {requested!r}. It holds:\n{listing}")
    else:
        matches = [series for series in all_series if series.is_diffusion] or all_series
        if len(matches) > 1 and not matches[0].is_diffusion:
            raise FileError(
                f"{path} holds no diffusion series. Choose another with `series`:\n{listing}"
            )
        if log.code == _SOME_FAILED and not any(series.fault for series in matches):
            raise FileError(
                f"dcm2niix could not convert every series of {path}, and the one you want may be "
                f"among those. Export it again, or choose one with `series`:\n{listing}"
            )
    magnitudes = [series for series in matches if series.is_magnitude]
    if len(magnitudes) == 1 and len(matches) > 1:
        notice(
            "DICOM",
            f"{path}: series {magnitudes[0].name} is taken, as it is the magnitude. The others "
            "are phase, real or imaginary images.",
        )
        return magnitudes[0]
    if len(matches) > 1:
        raise FileError(
            f"{path} holds several series. The command run takes them all with `full`. Or choose "
            f"one with `series`:\n{listing}"
        )
    return matches[0]


def _report(series: _Series, damaged: list[Header], log: Log, path: Path) -> None:
    """Refuse a series with a fault, and tell of what a usable one has lost."""
    numbers = {header.series for header in series.headers}
    folders = {header.path.parent for header in series.headers}
    own = [
        header
        for header in damaged
        if header.series in numbers
        or not numbers
        or (header.series <= 0 and header.path.parent in folders)
    ]
    if series.fault:
        cause = f" {named(own)}." if own else ""
        raise FileError(
            f"Series {series.name} of {path} cannot be used: {series.fault}.{cause} {_AGAIN}"
        )
    if own:
        caution("DICOM", f"{named(own)}, so the scan is read without those images. {_AGAIN}")
    elif missing := missing_instances([h for h in log.headers if h.series in numbers]):
        caution(
            "DICOM",
            f"{path}: series {series.name} has no image with the instance number "
            f"{listed(missing, 5)}, so volumes or outer slices are missing. Unless they were "
            "removed on purpose, copy or export the series again.",
        )
    if others := [header for header in damaged if header not in own]:
        tell = notice if all(header.series > 0 for header in others) else caution
        tell("DICOM", f"{named(others)}. If they belong to this scan, copy them again.")
    if log.code:
        caution(
            "DICOM",
            f"dcm2niix could not convert all of {path} (exit code {log.code}). See that series "
            f"{series.name} is the one you want, and has all its volumes and slices.",
        )
    remarks = [remark for header in series.headers for remark in header.remarks]
    remarks += log.outputs[series.name].remarks if series.name in log.outputs else []
    pass_on(remarks + (log.remarks if len(log.outputs) < 2 else []), path)


def _volume(image: Path, path: Path) -> Volume:
    with named_as(image, path):
        volume = _nifti.read(image, Reading(as_float=True))
    volume.metadata = read_metadata(image)
    if (whole := image.with_name(f"{image.stem}_ADC.nii")).exists():
        derived = range(volume.volumes, _nifti.count_volumes(whole))
        notice(
            "DICOM",
            f"{path}: left out volume {', '.join(map(str, derived))} (counting from 0, as "
            "dcm2niix sorts them). It is a derived trace or ADC image.",
        )
    bval, bvec = image.with_suffix(".bval"), image.with_suffix(".bvec")
    if bval.exists() and bvec.exists():
        table = read_fsl(bval, bvec, volume.grid, volume.volumes, str(path))
        volume.table = table._replace(source=str(path))
    return volume
