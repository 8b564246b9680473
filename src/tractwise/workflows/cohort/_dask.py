"""Running a cohort's scans on Dask."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from tractwise._runtime.errors import OptionError
from tractwise._runtime.findings import notice
from tractwise._runtime.threads import thread_count
from tractwise.io.atomic.output import temporary_folder
from tractwise.workflows.cohort._scan import Recipe, Task

_WORKER_BYTES = 3e9  # room for a scan several times the usual size


def on_dask(
    tasks: Sequence[Task], recipe: Recipe, scheduler: str | None, workers: int | None, since: float
) -> Iterator[tuple[Task, str]]:
    """Yield each task as it ends, with what went wrong."""
    try:
        import cryptography  # noqa: F401
        from distributed import KilledWorker, as_completed
        from distributed.system import MEMORY_LIMIT
    except ImportError:
        raise OptionError("A cohort needs Dask. In the clone: pip install '.[cohort]'") from None
    max_workers = workers or max(int(MEMORY_LIMIT / _WORKER_BYTES), 1)
    count = min(len(tasks), thread_count(), max_workers)
    # A worker elsewhere runs as many scans at once as it has threads, so each may use only one.
    threads = 1 if scheduler else thread_count() // count
    with _tidying(() if scheduler else tasks), _client(scheduler, count) as client:
        options = {"recipe": recipe, "threads": threads, "not_before": since}
        waiting = dict(zip(client.map(Task.do, tasks, pure=False, **options), tasks, strict=True))
        for future in as_completed(list(waiting), loop=client.loop):
            task = waiting.pop(future)
            try:
                problem = future.result()
            except KilledWorker:
                problem = task.fail("Every worker that tried it died, perhaps for lack of memory.")
            except Exception as error:
                problem = f"The cluster did not finish it. {type(error).__name__}: {error}"
            yield task, problem


@contextmanager
def _tidying(tasks: Sequence[Task]) -> Iterator[None]:
    try:
        yield
    finally:
        for task in tasks:
            task.tidy()


@contextmanager
def _client(scheduler: str | None, workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if scheduler is None:
            scratch = str(stack.enter_context(temporary_folder()))
            settings = {"distributed.worker.profile.enabled": False, "temporary-directory": scratch}
            stack.enter_context(dask.config.set(settings))
            # A scheduler runs what it is sent, so only the holder of a new key may reach this one.
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                security=True,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                local_directory=scratch,
            )
            stack.enter_context(cluster)
        try:
            client = Client(scheduler or cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OptionError(f"No Dask scheduler answers at {scheduler}: {error}") from error
        stack.enter_context(client)
        if scheduler is None:
            stack.push(lambda kind, *_: _end_workers(cluster) if kind else None)
        elif not client.nthreads():
            notice("Cohort", f"The scheduler at {scheduler} has no workers yet. Waiting for them.")
        yield client


def _end_workers(cluster: Any) -> None:
    """End them at once. Closing would wait for the running scans."""
    from distributed import Status

    for nanny in cluster.workers.values():
        nanny.status = Status.closing_gracefully  # or it would start another
        with suppress(OSError, TypeError):
            os.kill(nanny.pid, 9)
