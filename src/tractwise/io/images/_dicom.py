"""DICOM, through dcm2niix, which knows each vendor's private tags."""

import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import dcm2niix

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.findings import notice
from tractwise.io.atomic.output import temporary_folder
from tractwise.io.files import reading
from tractwise.io.gradients._files import read_fsl
from tractwise.io.images import _nifti
from tractwise.io.images.sidecars import read_metadata
from tractwise.io.images.volume import Reading, Volume
from tractwise.io.provenance import note_input
from tractwise.io.text import read_numbers

_WARNING_PATTERN = re.compile(
    r"missing|incomplete|not divisible|distance varies|validate|check|unable|error", re.I
)


class _Series(NamedTuple):
    image: Path
    number: str
    description: str
    gradients: int

    def __str__(self) -> str:
        content = f"{self.gradients} volumes" if self.gradients else "no diffusion directions"
        return f"  {self.image.stem}: {self.description} ({content})"


def is_dicom(path: Path) -> bool:
    """Tell whether a file has DICOM's magic number."""
    with reading(path), path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


def read(path: Path, series: str | None = None) -> Volume:
    """Read one diffusion series from a folder, or from a file that holds a whole one."""
    note_input(path)
    with temporary_folder() as scratch:
        remarks = _convert(path, scratch)
        images = sorted(scratch.glob("*.nii"), key=lambda image: (len(image.stem), image.stem))
        all_series = [_describe(image) for image in images if not image.stem.endswith("_ADC")]
        if not all_series:
            reason = "".join(f" dcm2niix says: {remark}" for remark in remarks[""][-1:])
            raise FileError(f"{path} holds no DICOM images that can be read.{reason}")
        image = _choose(all_series, series, path).image
        for remark in dict.fromkeys(remarks.get(image.stem, []) + remarks[""]):
            notice("DICOM", f"{path}: dcm2niix says: {remark}")
        volume = _nifti.read(image, Reading(as_float=True))
        volume.metadata = read_metadata(image)
        if (whole := image.with_name(f"{image.stem}_ADC.nii")).exists():
            derived = range(volume.volumes, _nifti.read(whole, Reading()).volumes)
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


def _convert(path: Path, scratch: Path) -> dict[str, list[str]]:
    """Convert every series; return the remarks that bear on each, and under "" the others."""
    # "-g i" ignores the user's saved defaults; "-ba y" keeps patient names out of the sidecar.
    options = ["-g", "i", "-z", "n", "-b", "y", "-ba", "y", "-d", "9", "-f", "%s"]
    single = ["-s", "y"] if path.is_file() else []
    command = [dcm2niix.bin, *options, *single, "-o", str(scratch), str(path.resolve())]
    with reading(path):
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
    if result.returncode < 0:
        raise FileError(f"dcm2niix crashed on {path}; one of its files is probably damaged.")
    # It goes on without that series, and another might be taken in its place.
    if "Unable to write" in result.stdout + result.stderr:
        raise OutputError(
            f"Cannot convert {path}: {scratch.parent} is full. Set TMPDIR to a folder with room."
        )
    remarks: dict[str, list[str]] = {"": []}
    for line in (result.stdout + result.stderr).splitlines():
        if converted := re.match(r"Convert \d+ DICOM as (.*) \(", line):
            remarks[Path(converted[1]).name], remarks[""] = remarks[""], []
        elif _WARNING_PATTERN.search(line) and not line.startswith(("Chris", "Found")):
            remarks[""].append(line.strip())
    return remarks


def _describe(image: Path) -> _Series:
    metadata = read_metadata(image)
    bvec = image.with_suffix(".bvec")
    vectors = read_numbers(bvec) if bvec.exists() else None
    return _Series(
        image,
        str(metadata.get("SeriesNumber", "")),
        str(metadata.get("SeriesDescription", metadata.get("ProtocolName", ""))),
        vectors.shape[1] if vectors is not None and vectors.any() else 0,
    )


def _choose(all_series: list[_Series], requested: str | None, path: Path) -> _Series:
    listing = "\n".join(map(str, all_series))
    if requested is not None:
        matches = [series for series in all_series if series.image.stem == requested] or [
            series
            for series in all_series
            if requested.lower() in (series.number, series.description.lower())
        ]
        if not matches:
            raise FileError(f"{path} has no series {requested!r}. It holds:\n{listing}")
    else:
        matches = [series for series in all_series if series.gradients] or all_series
        if len(matches) > 1 and not matches[0].gradients:
            raise FileError(f"{path} holds no diffusion series, only:\n{listing}")
    if len(matches) > 1:
        raise FileError(f"{path} holds several series. Choose one with `series`:\n{listing}")
    return matches[0]
