"""The series of an exam, from DICOM, an archive, a BIDS session or a folder of images."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from tractwise._runtime.errors import FileError
from tractwise._runtime.messages import listed
from tractwise.core.gradients import B0_THRESHOLD
from tractwise.core.grid import Grid
from tractwise.io.archives import is_archive, named_as, unpacked
from tractwise.io.bids.layout import inherited
from tractwise.io.files import extension, files_under, reading, stem
from tractwise.io.images import _dicom
from tractwise.io.images._components import component
from tractwise.io.images.sidecars import read_metadata
from tractwise.io.text import read_numbers

_FOLDERS = ("dwi", "fmap", "anat")  # of a BIDS session
_BY_SUFFIX = {
    **dict.fromkeys(("phasediff", "fieldmap", "phase1"), "field map"),
    **dict.fromkeys(("magnitude", "magnitude1", "magnitude2", "phase2"), "part of a field map"),
    **dict.fromkeys(("epi", "sbref", "dwi"), "b0"),
    "T1w": "T1",
}


@dataclass(frozen=True, eq=False)
class Series:
    """One image of an exam. `checked` returns its file, and tells of what its conversion lost."""

    name: str
    file: Path
    checked: Callable[[], Path]

    @classmethod
    def of(cls, file: Path) -> "Series":
        """Take a NIfTI image as it is."""
        return cls(stem(file), file, partial(Path, file))

    @cached_property
    def metadata(self) -> Mapping[str, Any]:
        """Its sidecar."""
        return read_metadata(self.file)

    @cached_property
    def grid(self) -> Grid:
        """Its voxels, read from the header alone."""
        return Grid((*self._header.shape, 1, 1)[:3], self._header.affine)

    @property
    def volumes(self) -> int:
        """How many it has."""
        return int(np.prod(self._header.shape[3:]))

    @cached_property
    def bvals(self) -> np.ndarray:
        """Its b-values, if it has any."""
        files = [*inherited(self.file, ".bval"), self.file.with_name(f"{stem(self.file)}.bval")]
        files = [file for file in files if file.is_file()]
        return read_numbers(files[-1]).ravel() if files else np.zeros(0)

    @cached_property
    def role(self) -> str:
        """What it is: diffusion, b0, field map, part of a field map, T1, derived or other."""
        guess = self.metadata.get("BidsGuess")
        folder, name = guess if isinstance(guess, list) and len(guess) == 2 else ("", "")
        suffixes = (text.rpartition("_")[2] for text in (stem(self.file), str(name)))
        role = next((_BY_SUFFIX[suffix] for suffix in suffixes if suffix in _BY_SUFFIX), "other")
        if "field map" in role:
            return role
        if component(self.metadata, self.file) != "MAGNITUDE" or folder == "func":
            return "other"
        if (self.bvals > B0_THRESHOLD).sum() >= 6 and self._header.shape[3:] == self.bvals.shape:
            return "diffusion"
        if folder == "discard" or re.search(
            "DERIVED.*DIFFUSION", str(self.metadata.get("ImageType"))
        ):
            return "derived"
        return "b0" if role == "other" and (self.bvals <= B0_THRESHOLD).any() else role

    @property
    def direction(self) -> np.ndarray | None:
        """Its phase-encoding direction in the world, if known."""
        text = str(self.metadata.get("PhaseEncodingDirection"))
        if not re.fullmatch("[ijk]-?", text):
            return None
        return self.grid.axes[:, "ijk".index(text[0])] * (-1 if text.endswith("-") else 1)

    def facts(self) -> dict[str, Any]:
        """Describe it by plain values."""
        return {
            "series": self.name,
            "description": self.metadata.get("SeriesDescription"),
            "role": self.role,
            "shape": list(self._header.shape),
            "phase_encoding": self.metadata.get("PhaseEncodingDirection"),
            "echo_time": self.metadata.get("EchoTime"),
            "readout_time": self.metadata.get("TotalReadoutTime"),
        }

    def __str__(self) -> str:
        description = self.metadata.get("SeriesDescription")
        return f"{self.name} ({description})" if description else self.name

    @cached_property
    def _header(self) -> Any:
        with reading(self.file, nibabel.filebasedimages.ImageFileError):
            return nibabel.load(self.file)


@contextmanager
def opened_exam(path: Path) -> Iterator[list[Series]]:
    """Give an exam's series, whose files may be temporary."""
    with ExitStack() as held:
        folder = held.enter_context(unpacked(path)) if is_archive(path) else path
        files = files_under(folder) if folder.is_dir() else []
        images = [file for file in files if extension(file) in (".nii", ".nii.gz")]
        if images:
            images = _of_one_session(images, folder, path)
            yield [Series.of(file) for file in images]
            return
        dicom = held.enter_context(_dicom.converted(folder))
        held.enter_context(named_as(dicom.folder, path))
        found = []
        for series in dicom.series:
            file = dicom.folder / f"{series.name}.nii"
            if file.exists():
                held.enter_context(named_as(file, Path(f"series {series.name}")))
                found.append(Series(series.name, file, partial(dicom.image, series)))
            elif series.is_diffusion:
                dicom.image(series)  # which says what is wrong with it
        yield sorted(found, key=lambda one: [int(n) for n in re.findall(r"\d+", one.name)])


def _of_one_session(images: list[Path], folder: Path, path: Path) -> list[Path]:
    """Keep to the folders of BIDS, if there are such, and refuse several sessions."""
    raw = [file for file in images if "derivatives" not in file.relative_to(folder).parts]
    sessions = sorted({file.parent.parent for file in raw if file.parent.name == "dwi"})
    if len(sessions) > 1:
        names = listed(session.relative_to(folder) for session in sessions)
        raise FileError(
            f"{path} holds {len(sessions)} sessions: {names}. "
            "Which one is meant? Give its folder, or use the command cohort for all."
        )
    if not sessions:
        return images
    return [f for f in raw if f.parent.parent == sessions[0] and f.parent.name in _FOLDERS]
