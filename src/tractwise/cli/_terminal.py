"""Messages and progress, on stderr."""

import logging
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tractwise._runtime.findings import Finding, Findings, as_flags
from tractwise._runtime.messages import log, progress_listener

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_BAR = 24  # characters


def printable(text: str) -> str:
    """Replace control characters, so that text from a file's header cannot drive the terminal."""
    return _CONTROL.sub("?", text)


def say(text: str) -> None:
    """Print a message of the library, over the progress bar if there is one."""
    clear_line = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(clear_line + printable(as_flags(text)), file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = {logging.WARNING: "Note: ", logging.ERROR: "Warning: "}.get(record.levelno, "")
        say(kind + record.getMessage())


class _Bar:
    drawn = 0.0

    def __call__(self, task: str, done: float) -> None:
        if done >= 1 or time.monotonic() > self.drawn + 0.1:
            self.drawn = time.monotonic()
            bar = f"{task} [{'#' * int(_BAR * done):{_BAR}}] {done:.0%}" if done < 1 else ""
            print(f"\r\x1b[K{bar}", end="", file=sys.stderr, flush=True)


@contextmanager
def showing_messages(quiet: bool) -> Iterator[None]:
    """Show the library's notices and, on a terminal, its progress."""
    handler, level = _Messages(), log.level
    log.addHandler(handler)
    log.setLevel(logging.ERROR if quiet else logging.INFO)
    bar = _Bar() if sys.stderr.isatty() and not quiet else None
    token = progress_listener.set(bar)
    try:
        yield
    finally:
        progress_listener.reset(token)
        log.removeHandler(handler)
        log.setLevel(level)
        if bar:
            bar("", 1)


def verdict_lines(findings: Sequence[Finding]) -> list[str]:
    """Sum up the findings that are not good."""
    listed = Findings(findings)
    return [
        f"Verdict: {listed.verdict}",
        *(
            f"{finding.level.capitalize()}: {finding.topic}. {as_flags(finding.text)}"
            for finding in listed.judged
            if finding.level != "good"
        ),
    ]
