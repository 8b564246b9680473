"""Running a cohort's scans on the workers of a Dask scheduler."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any

from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import caution, notice
from tractwise.workflows.cohort._scan import DIED, Task

_PATIENCE = 60.0  # seconds without workers, from one warning to the next
_POLL = 0.1  # seconds


def on_dask(
    tasks: Sequence[Task], work: Callable[..., str], scheduler: str
) -> Generator[tuple[Task, str], None, None]:
    """Yield each task as it ends, with what went wrong."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "A `scheduler` needs Dask. In the clone: pip install '.[cohort]'"
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        if not client.nthreads():
            notice("Cohort", f"The scheduler at {scheduler} has no workers yet. Waiting for them.")
        suspects = []
        for task, problem in _ends(client, scheduler, tasks, work):
            if problem is None:
                suspects.append(task)
            else:
                yield task, problem
        # Dask blames a death on every task that the worker held, even on those in its queue.
        for task in suspects:
            problem = None
            if len(suspects) > 1:
                ((_, problem),) = _ends(client, scheduler, [task], work)
            task.tidy()
            yield task, task.fail(DIED) if problem is None else problem


def _ends(
    client: Any, scheduler: str, tasks: Sequence[Task], work: Callable[..., str]
) -> Iterator[tuple[Task, str | None]]:
    """Yield each task as it ends, with what went wrong; with None if its workers kept dying."""
    from distributed import KilledWorker

    try:
        # A worker runs as many scans at once as it has threads, so each may use only one.
        waiting = dict(zip(client.map(work, tasks, pure=False, threads=1), tasks, strict=True))
    except Exception as error:
        yield from ((task, _unfinished(error)) for task in tasks)
        return
    watch = _watch_workers(client, scheduler)
    while waiting:
        time.sleep(_POLL)
        next(watch)
        for future in [future for future in waiting if future.done()]:
            try:
                problem = future.result(timeout=10)
            except KilledWorker:
                problem = None
            except Exception as error:
                if isinstance(error, TimeoutError) and future.status != "error":
                    continue  # the result went with its worker, and waits for another
                problem = _unfinished(error)
            future.release()
            yield waiting.pop(future), problem


def _unfinished(error: Exception) -> str:
    return f"The cluster did not finish it. {type(error).__name__}: {error}"


def _watch_workers(client: Any, scheduler: str) -> Iterator[None]:
    """Warn, again and again, while there are none. A batch queue may yet bring some."""
    seen = asked = time.monotonic()
    warnings = 0
    while True:
        yield
        if time.monotonic() - asked < _PATIENCE / 20:
            continue
        asked = time.monotonic()
        with suppress(Exception):  # if the scheduler is gone, the client cancels the tasks
            if client.nthreads():
                seen, warnings = asked, 0
        if asked - seen >= (warnings + 1) * _PATIENCE:
            warnings += 1
            caution(
                "Cohort",
                f"The scheduler at {scheduler} has had no workers for {warnings * _PATIENCE:g} s, "
                f"since {time.strftime('%H:%M:%S', time.localtime(time.time() - asked + seen))}. "
                "Start some, or stop this and run it again later: finished scans are kept.",
            )
