"""Notices and progress. The library only reports them; the caller decides how they look."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("tractwise")

_notices: ContextVar[list[str] | None] = ContextVar("notices", default=None)
progress_listener: ContextVar[Callable[[str, float], None] | None] = ContextVar(
    "progress_listener", default=None
)


def notice(message: str, *, grave: bool = False) -> None:
    """Tell the user of something assumed, changed or left out; even under --quiet if `grave`."""
    kept = _notices.get()
    if kept is not None:
        if message in kept:
            return
        kept.append(message)
    log.log(logging.ERROR if grave else logging.WARNING, "%s", message)


@contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Keep the notices of the enclosed work, for a report. Nested calls share one list."""
    outer = _notices.get()
    kept = [] if outer is None else outer
    token = _notices.set(kept)
    try:
        yield kept
    finally:
        _notices.reset(token)


def report_progress(task: str, done: float) -> None:
    """Say that the share `done`, from 0 to 1, of `task` is finished."""
    listener = progress_listener.get()
    if listener is not None:
        listener(task, done)
