"""A BIDS dataset's scans, and where their results go as BIDS derivatives."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tractwise._runtime.errors import FileError, OptionError, OutputError
from tractwise._runtime.messages import listed
from tractwise._version import __version__
from tractwise.io.bids.layout import inherited, name_parts, scans_under
from tractwise.io.files import existing, extension, stem
from tractwise.io.gradients.sources import gradient_files
from tractwise.io.images.sidecars import REJECTED_ENDING, read_metadata
from tractwise.io.text import read_json

DESCRIPTION = "dataset_description.json"
IGNORED = (
    "*.csv\n*.html\n*.png\n*.txt\n*provenance.json\n*_dwimap.*\n*_tractogram.tck\n"
    "*_dwi.bval\n*_dwi.bvec\n"  # the validator requires them, but allows no desc in their names
)
_SIDECARS = (".json", ".bval", ".bvec")
_DESC_AND_SUFFIX = {
    "mask": ("brain", "mask"),
    "corrected": ("preproc", "dwi"),
    "tracts": ("wholebrain", "tractogram"),
}
_SOURCE = "source"  # the input dataset, in BIDS URIs


@dataclass(frozen=True)
class BidsScan:
    """One scan: a file, or several that share a ``MultipartID``."""

    root: Path
    files: tuple[Path, ...]

    @property
    def name(self) -> str:
        """What the names of its results start with."""
        return stem(self.files[0]).removesuffix("_dwi")

    @property
    def folder(self) -> Path:
        """Its place under the root, and that of its results under theirs."""
        return self.files[0].parent.relative_to(self.root)

    @property
    def labels(self) -> dict[str, str]:
        """What tells its rows from others in a table."""
        entities = name_parts(self.files[0])[1]
        repeat = {"session": entities.get("ses", ""), "run": entities.get("run", "")}
        return {"subject": self.folder.parts[0], **repeat, "scan": self.name}

    def field_map(self) -> dict[str, Path]:
        """Find the phase difference, field map or reverse phase-encoded b0 that is meant for it."""
        sources = set(_texts(read_metadata(self.files[0]), "B0FieldSource"))
        phase_encoding = read_metadata(self.files[0]).get("PhaseEncodingDirection")
        for suffix, option in (
            ("epi", "reverse"),
            ("phasediff", "fieldmap"),
            ("fieldmap", "fieldmap"),
        ):
            for file in sorted((self.root / self.folder).parent.glob(f"fmap/sub-*_{suffix}.nii*")):
                sidecar = read_metadata(file)
                is_intended = sources & set(_texts(sidecar, "B0FieldIdentifier")) or any(
                    Path(name).name == self.files[0].name for name in _texts(sidecar, "IntendedFor")
                )
                if is_intended and (
                    suffix != "epi" or sidecar.get("PhaseEncodingDirection") != phase_encoding
                ):
                    return {option: file}
        return {}

    def inputs(self, *others: Path) -> list[Path]:
        """List every file that its results depend on."""
        files = []
        for file in (*self.files, *others):
            sidecars = (file.with_name(stem(file) + end) for end in (*_SIDECARS, REJECTED_ENDING))
            files += [file, *filter(Path.exists, sidecars), *gradient_files(file)]
            files += [sidecar for ending in _SIDECARS for sidecar in inherited(file, ending)]
        return sorted(set(files))


def dataset_scans(root: Path, participants: Sequence[str] = ()) -> list[BidsScan]:
    """List the scans of all subjects, or of some."""
    if not existing(root).is_dir():
        raise FileError(f"{root} is a file, but a BIDS folder is needed.")
    files = [
        f for f in scans_under(root) if f.relative_to(root).parts[:-1][:1] not in ((), ("dwi",))
    ]
    files = [f for f in files if f.relative_to(root).parts[0].startswith("sub-")]
    if not files:
        raise FileError(f"{root} holds no sub-*/dwi/sub-*_dwi.nii.gz. Give a BIDS dataset's root.")
    present = {file.relative_to(root).parts[0] for file in files}
    requested = {f"sub-{label.removeprefix('sub-')}" for label in participants} or present
    if unknown := sorted(requested - present):
        raise OptionError(
            f"{root} has no scan of {listed(unknown)}. It has: {listed(sorted(present))}."
        )
    groups: dict[tuple[Path, str], list[Path]] = {}
    neighbors = Counter(file.parent for file in files)
    for file in (file for file in files if file.relative_to(root).parts[0] in requested):
        part = None
        with suppress(FileError):  # reported when the scan is processed
            part = read_metadata(file).get("MultipartID") if neighbors[file.parent] > 1 else None
        groups.setdefault((file.parent, str(part or stem(file))), []).append(file)
    for parts in groups.values():
        if len({stem(file) for file in parts}) < len(parts):
            raise FileError(f"{parts[0]} is there both with and without .gz. Remove one.")
    return sorted(
        (BidsScan(root, tuple(parts)) for parts in groups.values()), key=lambda s: s.files
    )


def derivative_name(scan: str, file: str, model: str) -> str:
    """Give an output of `run` its BIDS name."""
    ending = REJECTED_ENDING if file.endswith(REJECTED_ENDING) else extension(Path(file))
    name = file[: -len(ending)]
    first, *others = re.findall("[a-zA-Z0-9]+", name) or ["x"]
    label = first + "".join(word[0].upper() + word[1:] for word in others)
    if name in _DESC_AND_SUFFIX:
        desc, suffix = _DESC_AND_SUFFIX[name]
        # An entity may occur only once. Dropping the scan's own would let two scans share a name.
        if own := re.search(r"_desc-([^_]+)", scan):
            scan, desc = scan.replace(own[0], ""), own[1] + desc.capitalize()
        return f"{scan}_desc-{desc}_{suffix}{ending}"
    if name == "rejected_slices":
        return f"{scan}_rejectedslices{ending}"
    if ending == ".tck":
        return f"{scan}_tract-{label}_tractogram{ending}"
    if ending in (".nii.gz", ".json") and name != "provenance":
        return f"{scan}_model-{model.replace('-', '')}_param-{label}_dwimap{ending}"
    return f"{scan}_{label}{ending}"


def derivative_sidecars(scan: BidsScan) -> dict[str, dict[str, Any]]:
    """Give the keys that BIDS asks of the images that `run` writes, by the images' stems."""
    own, entities = read_metadata(scan.files[0]), name_parts(scan.files[0])[1]
    paths = (file.relative_to(scan.root).as_posix() for file in scan.files)
    sources = [f"bids:{_SOURCE}:{quote(path, safe='/+')}" for path in paths]
    common: dict[str, Any] = {"Sources": sources}
    if "space" in entities:  # the results lie on the scan's grid
        common["SpatialReference"] = sources[0]
    if "res" in entities:
        common["Resolution"] = "That of the source scan."
    return {
        "mask": {"Type": "Brain", **common},
        "corrected": {"SkullStripped": own.get("SkullStripped") is True, **common},
    }


def description(root: Path, output: Path, force: bool) -> dict[str, Any]:
    """Describe the derivatives, after checking that their folder is not another dataset's."""
    if output.resolve() == root.resolve():
        raise OutputError(
            f"The results cannot go among the scans. Try {root}/derivatives/tractwise."
        )
    file = output / DESCRIPTION
    if file.exists() and not force and "Tractwise" not in str(read_json(file).get("GeneratedBy")):
        raise OutputError(f"{output} holds another dataset. Choose another folder.")
    return {
        "Name": "Tensor maps, named bundles and tract profiles",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "Tractwise", "Version": __version__}],
        "SourceDatasets": [{"URL": root.resolve().as_uri()}],
        "DatasetLinks": {_SOURCE: root.resolve().as_uri()},
    }


def _texts(sidecar: dict[str, Any], key: str) -> list[str]:
    value = sidecar.get(key, [])
    return [str(item) for item in (value if isinstance(value, list) else [value])]
