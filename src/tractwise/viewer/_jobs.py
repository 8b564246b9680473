"""Long work that the page starts, watches and cancels. One job runs at a time."""

import threading
from typing import Any

from tractwise._runtime.errors import OptionError, TractwiseError
from tractwise._runtime.findings import Findings, collect_findings
from tractwise._runtime.messages import checkpoint, log, progress_listener
from tractwise.viewer._actions import Action
from tractwise.viewer._session import Session


class _CancelledError(Exception):
    pass


class Job:
    """A job and how far it has come. `state` ends as done, failed or cancelled."""

    def __init__(self, session: Session, action: Action) -> None:
        self.state, self.task, self.done, self.message = "running", "Starting", 0.0, ""
        self.findings = Findings()
        self._lock = threading.Lock()
        threading.Thread(target=self._run, args=(session, action), daemon=True).start()

    def cancel(self) -> None:
        """Stop the work before its next block, and drop the result."""
        with self._lock:
            if self.state == "running":
                self.state = "cancelled"

    def describe(self) -> dict[str, Any]:
        """Return its state, progress and notices."""
        status = {key: getattr(self, key) for key in ("state", "task", "done", "message")}
        return {**status, "notices": self.findings.notices}

    def _check(self) -> None:
        if self.state == "cancelled":
            raise _CancelledError

    def _on_progress(self, task: str, done: float) -> None:
        self._check()
        self.task, self.done = task, done

    def _run(self, session: Session, action: Action) -> None:
        progress_listener.set(self._on_progress)
        checkpoint.set(self._check)
        try:
            with collect_findings() as self.findings:
                keep = action.run(session)
                with self._lock:
                    self._on_progress("Keeping the result", 1)
                    self.message, self.state = keep(), "done"
        except _CancelledError:
            pass
        except Exception as error:
            if not isinstance(error, TractwiseError):
                log.exception("A job failed.")
            self.message, self.state = str(error) or type(error).__name__, "failed"


def start(session: Session, action: Action, last: Job | None) -> Job:
    """Start a job, unless one is running."""
    if last is not None and last.state == "running":
        raise OptionError("Another job is running. Wait for it, or cancel it.")
    return Job(session, action)
