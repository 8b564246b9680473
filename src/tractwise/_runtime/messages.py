"""The log and progress. The library only reports them; the caller decides how they look."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

log = logging.getLogger("tractwise")

progress_listener: ContextVar[Callable[[str, float], None] | None] = ContextVar(
    "progress_listener", default=None
)

# Raises in work that is no longer wanted. Threaded work calls it before each of its blocks.
checkpoint: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)


def report_progress(task: str, done: float) -> None:
    """Say that the fraction `done`, from 0 to 1, of `task` is finished."""
    listener = progress_listener.get()
    if listener is not None:
        listener(task, done)


def listed(names: Any, most: int = 12) -> str:
    """Join names for a message."""
    names = [str(name) for name in names]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def readable(value: float, decimals: int = 1) -> str:
    """Round a number for a message, but keep two digits of a small one, as in a mouse."""
    return f"{value:,.{decimals}f}" if abs(value) >= 10 ** (1 - decimals) else f"{value:.2g}"
