"""Ctrl-C, and the signals of a scheduler or a closed terminal, whatever the process is doing."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn

from tractwise.cli._terminal import say

INTERRUPTED = 130
_GRACE_PERIOD = 0.5  # seconds
_stopping = threading.RLock()


class Interrupt:
    """Turns the signals into KeyboardInterrupt, and stops the process where that cannot work.

    Python raises it only between two of its own instructions, so not within a long call into ITK
    or a kernel. It also drops one that comes within a finalizer or a callback of the compiler.
    """

    def __init__(self) -> None:
        self.has_come = self._has_ended = False
        self._wakeup_reader, self._wakeup_writer = socket.socketpair()
        self._wakeup_writer.setblocking(False)
        signal.set_wakeup_fd(self._wakeup_writer.fileno(), warn_on_full_buffer=False)
        for name in "SIGINT", "SIGTERM", "SIGHUP":
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._raise)
        sys.unraisablehook = self._on_unraisable
        threading.Thread(target=self._watch, daemon=True).start()

    def stop_unwinding(self) -> None:
        """Exit at once from now on: with the command ended, nothing would catch the error."""
        self._has_ended = True

    def _raise(self, *_: object) -> None:
        self.has_come = True
        if self._has_ended:
            stop()
        raise KeyboardInterrupt

    def _on_unraisable(self, raised: Any) -> None:
        if raised.exc_type is KeyboardInterrupt:
            stop()
        sys.__unraisablehook__(raised)

    def _watch(self) -> None:
        while signal.getsignal(self._wakeup_reader.recv(1)[0]) != self._raise:
            pass
        time.sleep(_GRACE_PERIOD)
        if not self.has_come:
            stop()


def stop() -> NoReturn:
    """Exit at once. A thread may be compiling, which would hold up a normal exit."""
    try:
        _stopping.acquire()
        from tractwise.io.atomic.scratch import abandon

        abandon()
        with suppress(OSError):
            say("Stopped.")
            sys.stdout.flush()
    finally:
        os._exit(INTERRUPTED)
