"""A BIDS dataset's scans, and the images that go with each."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from tractwise._runtime.errors import FileError, OptionError
from tractwise._runtime.messages import listed
from tractwise.core.exam import Exam
from tractwise.core.gradients import B0_THRESHOLD
from tractwise.io._series import Series
from tractwise.io._series_choice import (
    Choice,
    can_join,
    choose,
    is_intended,
    is_named_alike,
    is_pair,
    is_reverse_of,
)
from tractwise.io.bids.layout import inherited, name_parts, scans_under
from tractwise.io.exam import load_chosen
from tractwise.io.files import existing, extension, stem
from tractwise.io.gradients.sources import gradient_files
from tractwise.io.images.sidecars import REJECTED_ENDING, read_metadata

_SIDECARS = (".json", ".bval", ".bvec")


@dataclass(frozen=True)
class BidsScan:
    """One scan: a file, several that share a ``MultipartID``, or two of opposite direction."""

    root: Path
    files: tuple[Path, ...]
    is_paired: bool = False  # by us, so that its files are two scans unless they are corrected

    @property
    def name(self) -> str:
        """What the names of its results start with."""
        name = stem(self.files[0]).removesuffix("_dwi")
        return re.sub("_dir-[^_]+", "", name) if self.is_paired else name

    @property
    def halves(self) -> list["BidsScan"]:
        """Each of its files as a scan."""
        return [BidsScan(self.root, (file,)) for file in self.files]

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

    def exam(self, with_anatomy: bool) -> Exam:
        """Load it with what can correct its distortion."""
        return load_chosen(*self._choice(with_anatomy))

    def sources(self, with_anatomy: bool) -> list[Path]:
        """List the images that `exam` reads besides the scan's own."""
        choice, found = self._choice(with_anatomy)
        field = choice.fieldmap
        parts = [
            one for one in found if field and "field map" in one.role and is_named_alike(one, field)
        ]
        return [one.file for one in (choice.reverse, choice.anatomy, field, *parts) if one]

    def _choice(self, with_anatomy: bool) -> tuple[Choice, list[Series]]:
        """Look in its session, and then for a map in another one that is meant for it."""
        session, runs = self.files[0].parent.parent, [Series.of(file) for file in self.files]
        # A damaged neighbor fails by itself, but a damaged field map must not be passed over.
        found = [*runs, *_series(session, "fmap/sub-*")]
        found += [
            one
            for one in _series(session, "dwi/sub-*")
            if one.file not in self.files and _role(one)
        ]
        found += _series(session, "anat/sub-*_T1w") if with_anatomy else []
        choice = choose(session, found, runs)
        if not (choice.reverse or choice.fieldmap or is_pair(runs)):
            found += _meant_for(runs, self.root / self.folder.parts[0], session)
            choice = choose(session, found, runs)
        return choice, found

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
    scans = sorted(
        (BidsScan(root, tuple(parts)) for parts in groups.values()), key=lambda s: s.files
    )
    return [
        scan
        for _, session in groupby(scans, key=lambda scan: scan.folder)
        for scan in _of_session(list(session))
    ]


def _of_session(scans: list[BidsScan]) -> list[BidsScan]:
    """Leave out the runs that have only b0s, and pair those of opposite direction."""
    if len(scans) == 1:
        return scans
    alone = {scan: Series.of(scan.files[0]) for scan in scans if len(scan.files) == 1}
    only_b0 = [scan for scan, run in alone.items() if _role(run) == "b0" and _has_only_b0s(run)]
    scans = [scan for scan in scans if scan not in only_b0] or scans
    runs = [run for run in alone.values() if _role(run) == "diffusion"]
    partners = {run: _partner(run, runs) for run in runs}
    for run, other in partners.items():
        if other is None or partners[other] is not run or other.file < run.file:
            continue
        pair = BidsScan(scans[0].root, (run.file, other.file), is_paired=True)
        if pair.name not in {scan.name for scan in scans}:
            scans = [pair, *(scan for scan in scans if scan not in pair.halves)]
    return sorted(scans, key=lambda scan: scan.files)


def _partner(run: Series, runs: list[Series]) -> Series | None:
    """Return the one run that is its opposite, if the two can be fitted as one."""
    opposite = [
        one
        for one in runs
        if is_reverse_of(one, run) and can_join(one, run) and is_intended(one, [run]) is not False
    ]
    opposite = [one for one in opposite if is_named_alike(one, run)] or opposite
    is_timed = "TotalReadoutTime" in run.metadata
    return opposite[0] if len(opposite) == 1 and is_timed else None


def _meant_for(runs: list[Series], subject: Path, session: Path) -> list[Series]:
    """List the maps of other sessions that name these runs, with their magnitudes."""
    others = _series(subject, "ses-*/fmap/sub-*")
    others = [one for one in others if not one.file.is_relative_to(session) and _role(one)]
    meant = [one for one in others if is_intended(one, runs)]
    parts = [one for one in others if one.role == "part of a field map"]
    return meant + [one for one in parts if any(is_named_alike(one, other) for other in meant)]


def _has_only_b0s(run: Series) -> bool:
    return bool(run.bvals.max() <= B0_THRESHOLD) if run.bvals.size else run.volumes == 1


def _role(series: Series) -> str | None:
    """Return None for a damaged one."""
    with suppress(FileError):
        return series.role if series.grid else None
    return None


def _series(folder: Path, pattern: str) -> list[Series]:
    files = sorted(folder.glob(f"{pattern}.nii*"))
    return [Series.of(file) for file in files if extension(file) in (".nii", ".nii.gz")]
