"""The record of how a folder was made."""

import hashlib
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tractwise._version import __version__

PROVENANCE = "provenance.json"


@dataclass
class Job:
    """The command line, if there is one, and the files that have been read for it."""

    command: list[str] | None = None
    inputs: dict[Path, None] = field(default_factory=dict)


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
    """Count a file or a DICOM folder among the inputs of the work in hand."""
    job = _job.get()
    if job is not None:
        job.inputs[path] = None


def provenance(
    job: Job, function: str, parameters: Mapping[str, Any], papers: Iterable[str], stage: Path
) -> dict[str, Any]:
    """Describe the files in `stage`, which `function` wrote."""
    return {
        "format_version": 1,
        "version": __version__,
        "python": platform.python_version(),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": job.command or [function],
        "parameters": dict(parameters),
        # What is gone was a converter's temporary file.
        "inputs": [{"path": str(p), "sha256": checksum(p)} for p in job.inputs if p.exists()],
        "outputs": sorted(file.name for file in stage.iterdir()),
        "papers": [paper for paper in dict.fromkeys(papers) if paper],
    }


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
