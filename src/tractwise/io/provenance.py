"""The record of how a folder was made."""

import hashlib
import json
import os
import platform
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tractwise._runtime.errors import OutputError
from tractwise._runtime.findings import Finding, Findings, tell
from tractwise._runtime.threads import thread_count
from tractwise._version import __version__
from tractwise.io.files import check_version

FORMAT_VERSION = 1
PROVENANCE = "provenance.json"
_EARLIER = "From the earlier work in "
_OF_TRACTS = ("Tracts", "Named bundles")  # topics that say nothing of the maps beside them
# These go into a new fit, which may be what mends the fault.
_INPUTS_OF_A_REFIT = (".csv", ".json", ".txt", ".bval", ".bvec", "mask.nii.gz", "corrected.nii.gz")


@dataclass
class Job:
    """The command line, if there is one, and the files that have been read for it."""

    command: list[str] | None = None
    inputs: dict[Path, None] = field(default_factory=dict)
    replaced: dict[tuple[int, int], Path] = field(default_factory=dict)  # by device and inode
    checksums: dict[Path, str] = field(default_factory=dict)

    def sum_inputs_meanwhile(self) -> None:
        """Start on the checksums of the inputs so far. Any not done in time are made again."""

        def work(paths: list[Path]) -> None:
            with suppress(OSError):
                for path in paths:
                    self.checksums[path] = checksum(path)

        if thread_count() > 1:
            threading.Thread(target=work, args=(list(self.inputs),), daemon=True).start()


_job: ContextVar[Job | None] = ContextVar("job", default=None)


@contextmanager
def recording(command: list[str] | None = None) -> Iterator[Job]:
    """Keep track of the inputs of the enclosed work. Nested calls share one record."""
    job = _job.get() or Job(command)
    token = _job.set(job)
    try:
        yield job
    finally:
        _job.reset(token)


def note_input(path: Path) -> None:
    """Count a file or a DICOM folder among the inputs of the current job."""
    job = _job.get()
    if job is not None:
        job.inputs[path] = None
        _check_spared(job, path)
    _repeat_warnings(path)


def _repeat_warnings(path: Path) -> None:
    """Tell again what was wrong with the work that wrote a file, if a record lies beside it."""
    if path.name.endswith(_INPUTS_OF_A_REFIT):
        return
    records = [path.with_name(PROVENANCE)] if path.name else []
    if path.name.startswith("sub-"):  # a cohort's
        records += path.parent.glob(f"sub-*_{PROVENANCE}")
    for file in records:
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            record = json.loads(file.read_bytes())
            if path.name in record["outputs"]:
                for warning in _warnings_in(record, path):
                    tell(warning)


def _warnings_in(record: dict[str, Any], path: Path) -> Iterator[Finding]:
    if "findings" in record:
        found = Findings(
            Finding(one["topic"], one["level"], one["text"]) for one in record["findings"]
        )
    else:  # it has only the notices
        wrong = [text for text in record["notices"] if "table is probably wrong" in text]
        found = Findings(Finding("Gradient table", "problem", text) for text in wrong)
    for one in found.warnings:
        if path.suffix == ".tck" or one.topic not in _OF_TRACTS:
            source = "" if one.text.startswith(_EARLIER) else f"{_EARLIER}{path.parent}: "
            yield one._replace(text=source + one.text)


def note_outputs(paths: Iterable[Path]) -> None:
    """Refuse to replace a file that the current job has read, or goes on to read."""
    job = _job.get()
    if job is not None:
        for path in paths:
            with suppress(OSError):
                status = path.lstat()  # to replace a link leaves its file as it is
                if status.st_ino:  # some network drives number no files
                    job.replaced[status.st_dev, status.st_ino] = path
        for path in job.inputs:
            _check_spared(job, path)


def _check_spared(job: Job, path: Path) -> None:
    with suppress(OSError):
        for status in (path.stat(), path.lstat()) if job.replaced else ():
            output = job.replaced.get((status.st_dev, status.st_ino))
            if output and os.path.samestat(status, output.lstat()):  # inodes are used again
                raise OutputError(
                    f"{output} is an input, and not even `force` replaces that. Choose another "
                    "name for the output, or read from a copy."
                )


def provenance(
    job: Job, function: str, parameters: Mapping[str, Any], papers: Iterable[str], stage: Path
) -> dict[str, Any]:
    """Describe the files in `stage`, which `function` wrote."""
    # What is gone was a converter's temporary file, and what is staged was read back as a check.
    inputs = [path for path in job.inputs if path.exists() and path.parent != stage]
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "python": platform.python_version(),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": job.command or [function],
        "parameters": dict(parameters),
        "inputs": [
            {"path": str(path), "sha256": job.checksums.get(path) or checksum(path)}
            for path in inputs
        ],
        "outputs": sorted(file.name for file in stage.iterdir()),
        "papers": [paper for paper in dict.fromkeys(papers) if paper],
    }


def check_provenance(path: Path) -> None:
    """Refuse results that a release of a newer format wrote. They open without a record, too."""
    try:
        version = json.loads(path.read_bytes())["format_version"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return
    if isinstance(version, int):
        check_version(path, version, FORMAT_VERSION)


def checksum(path: Path) -> str:
    """Return a file's SHA-256, or for a folder that of its files' sums, sorted and joined."""
    if path.is_dir():
        sums = sorted(checksum(file) for file in path.rglob("*") if file.is_file())
        return hashlib.sha256("".join(sums).encode()).hexdigest()
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except PermissionError:  # a stray file beside the DICOM files
        return ""


def is_inherited(finding: Finding) -> bool:
    """Tell whether a finding came with an input, from the work that made that."""
    return finding.text.startswith(_EARLIER)
