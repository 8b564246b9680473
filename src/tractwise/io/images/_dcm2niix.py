"""Running dcm2niix, and reading its verbose log: each file's header, each series, the warnings."""

import re
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import dcm2niix

from tractwise._runtime.errors import FileError, OutputError
from tractwise._runtime.findings import caution, notice
from tractwise.io.files import reading

_HEADER = re.compile(
    r" acq (?P<acq>\S+) img (?P<img>-?\d+) ser (?P<ser>-?\d+) dim (?P<dim>\S+) mm (?P<mm>[^x]+)x.*"
    r" offset (?P<offset>-?\d+) .* valid (?P<valid>\d) (?P<part>ph \d mag \d) nDTI (?P<dti>\d+) .*"
    r" littleEndian (?P<little>\d) (?P<echo>echo \S+) "
)
_REMARK = re.compile(r"^(warning|error)|missing|not divisible|unable|validat|duplicates", re.I)
_ROUTINE = re.compile(  # said of sound series too
    r"DTI gradients\. (Validate vectors\.$|GE Reorienting)|discrepancy between tags"
    r"|slice ?tim|order is not spatial|^::",
    re.I,
)
_CHECK_TABLE = "Run `tractwise check`, and see that the color FA follows the anatomy."
_FIRST_EXCEPTION = 0x4000_0000  # on Windows a crash gives such a status code, and no signal
_CAUTIONS = {
    r"confirm gradient vector|Check bvecs|Impossible GE slice|Bruker DTI|AND BVECS"
    r"|slice orientation not reported|Unable to determine DTI|BMatrix without BVector": (
        "its gradient directions may be flipped or swapped, since their conversion is not "
        f"validated for this scanner, patient position or slice plane. {_CHECK_TABLE}"
    ),
    r"without gradients are actually|negative b-value|CSA .*corrupted|unable to save vectors": (
        "some volumes record no valid b-value or direction. Compare the table with the protocol, "
        "and if they differ give `bval` and `bvec`."
    ),
    r"slices are flipped|not mirrored|determine spatial orientation|Bogus spatial": (
        "its orientation is in doubt, so the image may be mirrored. Check it against a landmark "
        "of known side, or export the series again."
    ),
    r"determine slice thickness|Interslice distance varies|slice orientation varies": (
        "its slices may not lie where they should. Compare the voxel size with the protocol, or "
        "export the series again."
    ),
    r"Missing images|images may be missing|Missing DICOMs|not divisible|Check sorted order": (
        "some of its images seem to be missing or out of order. Copy or export the series again."
    ),
}


@dataclass
class Header:
    """What dcm2niix read of one file. Images of one `kind` can be stacked."""

    path: Path
    series: int = -1
    instance: int = 0
    acquisition: str = ""
    kind: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    pixel_size: float = 1
    offset: int = 0  # of the pixels, in bytes
    is_valid: bool = False
    is_little_endian: bool = True
    position: tuple[float, ...] = ()
    orientation: tuple[float, ...] = ()
    gradient: str = ""
    gradients: int = 0
    remarks: list[str] = field(default_factory=list)


class Output(NamedTuple):
    """An image that was written: its first DICOM file, its shape, and what was said of it."""

    first: Path
    shape: tuple[int, ...]
    remarks: list[str]


@dataclass
class Log:
    """All of a run. `outputs` are by the image's stem; `remarks` belong to no known series."""

    code: int
    headers: list[Header] = field(default_factory=list)
    outputs: dict[str, Output] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def convert(path: Path, folder: Path) -> Log:
    """Convert every series of a folder, or one file, to NIfTI in `folder`."""
    # "-g i" ignores the user's saved defaults; "-ba y" keeps patient names out of the sidecar.
    options = ["-g", "i", "-v", "1", "-z", "n", "-b", "y", "-ba", "y", "-d", "9", "-f", "%s"]
    single = ["-s", "y"] if path.is_file() else []
    command = [dcm2niix.bin, *options, *single, "-o", str(folder), str(path.resolve())]
    with reading(path):
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, errors="surrogateescape"
        )
    if not 0 <= result.returncode < _FIRST_EXCEPTION:
        raise FileError(f"dcm2niix crashed on {path}; one of its files is probably damaged.")
    # It goes on without that series, and another might be taken in its place.
    if "Unable to write" in result.stdout + result.stderr:
        raise OutputError(
            f"Cannot convert {path}: {folder.parent} is full. Set TMPDIR to a folder with room."
        )
    log = Log(result.returncode, remarks=list(filter(_is_remark, result.stderr.splitlines())))
    with reading(path):
        _parse(result.stdout.splitlines(), log, path)
    return log


def pass_on(remarks: list[str], path: Path) -> None:
    """Tell of dcm2niix's remarks: as cautions in plain words, where they bear on the result."""
    left = list(dict.fromkeys(re.sub(r"^(Warning|Error): ", "", line.strip()) for line in remarks))
    for pattern, meaning in _CAUTIONS.items():
        if said := [remark for remark in left if re.search(pattern, remark, re.I)]:
            caution("DICOM", f"{path}: {meaning} dcm2niix says: {said[0]}")
            left = [remark for remark in left if remark not in said]
    for remark in left[:5]:
        notice("DICOM", f"{path}: dcm2niix says: {remark}")


def _is_remark(line: str) -> bool:
    return bool(_REMARK.search(line)) and ("BVECS" in line or not _ROUTINE.search(line))


def _parse(lines: list[str], log: Log, path: Path) -> None:
    root = str(path.resolve())

    def as_given(name: str) -> Path:
        return Path(str(path) + name.removeprefix(root))

    header, first = Header(path), None
    remarks: list[str] = []  # they come before the file or the image that they are about
    for line in lines:
        if line.startswith("DICOM file: "):
            header, remarks = Header(as_given(line[12:]), remarks=remarks), []
            log.headers.append(header)
        elif line.startswith(" patient position (0020,0032)"):
            header.position = _numbers(line)
        elif line.startswith(" orient (0020,0037)"):
            header.orientation = _numbers(line)
        elif line.startswith(" DWI bxyz"):
            header.gradient = line
        elif found := _HEADER.match(line):
            _fill(header, found)
        elif line.startswith(f"Converting {root}"):
            first = as_given(line[11:])
        elif found := re.match(r"Convert \d+ DICOM as (.*) \(([\dx]+)\)", line):
            shape = tuple(map(int, found[2].split("x")))
            log.outputs[Path(found[1]).name] = Output(first or path, shape, remarks)
            remarks = []
        elif _is_remark(line) and not line.startswith("Chris"):
            remarks.append(line.replace(root, str(path)))
    log.remarks += remarks


def _numbers(line: str) -> tuple[float, ...]:
    return tuple(float("nan" if "nan" in word else word) for word in line.split("\t")[1:])


def _fill(header: Header, found: re.Match[str]) -> None:
    header.series, header.instance = int(found["ser"]), int(found["img"])
    header.acquisition, header.kind = found["acq"], found.group("dim", "part", "echo")
    header.shape = tuple(map(int, found["dim"].split("x")))
    header.pixel_size, header.offset = float(found["mm"]), int(found["offset"])
    header.is_valid, header.gradients = found["valid"] == "1", int(found["dti"])
    header.is_little_endian = found["little"] == "1"
